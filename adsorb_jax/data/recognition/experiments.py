"""Which experiment a table records, by its headers and by how its numbers run."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from adsorb_jax.data.recognition.columns import Column, Finder, cells_of, numeric_columns, trend, values_of, varies
from adsorb_jax.data.recognition.headers import could_be_a_concentration, is_of_a_mixture, is_saturation, words_of
from adsorb_jax.errors import InputError, Notice, listing

Kind = Literal["batch_equilibrium", "isotherm", "uptake", "breakthrough", "reaction_order"]
Given = Mapping[str, Any]  # the inputs that have a value instead of a column

EXPERIMENTS: dict[str, Kind] = {
    "flasks": "batch_equilibrium",
    "isotherm": "isotherm",
    "uptake": "uptake",
    "breakthrough": "breakthrough",
    "reaction": "reaction_order",
}
OF_A_BED = ("c0", "flow", "mass", "length", "diameter")

_AT_EQUILIBRIUM = ("ce", "c", "p", "relative_p")
_IN_SOLUTION = ("outlet", "ct", "c", "ce")
_CALIBRATE = (
    "Give the line absorbance = SLOPE × c + INTERCEPT as --calibration SLOPE,INTERCEPT, or a table of standards as "
    "--calibration FILE."
)
_CLEAR = 0.5  # a rank correlation


@dataclass
class Experiment:
    """The first of `columns` is the one along the curve, and the last the response."""

    kind: Kind
    columns: dict[str, list[Column]]
    assumptions: list[str] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    components: dict[str, str] = field(default_factory=dict)  # of a mixture: each one's name in the file


def _flask_inputs(finder: Finder, given: Given) -> list[str] | None:
    options = (["c0", "mass", "volume"], ["c0", "dose"])
    return next((names for names in options if all(n in given or finder.has(n, n) for n in names)), None)


def _inputs(finder: Finder, names: list[str] | tuple[str, ...], given: Given) -> dict[str, list[Column]]:
    return {name: found for name in names if name not in given and (found := finder.find(name, name))}


def _refuse_unrecognised(finder: Finder, given: Given) -> InputError:
    table = finder.table
    for each in (e for own in finder.candidates("time") for e in own if np.isnan(values_of(table, e)).all()):
        table.numbers(each.header)  # says how to write a time
    known = [f"{each.shown} as {each.meaning.quantity}" for each in finder.free if each.meaning]
    read = f" It reads {listing(known)}." if known else ""
    if finder.has("c0", "c0") and finder.has("absorbance", "absorbance") and not finder.has("ce", "ce", "c"):
        return InputError(f"{table.source} has flasks with an absorbance, but no concentration. {_CALIBRATE}")
    if finder.has("ce", "ce", "c") and not finder.along("time") and any(finder.has(n, n) for n in ("c0", "mass")):
        usual = {"c0": "100 mg/L", "volume": "50 mL", "mass": "0.1 g"}
        if missing := [name for name in usual if not finder.has(name, name) and name not in given]:
            options = " ".join(f'--condition "{name}={usual[name]}"' for name in missing)
            return InputError(
                f"{table.source}: the flasks have no {' and no '.join(missing)}.{read} Give what is missing, "
                f"as in {options}, or name its column with --column {missing[0]}=HEADER."
            )
    others = [each for each in finder.unknown if varies(table, each)]
    if len(others) == 1 and (finder.along("time") or finder.along(*_AT_EQUILIBRIUM)):
        name = others[0].header or others[0].place + 1
        choices = f'--column "q={name}" if it is an amount adsorbed'
        if finder.along("time"):
            choices += f', --column "c={name}" if a concentration, or --column "ratio={name}" if C/C0'
        return InputError(f"{table.source} does not say what {others[0].shown} holds.{read} Give {choices}.")
    return InputError(
        f"{table.source}: the headers {listing((f'{each!r}' for each in table.headers if each), 30)} do not say which "
        f"experiment this is.{read} Name the columns, by header or number: --column c=… --column q=… for an isotherm; "
        "time and q for an uptake curve; time and c for a reaction or a breakthrough curve; c0, ce, volume and mass "
        "for flasks; and temperature if it varies. If these are not its headers, say where the table is with "
        "--rows FIRST-LAST."
    )


def _loading(finder: Finder, given: Given, along: Column, *quantities: str) -> tuple[list[Column], list[str]]:
    """With no name for it, a column must be called measured, or be a balance's reading, and must rise."""
    if found := finder.find("q", *quantities, response=True):
        return found, []
    weighed = [each for own in finder.candidates("mass") for each in own] * ("qt" in quantities)
    called = [e for e in finder.unknown if words_of(e.header) in (["measured"], ["observed"], ["experimental"])]
    x = values_of(finder.table, along)
    rising = [each for each in (*called, *weighed) if trend(x, values_of(finder.table, each)) > _CLEAR]
    if len(rising) != 1 or len(finder.free) + sum(map(len, finder.chosen.values())) != 2:
        raise _refuse_unrecognised(finder, given)
    why = "is a mass that grows" if rising[0] in weighed else f"is called measured, and rises with {along.shown}"
    return rising, [f"{rising[0].shown} is taken as the amount adsorbed, since it {why}."]


def _signal(finder: Finder, given: Given) -> tuple[str, list[Column]]:
    """What was measured in the liquid, by its quantity. There are no columns if nothing was."""
    for name in (name for name in ("c", "ce", "ratio", "absorbance") if name in finder.chosen):
        return "c" if name == "ce" else name, finder.chosen[name]
    found = finder.find("c", *_IN_SOLUTION, response=True)
    if not found or not (finder.has("c0", "c0") or "c0" in given):
        ratio = finder.find("ratio", "ratio", response=True)
        # A falling concentration says more than its ratio; a rising one lacks its feed.
        if ratio and (not found or np.fmin.reduce(values_of(finder.table, ratio[0])[:1]) < 0.5):
            return "ratio", ratio
    if not found and not finder.has("absorbance", "absorbance"):
        stated = finder.table.stated_unit_at
        found = [each for each in finder.unknown if could_be_a_concentration(each.header, stated(each.place))]
        return "c", [finder.as_quantity(found[0], "c")] if len(found) == 1 else []
    return ("c", found) if found else ("absorbance", finder.find("absorbance", "absorbance", response=True))


def _lags(x: np.ndarray, y: np.ndarray) -> bool:
    """Whether a rise is S-shaped. One of first order is a tenth done in a twentieth of its time."""
    order = np.argsort(x[known := np.isfinite(x + y)])
    x, y = x[known][order], np.maximum.accumulate(y[known][order])
    tenth, most = np.interp(np.array([0.1, 0.9]) * y[-1], y, x)
    return bool(y[0] < 0.1 * y[-1] and tenth > 0.17 * most)


def _by_its_shape(finder: Finder, given: Given, along: Column, name: str, column: Column) -> Kind:
    table = finder.table
    x, y = values_of(table, along), finder.undiluted(column)
    slope, source = trend(x, y), f"{table.source}: {column.shown}"
    at_outlet = column.meaning is not None and column.meaning.quantity == "outlet"
    if np.isfinite(x + y).sum() > 2:
        ends = y[[np.nanargmin(x + 0 * y), np.nanargmax(x + 0 * y)]]
        if (ends < 0.3 * np.nanmax(y)).all() and abs(slope) < 0.7 and len(np.unique(x)) > 0.9 * len(x):
            raise InputError(
                f"{source} rises and falls again, like a peak. A chromatogram needs a study file with the kind "
                "`column`. To fit the front alone, keep its rows with --rows FIRST-LAST."
            )
    if slope > 0:
        if at_outlet or (np.nanmin(y) < 0.5 * np.nanmax(y) if name == "ratio" else _lags(x, y)):
            return "breakthrough"
        raise InputError(
            f"{source} rises with {along.shown}, so it is no uptake from a bath. It could be the outlet of a fixed bed "
            f'(give --experiment breakthrough), or an amount released or formed (give --column "q={column.header}" '
            "to fit the uptake laws to it)."
        )
    if at_outlet:
        raise InputError(
            f"{source} is an outlet, but does not rise as in a breakthrough curve. If it is a decay, give "
            "--experiment reaction."
        )
    return "uptake" if any(each in given or finder.has(each, each) for each in ("mass", "dose")) else "reaction_order"


def _in_time(finder: Finder, given: Given, wanted: Kind | None, axis: str, along: list[Column]) -> Experiment:
    table = finder.table
    has_loading = any(varies(table, each) for each in next(finder.candidates("qt", "q", "qe"), []))  # not a plateau
    x, is_free = values_of(table, along[0]), not finder.chosen.keys() & {"c", "ce", "ratio", "absorbance"}
    of_a_bed = any(trend(x, values_of(table, own[0])) > _CLEAR for own in finder.candidates("outlet", "ratio"))
    by_loading = "q" in finder.chosen or (has_loading and is_free and not of_a_bed and wanted in (None, "uptake"))
    name, signal = ("q", []) if by_loading else _signal(finder, given)
    if not signal:
        if wanted not in (None, "uptake") or axis != "time":
            raise _refuse_unrecognised(finder, given)
        q, assumed = _loading(finder, given, along[0], "qt", "q", "qe")
        return Experiment("uptake", {"time": along, "q": q}, assumed)
    kind = wanted or ("breakthrough" if axis == "volume" else _by_its_shape(finder, given, along[0], name, signal[0]))
    if name == "absorbance" and kind != "reaction_order":
        raise InputError(
            f"{table.source}: {'an uptake' if kind == 'uptake' else 'a breakthrough'} curve needs concentrations, and "
            f"{signal[0].shown} is an absorbance. {_CALIBRATE}"
            + " If it is a reaction on a catalyst, give --experiment reaction."
            * (kind == "uptake")
        )
    if kind == "breakthrough":
        said = [f"{signal[0].shown} rises after a delay, so it is taken as the outlet of a fixed bed."] * (not wanted)
        return Experiment(kind, {axis: along, **_inputs(finder, OF_A_BED, given), name: signal}, said)
    if kind == "uptake":
        if trend(x, finder.undiluted(signal[0])) > _CLEAR:
            raise InputError(
                f"{table.source}: {signal[0].shown} rises, so it is no uptake from a bath. If it is the outlet of a "
                "fixed bed, give --experiment breakthrough, and no --model of uptake."
            )
        names = _flask_inputs(finder, {"c0": None, **given}) or ["c0"]
        said = ["If the solid is a catalyst, and this a reaction, give --experiment reaction."] * (not wanted)
        return Experiment(kind, {"time": along, **_inputs(finder, names, given), name: signal}, said)
    found = Experiment(kind, {"time": along, name: signal})
    if not wanted:
        needs = {"c": "", "ratio": ' --condition "c0=100 mg/L"', "absorbance": " --calibration SLOPE,INTERCEPT"}[name]
        message = (
            f"{signal[0].shown} falls and no adsorbent is given, so it is fitted as a reaction. If it is uptake by an "
            f'adsorbent, give its own values, as in --condition "mass=0.1 g" --condition "volume=50 mL"{needs}.'
        )
        if name == "c":
            found.notices.append(Notice("two_readings", f"{message} --experiment reaction confirms a reaction."))
        else:
            found.assumptions.append(message)
    return found


def _mixture(finder: Finder) -> Experiment | None:
    """Columns "loading of X", each with its "fraction of X" or its "concentration of X"."""
    table, named = finder.table, {each.header: each for each in numeric_columns(finder.table)}
    names = [found[1] for each in named if (found := re.fullmatch(r"loading of (.+)", each))]
    stem = next((e for e in ("concentration", "fraction") if all(f"{e} of {name}" in named for name in names)), None)
    if len(names) > 1 and stem and (stem != "fraction" or "pressure" in named):
        if finder.chosen.keys() - {"temperature"}:
            raise InputError(
                f"{table.source} holds a mixture of {' and '.join(names)}, which compete, so neither has an isotherm "
                "of its own. Leave --column out, and competitive isotherms are fitted to all of it."
            )
        parts = [re.sub(r"\W+", "_", each.lower()).strip("_") for each in names]
        if len(set(parts)) < len(parts) or not all(re.fullmatch(r"[a-z]\w*", each, re.ASCII) for each in parts):
            parts = [chr(ord("a") + place) for place in range(len(names))]
        components = dict(zip(parts, names, strict=True))
        columns = {"pressure": [named["pressure"]]} if stem == "fraction" else {}
        for quantity, header in (("c", stem), ("q", "loading")):
            for part, name in components.items():
                columns[f"{quantity}_{part}"] = [finder.as_quantity(named[f"{header} of {name}"], quantity)]
        said = ["Each partial pressure is the total times the mole fraction, as in an ideal gas."] * (
            stem == "fraction"
        )
        return Experiment("isotherm", columns, said, components=components)
    shares = [each for each in table.headers if is_of_a_mixture(each) and not each.startswith("loading")]
    if shares and not finder.chosen and (len(names) > 1 or sum(len(each) for each in finder.candidates("q")) > 1):
        raise InputError(
            f"{table.source} holds a mixture, whose components compete, so none has an isotherm of its own. Head its "
            "columns 'pressure', and 'fraction of NAME' and 'loading of NAME' for each component, with the units in a "
            "row beneath; or write a study file with `components`."
        )
    return None


def _at_equilibrium(finder: Finder, given: Given, wanted: Kind | None) -> Experiment:
    inputs, chosen = _flask_inputs(finder, given), finder.chosen.keys()
    as_flasks = wanted != "isotherm" and (chosen & {"c0", "ce", "volume", "mass", "dose"} or not chosen & {"c", "q"})
    option = "c" if "c" in chosen else "ce"
    if inputs and as_flasks and "q" not in chosen and finder.has(option, "ce", "c"):
        why = (
            "Ce is the response, since the table has each flask's inputs. qe is worked out from Ce, so a fit of qe "
            "against Ce would have the same error on both axes, and mislead on the error bars."
        )
        instead = " To fit it so anyway, use --column q=HEADER." if finder.has("q", "qe", "q") else ""
        ce = finder.find(option, "ce", "c", response=True)
        return Experiment("batch_equilibrium", {**_inputs(finder, inputs, given), "ce": ce}, [why + instead])
    is_named = any(each.meaning and each.meaning.certain for own in finder.candidates(*_AT_EQUILIBRIUM) for each in own)
    if not (option in chosen or is_named or finder.along(*_AT_EQUILIBRIUM)) or wanted == "batch_equilibrium":
        raise _refuse_unrecognised(finder, given)
    c = finder.find(option if option in chosen else "c", *_AT_EQUILIBRIUM, axis=True)
    q, assumed = _loading(finder, given, c[0], "qe", "q")
    columns = {"c": c, "q": q}
    if c[0].meaning and c[0].meaning.quantity != "relative_p":
        saturation = finder.chosen.get("p0") or [each for each in finder.unknown if is_saturation(each.header)][:1]
        columns = {"c": c, "p0": [finder.as_quantity(saturation[0], "p0")], "q": q} if saturation else columns
    return Experiment("isotherm", columns, assumed)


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


def recognise(finder: Finder, given: Given, wanted: Kind | None = None) -> Experiment:
    """`wanted` is the experiment that the user named."""
    at_rest = wanted in ("batch_equilibrium", "isotherm")
    if mixture := _mixture(finder):
        return mixture
    if "time" in finder.chosen:
        return _in_time(finder, given, wanted, "time", finder.find("time", axis=True))
    times, measured = finder.along("time"), finder.chosen.keys() & {"c", "ce"}
    if not at_rest and (not times or "volume" in finder.chosen):
        of_a_bed = wanted == "breakthrough" or finder.has("ratio", "outlet", "ratio") or finder.along("throughput")
        if of_a_bed and ("volume" in finder.chosen or finder.along("throughput", "volume")):
            along = finder.find("volume", "throughput", "volume", axis=True)
            return _in_time(finder, given, wanted, "volume", along)
    if wanted and not at_rest:
        if not times:
            raise InputError(f"{finder.table.source} has no column of times that vary. Give --column time=HEADER.")
    elif at_rest or not times or "ce" in measured or (measured and finder.has("q", "q", "qe")):
        return _at_equilibrium(finder, given, wanted)
    others = finder.along("ce", "p", "relative_p")
    has_q = finder.has("q", "q", "qe") and not any(finder.candidates("qt"))
    # Flasks at several C0 are curves in time only if each C0 was sampled more than once.
    c0 = [each for own in finder.along("c0") for each in cells_of(finder.table, own)]
    if not wanted and others and (has_q or (c0 and len(c0) < 3 * len(set(c0)))):
        raise _refuse_both(finder, times[0], others[0])
    return _in_time(finder, given, wanted, "time", finder.find("time", "time", axis=True))
