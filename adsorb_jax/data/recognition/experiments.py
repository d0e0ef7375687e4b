"""Which experiment a table records: flasks, an isotherm, or an uptake curve."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from adsorb_jax.data.recognition.columns import Column, Finder, cells_of, varies
from adsorb_jax.data.recognition.headers import could_be_a_loading
from adsorb_jax.errors import InputError, listing

Kind = Literal["batch_equilibrium", "isotherm", "uptake"]

_AT_EQUILIBRIUM = ("ce", "c", "p", "relative_p")


@dataclass
class Experiment:
    """The first of `columns` is the one along the curve, and the last the response."""

    kind: Kind
    columns: dict[str, list[Column]]
    assumptions: list[str] = field(default_factory=list)


def _flask_inputs(finder: Finder, conditions: Mapping[str, Any]) -> list[str] | None:
    options = (["c0", "mass", "volume"], ["c0", "dose"])
    return next((names for names in options if all(n in conditions or finder.has(n, n) for n in names)), None)


def _inputs(finder: Finder, names: list[str], conditions: Mapping[str, Any]) -> dict[str, list[Column]]:
    return {name: finder.find(name, name) for name in names if name not in conditions}


def _refuse_unrecognised(finder: Finder) -> InputError:
    table = finder.table
    known = [f"{each.shown} as {each.meaning.quantity}" for each in finder.free if each.meaning]
    read = f" It reads {listing(known)}." if known else ""
    if finder.has("c0", "c0") and finder.has("ce", "ce", "c") and not finder.has("time", "time"):
        missing = [name for name in ("volume", "mass") if not finder.has(name, name)]
        options = " ".join(
            f'--condition "{n}={e}"' for n, e in (("volume", "50 mL"), ("mass", "0.1 g")) if n in missing
        )
        return InputError(
            f"{table.source}: the flasks have no {' and no '.join(missing)}.{read} Give what is missing, "
            f"as in {options}, or name its column with --column {missing[0] if missing else 'mass'}=HEADER."
        )
    return InputError(
        f"{table.source}: the headers {listing((f'{each!r}' for each in table.headers if each), 30)} do not say which "
        f"experiment this is.{read} Name the columns, by header or number: --column c=… --column q=… for an isotherm; "
        "time and q for an uptake curve; c0, ce, volume and mass for flasks. "
        "If these are not its headers, say where the table is with --rows FIRST-LAST."
    )


def _response(finder: Finder, *quantities: str) -> tuple[list[Column], list[str]]:
    if found := finder.find("q", *quantities, response=True):
        return found, []
    # Beside time alone, a mass that changes is what a balance saw taken up.
    weighed = [each for own in finder.candidates("mass") for each in own if varies(finder.table, each)]
    others = [each for each in finder.unknown if could_be_a_loading(each.header)] + weighed * ("qt" in quantities)
    if len(others) != 1 or len(finder.free) + sum(map(len, finder.chosen.values())) != 2:
        raise _refuse_unrecognised(finder)
    return others, [f"{others[0].shown} is taken as the amount adsorbed, being the only other column of numbers."]


def _uptake(finder: Finder, conditions: Mapping[str, Any]) -> Experiment:
    time, in_solution = finder.find("time", "time"), ("ct", "c", "ce")
    chosen = next((name for name in ("c", "ce") if name in finder.chosen), None)
    loading = next(finder.candidates("qt", "q", "qe"), [])
    has_loading = any(varies(finder.table, each) for each in loading)  # and not the plateau, copied down
    if "q" in finder.chosen or not (chosen or (finder.has("c", *in_solution) and not has_loading)):
        q, assumed = _response(finder, "qt", "q", "qe")
        return Experiment("uptake", {"time": time, "q": q}, assumed)
    names = _flask_inputs(finder, {"c0": None, **conditions}) or ["c0"]
    inputs = {name: found for name, found in _inputs(finder, names, conditions).items() if found}
    return Experiment("uptake", {"time": time, **inputs, "c": finder.find(chosen or "c", *in_solution, response=True)})


def _at_equilibrium(finder: Finder, conditions: Mapping[str, Any]) -> Experiment:
    inputs, chosen = _flask_inputs(finder, conditions), finder.chosen.keys()
    as_flasks = chosen & {"c0", "ce", "volume", "mass", "dose"} or not chosen & {"c", "q"}
    option = "c" if "c" in chosen else "ce"
    if inputs and as_flasks and "q" not in chosen and finder.has(option, "ce", "c"):
        why = (
            "Ce is the response, since the table has each flask's inputs. qe is worked out from Ce, so a fit of qe "
            "against Ce would have the same error on both axes, and mislead on the error bars."
        )
        instead = " To fit it so anyway, use --column q=HEADER." if finder.has("q", "qe", "q") else ""
        ce = finder.find(option, "ce", "c", response=True)
        return Experiment("batch_equilibrium", {**_inputs(finder, inputs, conditions), "ce": ce}, [why + instead])
    if not finder.has(option, *_AT_EQUILIBRIUM):
        raise _refuse_unrecognised(finder)
    c = finder.find(option if option in chosen else "c", *_AT_EQUILIBRIUM)
    q, assumed = _response(finder, "qe", "q")
    return Experiment("isotherm", {"c": c, "q": q}, assumed)


def _refuse_both(finder: Finder, time: Column, other: Column) -> InputError:
    table, filled = finder.table, [bool(each) for each in cells_of(finder.table, other)]
    remedy = ""
    for index, header in enumerate(table.headers) if not all(filled) else ():
        labels = cells_of(table, Column(index, header, None))
        if header and len(set(labels)) == len(set(zip(labels, filled, strict=True))) == 2:
            remedy = remedy or " or ".join(f'--where "{header}={each}"' for each in dict.fromkeys(labels))
    return InputError(
        f"{table.source} could be an uptake curve along {time.shown}, or an isotherm along {other.shown}. "
        + (
            f"Keep one with {remedy}."
            if remedy
            else f'Choose with --column "time={time.header}" or --column "ce={other.header}".'
        )
    )


def recognise(finder: Finder, conditions: Mapping[str, Any]) -> Experiment:
    """`conditions` are the inputs that the user gave a value instead of a column."""
    if "time" in finder.chosen:
        return _uptake(finder, conditions)
    times = [each for found in finder.candidates("time") for each in found if varies(finder.table, each)]
    if not times or finder.chosen.keys() & {"c", "ce"}:
        return _at_equilibrium(finder, conditions)
    others = next(finder.candidates("ce", "p", "relative_p"), [])
    has_q = finder.has("q", "q", "qe") and not any(finder.candidates("qt"))
    several_c0 = any(varies(finder.table, each) for each in next(finder.candidates("c0"), []))
    if others and varies(finder.table, others[0]) and (has_q or several_c0):
        raise _refuse_both(finder, times[0], others[0])
    return _uptake(finder, conditions)
