"""The table that a paper prints, of models by groups, and the energies from several temperatures."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from adsorb_jax.report.fits import r_squared, word
from adsorb_jax.report.layout import Page
from adsorb_jax.report.text import decimals, heading, number, with_error
from adsorb_jax.results.names import CUSTOMARY, stem_of

if TYPE_CHECKING:
    from adsorb_jax.results.fit import FitResult, ModelResult, Thermodynamics

ByGroup = dict[str, "ModelResult"]

_GROUPS_ACROSS = {True: 6, False: 4}  # on a page with pictures, and in a terminal
_MOST_GROUPS = 48
_GLOSSES = {
    **{"separation_factor": "at the highest C₀", "separation_factor_at_lowest": "at the lowest C₀"},
    **{
        f"{end}_{along}": f"to {share} %"
        for end, share in (("breakthrough", 5), ("exhaustion", 95))
        for along in ("time", "volume")
    },
    **{"k_thomas": "of Thomas", "q_thomas": "of Thomas", "initial_rate": "initial rate"},
    **{"k_bohart_adams": "of Bohart–Adams", "n_bohart_adams": "of Bohart–Adams"},
}


def is_across(result: FitResult, label: str) -> bool:
    """Whether the model was fitted to all temperatures at once, beside others that were fitted to each."""
    return bool(result.models[label].across_groups)


def by_model(result: FitResult) -> dict[str, ByGroup]:
    """The models that survive in most groups first, and of those the most probable."""
    found: dict[str, ByGroup] = defaultdict(dict)
    for label, each in result.models.items():
        if not is_across(result, label):
            found[label.removesuffix(f"[{each.group}]")][each.group or ""] = each

    def merit(own: ByGroup) -> tuple[float, ...]:
        sound = [each for each in own.values() if each.adequate is not False and not each.collapsed_to]
        return -len(sound), -sum(each.probability or 0 for each in own.values())

    return dict(sorted(found.items(), key=lambda item: merit(item[1])))


def groups_of(models: Mapping[str, ByGroup]) -> list[str]:
    return list(dict.fromkeys(group for own in sorted(models.values(), key=len, reverse=True) for group in own))


def _estimate(model: ModelResult, name: str) -> str:
    if (each := model.parameters.get(name)) is None:
        derived = model.derived.get(name)
        return with_error(derived.value, derived.stderr) if derived else "-"
    if each.lower_bound is not None:
        return f"> {number(each.lower_bound, 3)}"
    return with_error(each.value, each.stderr) if each.status in ("ok", "at_bound") else "not fixed"


def _rows(page: Page, label: str, own: ByGroup, groups: list[str]) -> Iterator[list[str]]:
    def row(lead: str, cells: Mapping[str, str]) -> list[str]:
        return [" " * 2 + lead, *(cells.get(group, "-") for group in groups)]

    fitted = {group: each for group, each in own.items() if each.objective is not None}
    verdicts = {
        g: word(e) + ", collapsed" * bool(e.collapsed_to) if g in fitted else "fit failed" for g, e in own.items()
    }
    yield [page.names.model(label), *(verdicts.get(group, "too few rows") for group in groups)]
    units = {name: each.unit for model in fitted.values() for name, each in model.parameters.items()}
    for model in fitted.values():
        units |= {n: e.unit for n, e in model.derived.items() if n in CUSTOMARY and e.value is not None}
    for name, unit in units.items():
        at = f", {_GLOSSES[name]}" if name in _GLOSSES else ""
        lead = heading(page.names.symbol(label, name) + at * page.has_pictures, page.names.unit(unit))
        yield row(lead, {group: _estimate(each, name) for group, each in fitted.items()})
    yield row("R²", {group: r_squared(each) for group, each in fitted.items()})
    if any(each.adequacy is not None for each in fitted.values()):
        yield row("p of the χ² test", {group: decimals(each.adequacy, 3) for group, each in fitted.items()})
    else:
        yield row("Akaike weight", {group: decimals(each.probability, 3) for group, each in fitted.items()})
    if tested := {group: decimals(each.lack_of_fit.p, 3) for group, each in fitted.items() if each.lack_of_fit}:
        yield row("p of lack of fit", tested)


def models_by_groups(page: Page, models: Mapping[str, ByGroup]) -> None:
    groups, step = groups_of(models), _GROUPS_ACROSS[page.has_pictures]
    for start in range(0, min(len(groups), _MOST_GROUPS), step):
        shown = groups[start : start + step]
        rows = [row for label, own in models.items() for row in _rows(page, label, own, shown)]
        page.table(["", *(each or "value" for each in shown)], rows)
    if len(groups) > _MOST_GROUPS:
        page.say(f"Only the first {_MOST_GROUPS} groups are shown. --save writes them all.")


def energies_of(result: FitResult) -> dict[str, Thermodynamics]:
    return {"": result.thermodynamics} if result.thermodynamics else result.thermodynamics_by_group or {}


def in_a_sentence(found: Thermodynamics) -> str:
    heat, entropy = found.enthalpy, found.entropy
    is_clear = heat.stderr is not None and abs(heat.value) > 2 * heat.stderr
    kind = ("exothermic" if heat.value < 0 else "endothermic") if is_clear else "its sign is not settled"
    return (
        f"ΔH° = {with_error(heat.value, heat.stderr)} {heat.unit} ({kind}), and "
        f"ΔS° = {with_error(entropy.value, entropy.stderr)} {entropy.unit}."
    )


def standard_state(found: Thermodynamics) -> str:
    text = (
        f"These are of {found.constant}. ΔS° and ΔG°, its sign included, hold only for that standard state "
        f"({found.standard_state}); ΔH° does not depend on it."
    )
    remedy = (
        " For 1 mol/L, give the solute's molar mass in g/mol, as in `--condition molar_mass=319.85` or by that key "
        "under [thermodynamics]."
    )
    return text + remedy * (found.standard_state[0] == "1" and found.standard_state.partition("/")[0].endswith("g"))


def energies(page: Page, result: FitResult) -> None:
    for group, found in energies_of(result).items():
        page.title("Thermodynamics" + f" of {group}" * bool(group))
        page.say(in_a_sentence(found), "bold")
        page.say(standard_state(found))
        rows = [
            [f"{e.temperature:g}", decimals(e.ln_constant, 3), with_error(e.value, e.stderr)]
            for e in found.gibbs_energy
        ]
        page.table(["T (K)", "ln K", "ΔG° (kJ/mol)"], rows, words=())
        if found.r_squared is not None:
            page.say(f"The van 't Hoff line has R² = {found.r_squared:.4f}.")
        joint = result.models[found.across].parameters.get("k_enthalpy") if found.across else None
        if found.across and joint and joint.status == "ok":
            page.say(
                f"One fit across all temperatures, {page.names.model(stem_of(found.across))}, gives ΔH° = "
                f"{with_error(joint.value, joint.stderr)} kJ/mol."
                + " It holds the capacity the same at each." * (len(result.models[found.across].parameters) > 2)
                + " The data reject it." * (result.models[found.across].adequate is False)
            )
        if found.isosteric_model:
            page.say(f"The isosteric heat, from the fits of {page.names.model(found.isosteric_model)}:")
            rows = [[number(each.loading), with_error(each.value, each.stderr)] for each in found.isosteric_heat]
            page.table(
                [heading("loading", page.names.unit(found.loading_unit)), "heat given off (kJ/mol)"], rows, words=()
            )
