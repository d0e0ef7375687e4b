"""The models that suit a recognised table."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from adsorb_jax.data.recognition.experiments import Kind
from adsorb_jax.errors import InputError, Notice, listing, suggest
from adsorb_jax.model import factory, registry
from adsorb_jax.study.from_table.drafting import WHAT, Draft

_ISOTHERMS = (
    *("henry", "langmuir", "freundlich", "jovanovic", "temkin"),
    *("sips", "toth", "redlich_peterson", "khan", "moreau", "bi_langmuir"),
)
_MIXTURES: dict[str, dict[str, str]] = {
    "competitive_langmuir": {"isotherm": "langmuir"},
    "extended_langmuir": {"isotherm": "langmuir", "competition": "extended"},
    "competitive_sips": {"isotherm": "sips"},
    "competitive_toth": {"isotherm": "toth"},
}
_IN_TIME: tuple[Kind, ...] = ("uptake", "breakthrough", "reaction_order")
_SAME_CURVE = dict.fromkeys(("thomas", "bohart_adams", "adams_bohart"), "yoon_nelson")
_WITH_AN_AFFINITY = ("langmuir", "sips", "toth", "jovanovic", "redlich_peterson", "khan", "henry")
_OWN_AT_EACH_TEMPERATURE = {"pseudo_first_order": "q_e", "pseudo_second_order": "q_e"}
_OWN_AT_EACH_TEMPERATURE |= {"first_order": "c0", "second_order": "c0"}


class Choice(NamedTuple):
    models: dict[str, dict[str, Any]]
    across: list[str]
    skip: list[str]


def _option(kind: str) -> str:
    return "law" if kind in _IN_TIME else "isotherm"


def _choices(kind: str) -> list[str]:
    choices = list(registry.load("models", kind).options[_option(kind)].choices())
    return [*choices, *["gab"] * (kind == "isotherm")]


def kind_of(wanted: Sequence[str]) -> Kind | None:
    """The experiment in time that these models are all of, if there is one."""
    names = {_SAME_CURVE.get(each, each) for each in wanted}
    return next((kind for kind in _IN_TIME if names and not names & {*_ISOTHERMS} and names <= {*_choices(kind)}), None)


def _section(draft: Draft, name: str) -> dict[str, Any]:
    kind, (along, *_, response) = draft.experiment.kind, draft.experiment.columns
    if draft.experiment.components:
        return {"kind": kind, **_MIXTURES[name], "components": list(draft.experiment.components)}
    section: dict[str, Any] = {"kind": kind, _option(kind): "bet" if name == "gab" else name}
    if kind in ("breakthrough", "reaction_order") and response != "c":
        section["response"] = response
    if kind == "breakthrough":
        section |= {"along": along} if along != "time" else {}
        section |= {"parameters": {"c0": {}}} if response == "c" and "c0" not in draft.units else {}
    if name == "bet" and draft.saturation:
        section["conditions"] = {"k2": 1 / draft.saturation}
    return section


def _size(section: dict[str, Any]) -> int:
    options = {key: each for key, each in section.items() if key != "conditions"}
    own = sum(each.follows_data for each in factory.make_model(**options).inputs.values())
    return own + len(section.get("parameters", ())) - len(section.get("conditions", ()))


def _usual(draft: Draft) -> list[str]:
    kind, columns = draft.experiment.kind, list(draft.experiment.columns)
    if draft.experiment.components:
        return list(_MIXTURES)
    if kind in _IN_TIME:
        return _choices(kind)
    names = list(_ISOTHERMS)
    if (np.resize(draft.values(columns[0]), len(draft.is_measured))[draft.is_measured] <= 0).any():
        names.remove("temkin")
        draft.assumptions.append("temkin is not fitted: it has no value at a concentration of zero.")
    if draft.saturation:
        below = np.nanmax(draft.values("c")) < draft.saturation
        names += ["bet"] * bool(below) + ["gab"] * (draft.vapour == "water")
        message = "bet is not fitted, since it has no value at saturation. To fit it, delete the rows from p/p0 = 1 up."
        draft.notices += [Notice("no_surface_area", message)] * (not below)
    return names


def _most_parameters(draft: Draft, rows: np.ndarray) -> tuple[int, int]:
    """That these rows can judge, and their number of measurements. AICc needs three more than the parameters."""
    inputs = [name for name in draft.experiment.columns if name not in draft.responses] or draft.responses
    kept = draft.is_measured & np.resize(rows, len(draft.is_measured))
    points = np.stack([np.resize(draft.values(name), len(kept)) for name in inputs], axis=1)[kept]
    count, distinct = (len(each) * len(draft.responses) for each in (points, np.unique(points, axis=0)))
    return min(max(count - 3, min(count - 1, 2)), distinct), count


def _across(draft: Draft, sections: dict[str, dict[str, Any]], header: str) -> dict[str, dict[str, Any]]:
    """One fit for all temperatures."""
    kelvin = draft.kelvin[np.isfinite(draft.kelvin)]
    reference = {"reference_temperature": float(f"{1 / np.mean(1 / kelvin):.0f}")}
    if draft.experiment.kind in _IN_TIME:
        return {
            f"{name}_arrhenius": sections[name]
            | {"temperature_laws": {"k": "arrhenius"}, **reference, "parameters": {own: {"per": header}}}
            for name, own in _OWN_AT_EACH_TEMPERATURE.items()
            if name in sections and own not in draft.conditions
        }
    first = [name for name in _WITH_AN_AFFINITY if name in sections][:1]
    return {f"{e}_van_t_hoff": sections[e] | {"temperature_laws": {"k": "van_t_hoff"}, **reference} for e in first}


def choose(draft: Draft, wanted: Sequence[str], groups: np.ndarray, temperature: str | None, points: bool) -> Choice:
    """`temperature` is the header of one that varies, and with `points` there is one flask at each."""
    kind = draft.experiment.kind
    choices = list(_MIXTURES) if draft.experiment.components else _choices(kind)
    aliases = _SAME_CURVE if kind == "breakthrough" else {"langmuir": choices[0]} if choices[0] in _MIXTURES else {}
    names = list(dict.fromkeys(aliases.get(each, each) for each in wanted))
    for name in (name for name in names if name not in choices):
        raise InputError(f"--model: '{name}' is not a model of {WHAT[kind]}. {suggest(name, choices)}")
    if temperature and points:
        across = _across(draft, {"henry": _section(draft, "henry")}, temperature)
        return Choice(across, list(across), [])
    sections = {name: _section(draft, name) for name in names or _usual(draft)}
    sizes, skip, left_out = {name: _size(each) for name, each in sections.items()}, [], {}
    for group in dict.fromkeys(groups.tolist()) if not wanted else ():
        most, count = _most_parameters(draft, groups == group)
        kept = [name for name, size in sizes.items() if size <= most] or [min(sizes, key=sizes.__getitem__)]
        left_out[group] = count, tuple(name for name in sizes if name not in kept)
        skip += [(name, group) for name in left_out[group][1]]
    for count, left in (each for each in dict.fromkeys(left_out.values()) if each[1]):
        which = [group for group, each in left_out.items() if each == (count, left)]
        where = f" in {listing(f'[{each}]' for each in which)}" if len(which) < len(left_out) else " in each group"
        draft.assumptions.append(
            f"With {count} measurements{where * any(which)}, there are too few to judge {listing(left)}."
        )
    sections = {
        n: each for n, each in sections.items() if not left_out or any(n not in e for _, e in left_out.values())
    }
    across = _across(draft, sections, temperature) if temperature else {}
    return Choice(sections | across, list(across), [f"{name}[{group}]" for name, group in skip if name in sections])
