"""Enthalpy, entropy, Gibbs energy and isosteric heat, from equilibria at several temperatures."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from adsorb_jax.errors import InputError, Notice, listing, suggest
from adsorb_jax.estimation.estimate import Estimate
from adsorb_jax.isotherms.flask import Flask
from adsorb_jax.isotherms.loading import Loading
from adsorb_jax.model import units
from adsorb_jax.model.extended import Extended
from adsorb_jax.model.temperature import GAS_CONSTANT
from adsorb_jax.results.fit import Energy, GibbsEnergy, IsostericHeat, Thermodynamics
from adsorb_jax.results.names import model_name
from adsorb_jax.results.parameters import finite
from adsorb_jax.study.fits import Fits
from adsorb_jax.study.groups import other_headers, temperature_header
from adsorb_jax.study.noise import planned_noise
from adsorb_jax.study.roles import Binding
from adsorb_jax.study.sheet import unit_of_column
from adsorb_jax.study.study import StudyContents

_LOADINGS, _GRID = 5, 512
_ROUGHEST = 1.0  # the relative error of a constant that can still be put on a line


class _Line(NamedTuple):
    """ln K = -enthalpy/(R T) + entropy/R, with each followed by its error, in kJ."""

    enthalpy: tuple[float, float]
    entropy: tuple[float, float]
    scatter: float
    r_squared: float


class _Fitted(NamedTuple):
    label: str
    binding: Binding
    model: Flask | Loading
    fit: Estimate
    kelvin: np.ndarray  # of each row of the data


def _line(kelvin: np.ndarray, logarithm: np.ndarray, errors: np.ndarray) -> _Line:
    """The ordinary straight line, as it is drawn by hand.

    Its errors are those that the points' own `errors` give it, or those of their scatter about it if that is larger.
    """
    x = -1 / (GAS_CONSTANT * kelvin)
    slope = (x - x.mean()) / np.sum((x - x.mean()) ** 2)
    weights = np.stack([slope, GAS_CONSTANT * (1 / len(x) - x.mean() * slope)])
    enthalpy, entropy = weights @ logarithm
    left = np.sum((logarithm - enthalpy * x - entropy / GAS_CONSTANT) ** 2)
    with np.errstate(all="ignore"):
        scatter = np.sqrt(left / (len(x) - 2)) if len(x) > 2 else np.nan
        r_squared = 1 - left / np.sum((logarithm - logarithm.mean()) ** 2) if len(x) > 2 else np.nan
    spread = np.fmax(np.linalg.norm(weights * errors, axis=1), scatter * np.linalg.norm(weights, axis=1))
    return _Line((enthalpy, spread[0]), (entropy, spread[1]), scatter, r_squared)


def _energies(
    kelvin: np.ndarray, logarithm: np.ndarray, errors: np.ndarray
) -> tuple[Energy, Energy, list[GibbsEnergy], float | None]:
    line, gibbs = _line(kelvin, logarithm, errors), []
    for each in np.unique(kelvin).tolist():
        rows = kelvin == each
        level, error = float(logarithm[rows].mean()), np.where(np.isnan(errors), line.scatter, errors)[rows]
        spread = GAS_CONSTANT * each * np.linalg.norm(error) / rows.sum()
        gibbs.append(GibbsEnergy(units.as_typed(each), -GAS_CONSTANT * each * level, finite(spread), "kJ/mol", level))
    enthalpy = Energy(float(line.enthalpy[0]), finite(line.enthalpy[1]), "kJ/mol")
    entropy = Energy(float(1e3 * line.entropy[0]), finite(1e3 * line.entropy[1]), "J/(mol K)")
    return enthalpy, entropy, gibbs, finite(line.r_squared)


def _points(each: _Fitted, columns: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    model = each.binding.model
    return each.model.points(model.completed(columns, np) if isinstance(model, Extended) else columns)


def _as_it_is(each: _Fitted) -> tuple[str, str]:
    """The distribution coefficient's name and standard state."""
    c_unit, q_unit = each.model.isotherm_units
    unit = "the data's own units" if each.binding.has_unknown_units else units.ratio(q_unit, c_unit)
    return f"Kd = qe/Ce in {unit}", f"Kd = 1 in {unit}"


def _standard_state(each: _Fitted, molar_mass: float | None) -> tuple[float, str, str]:
    """What makes k a pure number, its name then, and the state that it refers to."""
    name, unit = model_name(each.label), each.model.isotherm_units[0]
    if each.model.isotherm.parameters["k"][0] != "{per_c}":
        constant, state = _as_it_is(each)
        return 1.0, f"the slope of {name}, {constant}", state
    if each.binding.scales["k"].reported == "":
        state = "c = 1 in the data's own unit" if unit else "the saturated vapour"
        return 1.0, f"the {name} constant k, with {state}", state
    for state, like, factor in (("1 bar", "bar", 1.0), ("1 mol/L", "mol/L", 1.0), ("1 mol/L", "g/L", molar_mass)):
        if factor and units.compatible(unit, like):
            return (
                units.conversion(like, unit).scale * factor,
                f"the {name} constant k in {units.reciprocal(state[2:])}",
                state,
            )
    return 1.0, f"the {name} constant k in {units.reciprocal(unit)}", f"1 {unit}"


def _isosteres(each: _Fitted, loadings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """ln c at each loading, and its error; NaN where the fitted curve does not get there."""
    from adsorb_jax.planning.predictor import predict_rows  # a fit at one temperature never waits for it

    fit, misfit = each.fit, each.fit.local_fit.residuals_by_part[0]
    data, (response,) = misfit.part.data, misfit.part.data.responses
    along = "c" if "c" in data.conditions else "c0"
    if along not in data.conditions:  # it is computed from other inputs
        return loadings * np.nan, loadings * np.nan
    known = data.conditions[along][data.conditions[along] > 0]
    at = {name: np.full(_GRID, np.median(column)) for name, column in data.conditions.items()}
    at[along] = np.geomspace(known.min() / 30, known.max() * (2 if along == "c" else 30), _GRID)
    index = np.tile(misfit.part.index[0], (_GRID, 1))
    rows = fit.values[index], fit.problem.transform.scale(fit.values)[index], at
    found, _ = predict_rows(misfit.part.model, planned_noise(each.binding, misfit), (np.ones(1), np.zeros(1)), *rows)
    predicted = np.asarray(found.prediction)[:, 0]
    with np.errstate(all="ignore"):
        error = fit.uncertainty.error_of(found.jacobian @ np.eye(len(fit.values))[index])[:, 0]
        (c, q), (next_c, next_q) = (_points(each, {**at, response: predicted + step}) for step in (0, 1))
        rising = np.logical_and.accumulate(np.diff(q, prepend=-np.inf) > 0) & (c > 0)
        if rising.sum() < 2:
            return loadings * np.nan, loadings * np.nan
        # An error of the response moves a point along a line, and the curve is read at the loading that it had.
        spread = np.abs(next_c - c - (next_q - q) * np.gradient(c) / np.gradient(q)) * error / c
        level, error = (np.interp(loadings, q[rising], e[rising], np.nan, np.nan) for e in (np.log(c), spread))
    return level, error


def _isosteric_heat(fitted: Sequence[_Fitted]) -> list[IsostericHeat]:
    """By Clausius and Clapeyron, at loadings that every temperature's data reach."""
    amounts = [_points(each, each.fit.problem.parts[0].data.columns())[1] for each in fitted]
    amounts = [each[np.isfinite(each) & (each > 0)] for each in amounts]
    low, high = max(each.min(initial=np.inf) for each in amounts), min(each.max(initial=0) for each in amounts)
    if low >= high:
        return []
    loadings = np.array([float(f"{each:.3g}") for each in np.linspace(low, high, 2 * _LOADINGS + 1)[1::2]])
    levels, errors = np.stack([_isosteres(each, loadings) for each in fitted], axis=-1)
    kelvin = np.array([each.kelvin.mean() for each in fitted])
    return [
        IsostericHeat(float(loading), float(line.enthalpy[0]), finite(line.enthalpy[1]), "kJ/mol")
        for loading, level, error in zip(loadings, levels, errors, strict=True)
        if np.isfinite(level + error).all()
        for line in [_line(kelvin, level, error)]
    ]


def _has_an_affinity(each: _Fitted) -> bool:
    names = each.fit.problem.names
    is_one = each.model.isotherm.parameters.get("k", ("",))[0] in ("{per_c}", "{q_per_c}")
    return is_one and "k" in names and bool(each.fit.uncertainty.errors[names.index("k")] < _ROUGHEST)


def _of_isotherms(
    contents: StudyContents, fits: Fits, by_model: Mapping[str, list[_Fitted]], across: str | None
) -> tuple[Thermodynamics | None, list[Notice]]:
    section = contents.spec.thermodynamics
    count = max(map(len, by_model.values()))
    whole = {key: own for key, own in by_model.items() if len(own) == count > 1}
    usable = [key for key, own in whole.items() if all(map(_has_an_affinity, own))]
    usable = [key for key in usable if not (section and section.model) or key == section.model]
    if not usable:
        message = (
            "There is no enthalpy or entropy, since no isotherm with an affinity k has it fixed at every temperature. "
            "Measure over a wider range of concentrations."
        )
        return None, [Notice("no_thermodynamics", message)] * (count > 1)

    def rejections(key: str) -> list[str]:
        return [each.label for each in whole[key] if fits.standings[each.label].rank.adequate is False]

    def deviance(key: str) -> float:
        """AICc, or BIC where the rows are too few for any model to have one."""
        ranks = {e: [fits.standings[each.label].rank for each in own] for e, own in whole.items()}
        if any(all(each.aicc is not None for each in own) for own in ranks.values()):
            return sum(np.inf if each.aicc is None else each.aicc for each in ranks[key])
        return sum(each.bic or 0.0 for each in ranks[key])

    # Langmuir's is the constant of an equilibrium between sites and solute, and the one that papers compare.
    key = min(usable, key=lambda e: (type(whole[e][0].model.isotherm).__name__ != "Langmuir", deviance(e)))
    factor, constant, state = _standard_state(whole[key][0], section.molar_mass if section else None)
    places = [each.fit.problem.names.index("k") for each in whole[key]]
    values = np.array([(e.fit.values[p], e.fit.uncertainty.errors[p]) for e, p in zip(whole[key], places, strict=True)])
    kelvin = np.array([each.kelvin.mean() for each in whole[key]])
    best = min(
        (e for e, own in whole.items() if all(f.fit.uncertainty.has_error.all() for f in own)),
        key=deviance,
        default=key,
    )
    heats = _isosteric_heat(whole[best])
    unit = "" if whole[key][0].binding.has_unknown_units else whole[key][0].model.isotherm_units[1]
    found = Thermodynamics(
        constant,
        state,
        *_energies(kelvin, np.log(factor * values[:, 0]), values[:, 1]),
        heats,
        best if heats else None,
        unit,
        across,
    )
    notices = []
    if rejected := rejections(key):
        message = (
            f"The enthalpy and entropy rest on {key}, which the data reject ({listing(rejected, 6)}), so their errors "
            "are too small." + f" The isosteric heat rests on {best}." * bool(heats and best != key)
        )
        notices.append(Notice("thermodynamics_of_rejected_model", message))
    return found, notices


def _of_points(each: _Fitted) -> tuple[Thermodynamics | None, list[Notice]]:
    """One flask at each temperature has no isotherm, and only a distribution coefficient."""
    data = each.fit.problem.parts[0].data
    with np.errstate(all="ignore"):
        c, q = _points(each, data.columns())
        logarithm = np.log(q / c)
    if not np.isfinite(logarithm).all():
        message = (
            f"{data.source}, row {listing(data.row_numbers[~np.isfinite(logarithm)])}: qe/Ce is not above zero, so "
            "there is no van 't Hoff line. Correct the row, or delete it."
        )
        return None, [Notice("no_thermodynamics", message)]
    energies = _energies(data.conditions["temperature"], logarithm, np.full(len(c), np.nan))
    constant, state = _as_it_is(each)
    return Thermodynamics(constant, state, *energies, [], None, "", each.label), []


def _equilibria(contents: StudyContents, fits: Fits) -> dict[str | None, list[_Fitted]]:
    """The fits of one solute's isotherm at known temperatures, by the group that the other columns of `by` give."""
    found = defaultdict(list)
    for label, entry in contents.entries.items():
        (binding, *others), fit = entry.bindings.values(), fits.estimates[label]
        model, sheet = binding.model.inner if isinstance(binding.model, Extended) else binding.model, binding.sheet
        if others or not sheet or not isinstance(model, Flask | Loading) or fit.failed:
            continue
        if (header := temperature_header(sheet, contents.spec)) is None:
            continue
        unit = sheet.entry("temperature").unit or unit_of_column(sheet.table, header, "temperature") or "K"
        kelvin = units.conversion(unit, "K")(sheet.table.numbers(header))
        rest = other_headers(sheet, contents.spec)
        group = str(sheet.groups(rest, "fit.by")[0]) if rest else None
        found[group].append(_Fitted(label, binding, model, fit, kelvin[np.isfinite(kelvin)]))
    return found


def thermodynamics(contents: StudyContents, fits: Fits) -> tuple[dict[str | None, Thermodynamics], list[Notice]]:
    spec, found, notices = contents.spec, dict[str | None, Thermodynamics](), []
    if spec.thermodynamics and spec.thermodynamics.model not in (None, *spec.models):
        remedy = suggest(str(spec.thermodynamics.model), spec.models)
        raise InputError(f"{contents.name}, thermodynamics.model: no model has that label. {remedy}")
    for group, own in _equilibria(contents, fits).items() if spec.thermodynamics or spec.fit.by else ():
        by_model = defaultdict(list)
        for each in (each for each in own if len(each.kelvin) and not np.ptp(each.kelvin)):
            by_model[contents.entries[each.label].key].append(each)
        across = next((e for e in own if np.ptp(e.fit.problem.parts[0].data.conditions.get("temperature", 0))), None)
        if by_model:
            result, said = _of_isotherms(contents, fits, by_model, across and across.label)
        else:
            result, said = _of_points(across) if across and spec.thermodynamics else (None, [])
        found |= {group: result} if result else {}
        notices += said
    if spec.thermodynamics and not found and not notices:
        message = (
            "There is no enthalpy or entropy. They need an isotherm or flasks, with the column of temperatures under "
            "[fit] `by`, or one model with a temperature law."
        )
        notices.append(Notice("no_thermodynamics", message))
    return found, list(dict.fromkeys(notices))
