"""One model of a study, as a library's analysis sees it."""

import dataclasses
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from adsorb_jax.analysis.model_fit import ModelFit, altered
from adsorb_jax.data.dataset import Dataset
from adsorb_jax.data.planned_noise import PlannedNoise
from adsorb_jax.data.replicates import group_moments, replicate_groups
from adsorb_jax.data.runs import Runs
from adsorb_jax.errors import ComputationError, InputError, Notice, listing
from adsorb_jax.estimation.estimate import Estimate
from adsorb_jax.estimation.multistart import estimate
from adsorb_jax.estimation.prediction import evaluate, mesh_notices
from adsorb_jax.estimation.problem import Parameter, transform_of
from adsorb_jax.execution.progress import Progress
from adsorb_jax.model import units
from adsorb_jax.model.base import AbstractModel, Columns
from adsorb_jax.model.bound import BoundModel
from adsorb_jax.model.extended import Extended
from adsorb_jax.model.quantity import Domain
from adsorb_jax.model.temperature import TEMPERATURE
from adsorb_jax.numerics.status import Status
from adsorb_jax.planning.predictor import predict_rows
from adsorb_jax.results.parameters import FitSummary
from adsorb_jax.study.datasets import measured, unmeasured_rows
from adsorb_jax.study.fits import failure, fit_warnings
from adsorb_jax.study.noise import noise_for, planned_noise, stated_responses
from adsorb_jax.study.roles import Source
from adsorb_jax.study.study import StudyContents
from adsorb_jax.study.units import QuantityUnits


class TemperatureLine(NamedTuple):
    """A temperature law at its reference: the formulas of the constant's logarithm, and of its energy in kJ/mol."""

    reference: float
    logarithm: str
    energy: str
    parameters: tuple[str, ...]


class Outlook(NamedTuple):
    """Runs not made, in reported units; NaN where the model fails. Slopes are as `ModelFit.errors` takes them."""

    value: Float[np.ndarray, "rows responses"]
    slopes: Float[np.ndarray, "rows responses parameters"]
    sd: Float[np.ndarray, "rows responses"]


class StudyModel:
    """One model of a study, or one part of a joint model. Its numbers are in the model's own units.

    `model` is without its temperature laws and computed inputs, whose values `runs` and `predictions` hold.
    """

    def __init__(self, contents: StudyContents, label: str, part: str, progress: Progress) -> None:
        self._contents, self._key, self._part, self._progress = contents, label, part, progress
        self._binding = contents.entries[label].bindings[part]
        self.label = f"{label}.{part}" if part else label
        whole = self._binding.model
        self._whole = whole if isinstance(whole, Extended) else Extended(whole)
        self.model: AbstractModel = self._whole.inner
        self.estimated = self._binding.estimated
        self.fixed = {name: each for name, each in self._binding.fixed.items() if isinstance(each, float)}
        self.warnings: list[Notice] = []
        self.unlimited: set[str] = set()  # estimates that may as well be infinite; `runs` fills it

    @cached_property
    def has_measurements(self) -> bool:
        sheet = self._binding.sheet
        return bool(sheet and any(sheet.has(n) and not np.isnan(sheet.values(n)).all() for n in self.model.responses))

    def runs(self, *, parameters: bool = True) -> list[dict[str, Any]]:
        """Each run's inputs and measured responses: arrays along a dynamic model's axis, and else numbers.

        With `parameters` they hold the estimates too or, where nothing was measured, the given values.
        """
        data = self._data()
        columns = data.columns() | (self._parameters(len(data.mean)) if parameters else {})
        return self._by_run(data, self._whole.columns(columns), data.responses)

    def predictions(self) -> list[dict[str, Any]]:
        """As `runs`, with every response as the model predicts it: NaN where it cannot."""
        data, responses = self._data(), tuple(self.model.responses)
        parameters = self._parameters(len(data.mean))
        model = BoundModel(self._binding.model, tuple(parameters), responses)
        values = np.reshape(list(parameters.values()), (len(parameters), len(data.mean))).T
        predicted, _ = evaluate(model, values, data)
        if not (self.has_measurements and parameters):  # a fit has checked its own mesh
            self.warnings = mesh_notices(model, values, data, predicted)
        columns = {**data.conditions, **parameters, **dict(zip(responses, predicted.T, strict=True))}
        return self._by_run(data, self._whole.columns(columns), responses)

    def _data(self) -> Dataset:
        binding, sheet = self._binding, self._binding.sheet
        return measured(binding, sheet)[1] if sheet and self.has_measurements else unmeasured_rows(binding, sheet)

    def _by_run(self, data: Dataset, columns: Columns, responses: tuple[str, ...]) -> list[dict[str, Any]]:
        axis = self.model.axis
        if self.model.followed:
            raise InputError(
                f"{self._contents.name}, models.{self.label}: this analysis is for runs with constant inputs, and here "
                f"{listing(self.model.followed)} changes. Use `simulate` or `predict`, or analyse other runs."
            )
        run_of_row, runs = Runs.of(data, axis).run_of_row, []
        for run in range(run_of_row.max() + 1):
            rows = np.flatnonzero(run_of_row == run)
            rows = rows[np.argsort(columns[axis][rows], kind="stable")] if axis else rows
            along = {axis, *responses} if axis else set()
            runs.append({n: each[rows] if n in along else float(each[rows[0]]) for n, each in columns.items()})
        return runs

    def _estimate(self) -> Estimate:
        fit = self._contents.fits(self._progress).estimates[self._key]
        if fit.failed:
            raise ComputationError(f"{self._key} could not be fitted. {failure(fit).message}")
        self.warnings = fit_warnings(self._key, fit)
        return fit

    def _plain_estimate(self) -> Estimate:
        fit = self._estimate()
        if fit.problem.plain_part is None or fit.problem.parts[0].noise.combinations is not None:
            raise InputError(
                f"{self._binding.study}, models.{self._key}: this analysis needs one set of parameters and a sum of "
                "squares. It cannot take joint models, `per`, estimated variance formulas or the determinant."
            )
        return fit

    def _parameters(self, rows: int) -> dict[str, np.ndarray]:
        binding = self._binding
        if not self.has_measurements or not binding.parameters:
            values = np.tile(binding.given_values("an analysis without measurements"), (rows, 1))
        else:
            fit = self._estimate()
            index = next(part.index for part in fit.problem.parts if part.name == self._part)
            values, unlimited = fit.values[index], fit.one_sided[index].any(axis=0)
            self.unlimited = {name for name, flag in zip(binding.estimated, unlimited, strict=True) if flag}
        return dict(zip(binding.estimated, values.T, strict=True))

    def _scale(self, name: str) -> QuantityUnits:
        return self._binding.scales.get(name) or QuantityUnits.unconverted(self._whole.named[name])

    def reported(self, name: str, values: Any) -> tuple[Any, str]:
        """Values of a quantity in the unit that the study reports it in, and that unit."""
        return self._scale(name).to_reported(values), self._scale(name).reported

    def working(self, name: str, values: Any) -> Any:
        """The inverse of `reported`."""
        return units.conversion(self._scale(name).reported, self._scale(name).quantity.unit)(values)

    @cached_property
    def laws(self) -> dict[str, TemperatureLine]:
        """By constant, the temperature laws that have something to estimate."""
        lines = {
            constant.name: TemperatureLine(
                law.reference, *self._whole.lines[constant.name], tuple(e.name for e in law.parameters(constant))
            )
            for constant, law in self._whole.ruled
        }
        return {name: each for name, each in lines.items() if set(each.parameters) & set(self.estimated)}

    @cached_property
    def measured(self) -> tuple[str, ...]:
        """The responses that a run measures."""
        return (
            self._data().responses
            if self.has_measurements
            else stated_responses(self._binding) or tuple(self.model.responses)
        )

    @cached_property
    def conditions(self) -> tuple[str, ...]:
        """The inputs that a run must be given."""
        return tuple(self._data().conditions if self.has_measurements else self._binding.sources(planned=True))

    def columns(self) -> dict[str, np.ndarray]:
        """Row by row, the conditions, what is computed from them, and the measurements."""
        return self._whole.columns(self._data().columns())

    def temperatures(self) -> Float[np.ndarray, " rows"]:
        """In K, whatever unit the model has them in."""
        return self._whole.kelvin(self.columns()[TEMPERATURE.name])

    def groups(self, header: str, key: str) -> np.ndarray:
        """Each measured row's label in a column of the data, which the study's `key` has named."""
        assert self._binding.sheet is not None
        return measured(self._binding, self._binding.sheet)[0].groups(header, key)

    def replicates(self) -> Int[np.ndarray, " rows"]:
        """A number for each row, which its replicates share."""
        return replicate_groups(self._data(), self.model.axis)

    def scatter(self, response: str) -> tuple[np.ndarray, ...]:
        """For each number that `replicates` gives, the count of a response, its mean and its sum of squares."""
        return group_moments(self._data(), self.replicates(), self._data().responses.index(response))

    def spans(self) -> dict[str, tuple[float, float]]:
        """Each condition's least and greatest value: in the design space, under [conditions], or else in the data."""
        binding, spans = self._binding, dict[str, Any]()
        made = self._data().conditions if self.has_measurements else {}
        planned = binding.available(planned=True)
        for name in self.conditions:
            if planned.get(name) is Source.SPACE:
                spans[name] = [binding.scales[name].working(each) for each in binding.spec.design.space[name].amounts]
            else:
                spans[name] = binding.fixed[name] if name in planned else made[name]
        return {name: (float(np.min(each)), float(np.max(each))) for name, each in spans.items()}

    def fit(self) -> ModelFit:
        """The study's own."""
        fit, scales = self._plain_estimate(), self._contents.fits(self._progress).problems[self._key].scales
        return ModelFit(FitSummary(fit, scales, self._contents.spec.fit))

    def refit(
        self,
        *,
        rows: Bool[np.ndarray, " rows"] | None = None,
        isothermal: bool = False,
        model: AbstractModel | None = None,
        inputs: Columns | None = None,
        sd: Columns | None = None,
    ) -> ModelFit:
        """Fit again, from the start: only some `rows`, another `model` with further `inputs`, or other deviations.

        `isothermal` fits the constants themselves in place of their laws. Too few rows raise an `InputError`.
        """
        problem, whole, parameters = self._plain_estimate().problem, self._binding.model, self._binding.parameters
        if model is not None:
            whole = dataclasses.replace(whole, inner=model) if isinstance(whole, Extended) else model
        if isothermal and isinstance(whole, Extended):
            lifted = {name for each in self.laws.values() for name in each.parameters}
            constants = (
                Parameter(dataclasses.replace(whole.named[name], domain=Domain.POSITIVE)) for name in self.laws
            )
            parameters = (*constants, *(each for each in parameters if each.name not in lifted))
            whole = whole.without_laws(self.laws)
        kept = np.ones(len(problem.parts[0].index), dtype=bool) if rows is None else rows
        found = estimate(altered(problem, whole, parameters, kept, inputs or {}, sd or {}), self._contents.search)
        return ModelFit(FitSummary(found, [self._scale(each.name) for each in parameters], self._contents.spec.fit))

    @property
    def rejected(self) -> bool:
        return self._contents.fits(self._progress).standings[self._key].rank.adequate is False

    def check_predictions(self, predicted: Columns) -> list[Notice]:
        return self._whole.check_predictions(predicted)

    remarks = check_predictions  # its name in the first release

    def forecast(
        self, conditions: Columns, values: Mapping[str, float] | None = None, response: str | None = None
    ) -> Outlook:
        """What a run measures or, with no noise, one `response`. `values` replace the estimated or given."""
        binding, responses = self._binding, (response,) if response else self.measured
        fit = self._plain_estimate() if self.has_measurements and binding.parameters else None
        if response:
            noise = PlannedNoise(np.ones(1), np.zeros(1))
        else:
            noise = (
                planned_noise(binding, fit.local_fit.residuals_by_part[0])
                if fit
                else noise_for(binding, responses, None, None).planned
            )
        values = values or (
            fit.named_values
            if fit
            else dict(zip(self.estimated, binding.given_values("an analysis without measurements"), strict=True))
        )
        own = np.tile([values[name] for name in self.estimated], (len(next(iter(conditions.values()))), 1))
        outward = np.array([dataclasses.astuple(binding.scales[name].to_reported) for name in responses]).T
        rows = (
            own,
            transform_of(binding.parameters).scale(own),
            {n: e for n, e in conditions.items() if n in binding.model.inputs},
        )
        found, status = predict_rows(BoundModel(binding.model, self.estimated, responses), noise, tuple(outward), *rows)
        with np.errstate(all="ignore"):
            lost = np.where(status == Status.OK, 1.0, np.nan)[:, None]
            value, slopes, sd = map(np.asarray, (found.prediction, found.jacobian, found.sd))
            return Outlook(value * lost, slopes * lost[..., None], sd * lost)
