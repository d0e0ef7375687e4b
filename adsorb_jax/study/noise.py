"""From `[noise]` to the noise of one model's rows, and of the runs that it may plan."""

import dataclasses
from typing import Any

import numpy as np

from adsorb_jax.data import conversion_noise
from adsorb_jax.data import noise as noises
from adsorb_jax.data.dataset import Dataset
from adsorb_jax.data.delimited import read_matrix
from adsorb_jax.data.planned_noise import PlannedNoise
from adsorb_jax.errors import InputError, suggest
from adsorb_jax.estimation.residuals import Residuals
from adsorb_jax.model import units
from adsorb_jax.model.formula import Formula
from adsorb_jax.study.datasets import refuse_first
from adsorb_jax.study.roles import Binding
from adsorb_jax.study.schema.sections import AbstractStatedNoise, NoiseSection, SdEntry
from adsorb_jax.study.schema.validation import at
from adsorb_jax.study.sheet import Column, Sheet, unit_of_column


@dataclasses.dataclass(frozen=True)
class _Rows:
    """The rows that noise is stated for. Without data, there is one, and it has no columns."""

    binding: Binding
    responses: tuple[str, ...]
    sheet: Sheet | None
    data: Dataset | None

    @property
    def present(self) -> np.ndarray:
        return self.data.count > 0 if self.data else np.ones((1, len(self.responses)), dtype=bool)

    def of_inputs(self, entry: SdEntry | None) -> str | None:
        """The entry's formula, if a planned run has all its names."""
        names = Formula.parse(entry.formula).names if entry and entry.formula else None
        return entry.formula if entry and names is not None and set(names) <= set(self.binding.model.inputs) else None

    def sd(self, entry: SdEntry | None, name: str, key: str, needed: np.ndarray) -> Column:
        scale, sheet, data = self.binding.scales[name], self.sheet, self.data
        if entry is None:
            return np.zeros(len(needed))
        with at(self.binding.study, f"{key}.{name}"):
            if entry.value is not None:
                exact = key.endswith("input_sd") and entry.value.number == 0
                return np.full(len(needed), 0.0 if exact else scale.spread(entry.value, entry.unit))
            if sheet is None or data is None:
                if self.of_inputs(entry):
                    return np.zeros(len(needed))
                raise InputError("there is no data file to take the columns from. Give a number.")
            if entry.formula is not None and entry.unit:
                raise InputError(f"a formula gives {scale.quantity.unit or 'a bare number'}. Remove `unit`.")
            formula = Formula.parse(entry.formula or f"`{entry.column}`")
            unit = entry.unit or unit_of_column(sheet.table, entry.column or "") or scale.column
            factor = units.conversion(unit, scale.quantity.unit).scale if entry.column else 1.0
        known = data.conditions if entry.formula else {}
        operands = {n: known[n] if n in known else sheet.numbers(n, f"{key}.{name}") for n in formula.names}
        with np.errstate(all="ignore"):
            sd = formula.evaluate(operands, np) + np.zeros(len(needed))
        bad = needed & ~((sd >= 0) & np.isfinite(sd))
        refuse_first(sheet, entry.column or str(entry.formula), sd, bad, "a standard deviation must be zero or more")
        return np.where(needed, sd * factor, 0.0)

    def stated(self, spec: AbstractStatedNoise, key: str, of_observed: bool) -> noises.Noise:
        shares = spec.relative if isinstance(spec.relative, dict) else dict.fromkeys(self.responses, spec.relative or 0)
        for name in (name for name in self.responses if name not in spec.sd and not shares.get(name)):
            raise InputError(f"{self.binding.study}, {key}: there is no `sd` or `relative` for '{name}'. Add one.")
        sd = [self.sd(spec.sd.get(n), n, f"{key}.sd", self.present[:, i]) for i, n in enumerate(self.responses)]
        relative = np.array([shares.get(name, 0.0) for name in self.responses], dtype=float)
        noise = noises.known(self.data, np.stack(sd, axis=1), relative, of_observed)
        written = {name: self.of_inputs(spec.sd.get(name)) for name in self.responses}
        if not any(written.values()):
            return noise
        formulas = tuple((name, f"({text or 0})^2") for name, text in written.items())
        constant = np.where([bool(text) for text in written.values()], 0.0, noise.planned.constant)
        return dataclasses.replace(
            noise, planned=dataclasses.replace(noise.planned, constant=constant, formulas=formulas)
        )

    def inputs(
        self, spec: AbstractStatedNoise, key: str, planned: PlannedNoise
    ) -> tuple[dict[str, Column], PlannedNoise]:
        binding, sds, constant, formulas = self.binding, {}, {}, []
        conditions = self.data.conditions if self.data else binding.recipe_names()
        for name, entry in ((name, entry) for name, entry in spec.input_sd.items() if name in binding.model.inputs):
            with at(binding.study, f"{key}.input_sd.{name}"):
                if name not in conditions or name == binding.model.axis:
                    raise InputError(f"{binding.label} can have errors only in given inputs other than its time axis.")
                text = self.of_inputs(entry)
            sds[name] = self.sd(entry, name, f"{key}.input_sd", np.ones(len(self.present), dtype=bool))
            if text:
                formulas.append((name, text))
            else:
                constant[name] = np.sqrt(np.mean(sds[name] ** 2))
        return sds, dataclasses.replace(planned, input_sds=constant, input_formulas=tuple(formulas))


def _from_formulas(rows: _Rows, spec: NoiseSection) -> noises.Noise:
    binding, none = rows.binding, np.zeros(len(rows.responses))
    given = rows.data.conditions if rows.data else binding.recipe_names()
    known = [*rows.responses, *given, *spec.constants, *spec.parameters]
    for name in rows.responses:
        with at(binding.study, f"noise.variance.{name}"):
            if name not in spec.variance:
                raise InputError(f'there is no formula. Add variance = {{ {name} = "…" }}.')
            for used in (each for each in Formula.parse(spec.variance[name]).names if each not in known):
                raise InputError(f"'{used}' is neither a quantity nor a constant of the noise. {suggest(used, known)}")
    for name in (name for name in [*spec.constants, *spec.parameters] if name in binding.scales):
        raise InputError(
            f"{binding.study}, noise: '{name}' is also a quantity of {binding.label}. Rename the constant."
        )
    formulas = tuple(spec.variance[name] for name in rows.responses)
    constants = {**spec.constants, **{name: e.value.number for name, e in spec.parameters.items() if e.value}}
    planned = PlannedNoise(none, none, constants=constants, formulas=tuple(zip(rows.responses, formulas, strict=True)))
    constant = np.zeros(rows.present.shape)
    return noises.Noise(
        constant, none, planned, testable=not spec.parameters, formulas=formulas, constants=spec.constants
    )


def _positive_definite(matrix: np.ndarray) -> np.ndarray:
    """Its correlation matrix."""
    with np.errstate(all="ignore"):
        correlation = matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))
    usable = np.isfinite(correlation).all() and (np.diag(matrix) > 0).all()
    if not usable or np.abs(correlation - correlation.T).max() > 1e-6 or np.linalg.eigvalsh(correlation)[0] < 1e-12:
        raise InputError(
            "the matrix is not symmetric and positive definite, so no errors can have it. Check its entries."
        )
    return (correlation + correlation.T) / 2


def _from_matrix(rows: _Rows, file: str) -> noises.Noise:
    if rows.sheet is None or rows.data is None:
        raise InputError("a covariance matrix describes data. With none, give `sd`.")
    matrix, present = read_matrix(rows.sheet.folder / file), rows.present
    if matrix.shape != (present.sum(),) * 2 or rows.data.size != present.sum():
        raise InputError(f"{file} must have a row and a column for each of the {present.sum()} raw measurements kept.")
    correlation, sd = np.zeros((present.size, present.size)), np.zeros(present.shape)
    correlation[np.ix_(present.ravel(), present.ravel())] = _positive_definite(matrix)
    sd[present] = np.sqrt(np.diag(matrix))
    scales = [rows.binding.scales[name] for name in rows.responses]
    sd *= [units.conversion(each.column, each.quantity.unit).scale for each in scales]
    return dataclasses.replace(noises.known(rows.data, sd, np.zeros(len(scales)), False), cell_correlation=correlation)


def _response_correlation(responses: tuple[str, ...], spec: NoiseSection) -> np.ndarray:
    matrix = np.eye(len(responses))
    for first, others in spec.correlation.items():
        for second, value in others.items():
            if first == second or first not in responses or second not in responses:
                raise InputError(
                    f"'{first}' and '{second}' must be two of the measured responses. {suggest('', responses)}"
                )
            matrix[responses.index(first), responses.index(second)] = value
            matrix[responses.index(second), responses.index(first)] = value
    return _positive_definite(matrix)


def _determinant(data: Dataset, independent: int | None) -> noises.Noise:
    """Dependent responses are reduced to their main directions (Box, Hunter, MacGregor and Erjavec 1973)."""
    (rows, size), kept = data.mean.shape, independent or len(data.responses)
    for row in np.flatnonzero((data.count != 1).any(axis=1)).tolist():
        raise InputError(f"{data.place(row)}: the determinant needs one raw value of every response. Exclude the row.")
    if kept > size or rows <= kept:
        raise InputError(
            f"{kept} independent responses need at least that many columns, and more rows. Lower `independent`."
        )
    _, strength, directions = np.linalg.svd(data.mean - data.mean.mean(axis=0), full_matrices=False)
    if strength[kept - 1] < 1e-9 * strength[0]:
        raise InputError("the responses are linearly dependent, so the determinant is zero. Set `independent` lower.")
    none, combinations = np.zeros(size), np.eye(size) if kept == size else directions[:kept].T
    return noises.Noise(
        np.ones((rows, size)), none, PlannedNoise(none, none), testable=False, combinations=combinations
    )


def stated_responses(binding: Binding) -> tuple[str, ...]:
    """Those that the noise is stated for, which a run measures where there are no data to say."""
    spec, responses = binding.spec.noise, binding.model.responses
    if spec.kind == "conversion":
        return tuple(name for name, each in responses.items() if each.unit == "%")
    return tuple(name for name in responses if name in {*spec.sd, *spec.variance})


def _of_conversions(rows: _Rows, spec: NoiseSection) -> noises.Noise:
    for name in rows.responses:
        if (unit := rows.binding.scales[name].quantity.unit) not in ("%", "percent", ""):
            raise InputError(f'kind = "conversion" is for responses in %, but {name} is in {unit}. Use "formula".')
    return conversion_noise.of_conversions(rows.responses, rows.data, rows.binding.model.axis, spec.scale, spec.floor)


def _of_responses(rows: _Rows, spec: NoiseSection) -> noises.Noise:
    binding, data = rows.binding, rows.data
    if spec.kind == "unknown":
        scales = [binding.scales[name] for name in rows.responses]
        one_reported_unit = np.array([each.to_reported.scale**-2 for each in scales])
        return noises.unknown(len(rows.present), one_reported_unit, [each.reported for each in scales])
    if spec.kind == "formula":
        return _from_formulas(rows, spec)
    if spec.kind == "conversion":
        with at(binding.study, "noise"):
            return _of_conversions(rows, spec)
    if spec.covariance is not None:
        with at(binding.study, "noise.covariance"):
            return _from_matrix(rows, spec.covariance)
    if spec.kind == "known":
        return rows.stated(spec, "noise", of_observed=spec.relative_to == "observed")
    if data is None:
        raise InputError(f'{binding.study}, noise.kind: "{spec.kind}" needs data. Use "known" with an `sd`.')
    if spec.kind == "determinant":
        with at(binding.study, "noise"):
            return _determinant(data, spec.independent)
    return noises.from_replicates(data, binding.model.axis, pool=spec.kind == "pooled")


def noise_for(binding: Binding, responses: tuple[str, ...], sheet: Sheet | None, data: Dataset | None) -> noises.Noise:
    spec, rows = binding.spec.noise, _Rows(binding, responses, sheet, data)
    noise = _of_responses(rows, spec)
    sds, planned = rows.inputs(spec, "noise", noise.planned)
    changes: dict[str, Any] = {"planned": planned}
    if spec.planned is not None:
        own = rows.stated(spec.planned, "noise.planned", of_observed=False).planned
        changes["planned"] = rows.inputs(spec.planned, "noise.planned", own)[1]
    if sds:
        shared = frozenset(name for name in sds if spec.input_sd[name].shared)
        changes["inputs"] = noises.InputErrors(sds, shared, spec.input_errors)
    if spec.correlation:
        with at(binding.study, "noise.correlation"):
            changes["correlation"] = _response_correlation(responses, spec)
        if spec.planned is None:
            changes["planned"] = dataclasses.replace(planned, correlation=changes["correlation"])
    if spec.rescale and spec.kind != "unknown":
        changes["factor_of_response"] = (0,) * len(responses)
    return dataclasses.replace(noise, **changes)


def planned_noise(binding: Binding, misfit: Residuals) -> PlannedNoise:
    """The noise of a new measurement, with whatever the fit has estimated of it."""
    noise = misfit.part.noise
    if binding.spec.noise.planned is not None:
        return noise.planned
    if noise.combinations is not None:
        variance = np.mean(misfit.residuals**2, axis=0) * misfit.problem.size / misfit.problem.dof
        # Responses that depend on each other have no correlation matrix of full rank.
        whole = noise.combinations.shape[1] == len(variance)
        unit = misfit.residuals / np.linalg.norm(misfit.residuals, axis=0)
        return dataclasses.replace(noise.planned, constant=variance, correlation=unit.T @ unit if whole else None)
    return dataclasses.replace(noise.planned, factor=misfit.factors, constants={**noise.constants, **misfit.constants})
