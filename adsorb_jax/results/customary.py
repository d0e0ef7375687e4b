"""Constants that papers quote, and that rest on the data as well as on a model's parameters."""

import dataclasses
import math
from collections.abc import Mapping

import numpy as np

from adsorb_jax.data.recognition.headers import by_name, is_nitrogen
from adsorb_jax.errors import InputError, Notice
from adsorb_jax.estimation.residuals import Residuals
from adsorb_jax.isotherms.equations import Bet, Langmuir
from adsorb_jax.isotherms.flask import Flask
from adsorb_jax.isotherms.loading import Loading
from adsorb_jax.model import units
from adsorb_jax.model.quantity import Derived
from adsorb_jax.results.fit import DerivedResult
from adsorb_jax.results.parameters import FitSummary, finite
from adsorb_jax.study.roles import Binding

Found = tuple[dict[str, DerivedResult], list[Notice]]

_BREAKTHROUGH, _EXHAUSTION = 0.05, 0.95
_BET_RANGE, _LOWEST_FOR_MICROPORES = (0.05, 0.30), 0.005
_AREA_OF_A_MILLIMOLE = 0.162e-18 * 6.02214076e20  # m², of nitrogen
_NITROGEN = {"mmol/g": 1.0, "mL/g": 1 / 22.41396954, "mg/g": 1 / 28.0134}  # in mmol/g; a volume is at STP


def _initial_concentrations(binding: Binding, misfit: Residuals, unit: str) -> np.ndarray | None:
    """A table of qe against Ce may hold them too."""
    if "c0" in misfit.part.data.conditions:
        return misfit.part.data.conditions["c0"]
    table = binding.sheet.table if binding.sheet else None
    for header in table.headers if table else ():
        meaning = table and by_name(header, table.stated_unit(header))
        if table and meaning and meaning.quantity == "c0":
            try:
                return units.conversion(meaning.unit or unit, unit)(table.numbers(header))
            except InputError:  # the fit does not rest on that column
                return None
    return None


def _separation_factors(binding: Binding, misfit: Residuals, reading: FitSummary, unit: str) -> Found:
    """Hall and others (1966)."""
    c0, found = _initial_concentrations(binding, misfit, unit), dict[str, DerivedResult]()
    if c0 is None or not (c0 > 0).any():
        return {}, []
    for name, value in {"separation_factor": c0[c0 > 0].max(), "separation_factor_at_lowest": c0[c0 > 0].min()}.items():
        if not found or value < 0.95 * np.nanmax(c0):
            where = f"at c0 = {value:.4g} {'' if binding.has_unknown_units else unit}".strip()
            found[name] = reading.derived(Derived(name, f"1/(1 + k*{value:.6g})", "", f"R_L {where}"), {}, False)
    return found, []


def _surface_area(binding: Binding, x: np.ndarray, q: np.ndarray, unit: str) -> Found:
    """By the BET line, where the first of Rouquerol's (2007) criteria lets it hold. Higher up, pores fill."""
    gas = binding.spec.data.adsorptive or (binding.sheet.table.adsorptive if binding.sheet else None)
    like = next((each for each in ("mmol/g", "mL/g") if units.compatible(unit, each)), "mg/g")
    is_counted = like != "mg/g" or (is_nitrogen(gas) and units.compatible(unit, like))
    if (gas and not is_nitrogen(gas)) or not is_counted or binding.has_unknown_units:
        return {}, []
    usable = (q > 0) & (x > 0) & (x < 1)
    x, n = x[usable], q[usable] * units.conversion(unit, like).scale * _NITROGEN[like]
    top = min(_BET_RANGE[1], x[np.argmax(n * (1 - x))] if len(x) else 0) * 1.01
    ranges = ((x >= 0.99 * low) & (x <= top) for low in (_BET_RANGE[0], _LOWEST_FOR_MICROPORES))
    inside = next((each for each in ranges if len(set(x[each])) > 2), None)
    if inside is not None:
        x, y = x[inside], (x / (n * (1 - x)))[inside]
        basis, triangle = np.linalg.qr(np.column_stack([x, np.ones(len(x))]))
        slope, intercept = np.linalg.solve(triangle, basis.T @ y).tolist()
    if inside is None or intercept <= 0 or slope + intercept <= 0:
        why = "fewer than three points lie where BET holds" if inside is None else "the BET line's constant is negative"
        return {}, [Notice("no_surface_area", f"There is no surface area, since {why}. Measure at lower p/p0.")]
    scatter = np.linalg.norm(y - slope * x - intercept) / math.sqrt(len(x) - 2)
    share = scatter * np.linalg.norm(np.linalg.solve(triangle.T, np.ones(2))) / (slope + intercept)
    area = _AREA_OF_A_MILLIMOLE / (slope + intercept)
    how = (
        f"by the BET line through the {len(x)} points from p/p0 = {x.min():.3g} to {x.max():.3g} (C = "
        f"{1 + slope / intercept:.3g}), with 0.162 nm² for a molecule of nitrogen"
    )
    message = (
        "The surface area holds only if the gas is nitrogen at 77 K. Name the gas with --condition adsorptive=NAME, or "
        "`adsorptive` under [data]."
    )
    found = DerivedResult(area, float(area * share), "m^2/g", "q_m N_A sigma", how)
    return {"surface_area": found}, [] if gas else [Notice("adsorptive_assumed", message)]


def _of_a_bed(binding: Binding, misfit: Residuals, reading: FitSummary, fixed: Mapping[str, float]) -> Found:
    """From the points themselves, by the trapezium rule. The bed starts clean."""
    data, inputs = misfit.part.data, binding.model.inputs
    along, is_ratio = "time" if "time" in inputs else "volume", data.responses == ("ratio",)
    feed = 1.0 if is_ratio else fixed.get("c0") or reading.fit.named_values.get("c0")
    if (
        not feed
        or data.group_labels
        or any(np.ptp(e) > 0.05 * e.max() for n, e in data.conditions.items() if n != along)
    ):
        return {}, []
    x, place = np.unique(data.conditions[along], return_inverse=True)
    count = np.bincount(place, data.count[:, 0])
    c = np.bincount(place, (data.mean * data.count)[:, 0]) / count
    variance = np.bincount(place, (misfit.stated_variance * misfit.factors * data.count)[:, 0]) / count**2
    if x[0] > 0:
        x, c, variance = np.append(0, x), np.append(0, c), np.append(0, variance)
    weights = np.convolve(np.diff(x), [0.5, 0.5])
    area = f"({x[-1]:.9g} - {weights @ c:.9g}{'' if is_ratio else '/c0'})"
    noise, end = math.sqrt(weights**2 @ variance) / feed, float(np.mean(c[-1 - len(c) // 20 :]) / feed)
    partly = f", only up to c/c0 = {end:.2g}" * (end < _EXHAUSTION)
    unit, (solute, liquid) = inputs[along].unit, units.split_concentration("c0", inputs["c0"].unit)
    formulas = {f"stoichiometric_{along}": (area, unit)}
    if unit:
        fed = "flow" if along == "time" else f"{units.conversion(unit, liquid).scale:g}"
        formulas["capacity"] = f"{area}*c0*{fed}/mass", f"{solute}/g"
    found, held = {}, x[-1] - weights @ c / feed
    for name, (formula, own) in formulas.items():
        each = reading.derived(Derived(name, formula, own, f"by integration of the data{partly}"), fixed, False)
        if each.value is not None and held > 0:
            found[name] = dataclasses.replace(
                each, stderr=finite(math.hypot(each.stderr or 0, each.value * noise / held))
            )
    below = np.flatnonzero(c[: np.argmax(c)] < _BREAKTHROUGH * feed)
    if len(below) and c.max() >= _BREAKTHROUGH * feed and x[below[-1]] >= data.conditions[along].min():
        pair = slice(below[-1], below[-1] + 2)
        crossing = float(np.interp(_BREAKTHROUGH * feed, c[pair], x[pair]))
        words = f"where the line between two points passes c/c0 = {_BREAKTHROUGH}"
        found[f"measured_breakthrough_{along}"] = DerivedResult(crossing, None, unit, "interpolation", words)
    message = (
        f"The run ends at c/c0 = {end:.2g}, short of saturation. The capacity by integration is then a lower bound, "
        "and a model's is an extrapolation."
    )
    return found, [Notice("not_saturated", message)] * bool(partly)


def customary_constants(binding: Binding, misfit: Residuals, reading: FitSummary, fixed: Mapping[str, float]) -> Found:
    """`fixed` are the inputs that have one value."""
    model, data = binding.model, misfit.part.data
    if binding.kind == "breakthrough":
        return _of_a_bed(binding, misfit, reading, fixed)
    if not isinstance(model, Flask | Loading):
        return {}, []
    c_unit, q_unit = model.isotherm_units
    if isinstance(model.isotherm, Langmuir):
        return _separation_factors(binding, misfit, reading, c_unit)
    if isinstance(model.isotherm, Bet) and "k2" in fixed and "c" in data.conditions:
        is_gas = not c_unit or units.compatible(c_unit, "kPa")
        return (
            _surface_area(binding, data.conditions["c"] * fixed["k2"], data.mean[:, 0], q_unit) if is_gas else ({}, [])
        )
    return {}, []
