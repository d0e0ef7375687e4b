"""The verb `predict`: the fitted curves with their bands."""

import dataclasses
import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from adsorb_jax.data.planned_noise import PlannedNoise
from adsorb_jax.data.reading import read_table
from adsorb_jax.data.table import Table
from adsorb_jax.errors import InputError, Notice, listing, suggest
from adsorb_jax.estimation.assembly import effort
from adsorb_jax.estimation.weights import Misfit
from adsorb_jax.execution.chunks import map_chunks
from adsorb_jax.execution.programs import Effort, program
from adsorb_jax.execution.progress import Progress, silent
from adsorb_jax.model import units
from adsorb_jax.model.base import Columns
from adsorb_jax.model.bound import BoundModel
from adsorb_jax.numerics.status import Status
from adsorb_jax.planning.forecast import Forecast, Forecaster
from adsorb_jax.planning.laboratory import exactly_all
from adsorb_jax.study.estimates import Reading, finite
from adsorb_jax.study.findings import failure, shaky_ground, usable_fits
from adsorb_jax.study.loading import StudyLike, contents_of
from adsorb_jax.study.results import Band, PredictedRow, PredictionResult, Predictions
from adsorb_jax.study.roles import Binding
from adsorb_jax.study.sheet import unit_of_column

_ROWS_AT_ONCE = 64


def planned_noise(binding: Binding, misfit: Misfit) -> PlannedNoise:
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


def forecast_rows(
    model: BoundModel, noise: PlannedNoise, reported: Any, rows: tuple[np.ndarray, np.ndarray, Columns], how: Effort
) -> tuple[Forecast, np.ndarray]:
    """Each row has its own parameters, their scale, and its conditions."""
    # The floor lets a blank, which has no noise under a share of the prediction, have a sensitivity.
    noise = dataclasses.replace(noise, constant=np.maximum(noise.constant, 1e-200))
    forecaster = Forecaster(model, 0.0, 0.0, noise, {}, dict.fromkeys(rows[2], (1.0, 0.0)), reported)
    return map_chunks(partial(program(exactly_all, how), forecaster), rows, _ROWS_AT_ONCE)


def _rows_of(table: Table, binding: Binding, misfit: Misfit) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The conditions and the parameter index of each row of `at`."""
    part, conditions = misfit.part, {}
    for name in part.data.conditions:
        scale = binding.scales[name]
        if name not in table.headers and isinstance(binding.fixed.get(name), float):
            conditions[name] = np.full(len(table.rows), binding.fixed[name])
            continue
        unit = unit_of_column(table, name) or scale.reported
        conditions[name] = units.conversion(unit, scale.quantity.unit)(table.numbers(name))
        for row in np.flatnonzero(~scale.quantity.domain.holds(conditions[name])).tolist():
            raise InputError(
                f"{table.place(row, name)}: {name} must be {scale.quantity.domain.value}. Correct the cell."
            )
    index = np.tile(part.index[0], (len(table.rows), 1))
    for name, labels in part.data.group_labels.items():
        column, header = part.model.estimated.index(name), str(binding.spec.models[binding.label].parameters[name].per)
        places = dict(zip(labels.tolist(), part.index[:, column], strict=True))
        for row, label in enumerate(table.text(header)):
            if label not in places:
                raise InputError(
                    f"{table.place(row, header)}: no {name} was fitted for '{label}'. {suggest(label, places)}"
                )
            index[row, column] = places[label]
    return conditions, index


def predictions_of(binding: Binding, reading: Reading, misfit: Misfit, table: Table | None) -> Predictions:
    fit, part, responses = reading.fit, misfit.part, misfit.part.data.responses
    conditions, index = _rows_of(table, binding, misfit) if table else (dict(part.data.conditions), part.index)
    outward = [binding.scales[name].to_reported for name in responses]
    reported = np.array([each.scale for each in outward]), np.array([each.offset for each in outward])
    rows = fit.values[index], fit.problem.coordinates.scale(fit.values)[index], conditions
    forecast, status = forecast_rows(part.model, planned_noise(binding, misfit), reported, rows, effort(fit.problem))

    with np.errstate(all="ignore"):
        gradients = forecast.slopes @ np.eye(len(fit.values))[index]
        error = fit.uncertainty.error_of(gradients) if fit.converged else np.full(forecast.sd.shape, np.nan)
        sd = np.asarray(forecast.sd)
        if table is None and binding.spec.noise.planned is None and not part.noise.inputs and part.noise.testable:
            sd = np.where(part.data.count > 0, np.sqrt(misfit.stated_variance * misfit.factors) * reported[0], sd)
        value, new = forecast.prediction, np.hypot(error, sd)
        bands = [value, error, value - reading.reach * error, value + reading.reach * error, sd]
        stacked = np.stack([*bands, value - reading.reach * new, value + reading.reach * new], axis=-1)
    stacked[status != Status.OK] = np.nan
    shown = {name: units.as_typed(binding.scales[name].to_reported(each)) for name, each in conditions.items()}
    results = [
        PredictedRow(
            {name: each[row] for name, each in shown.items()},
            {name: Band(*map(finite, band)) for name, band in zip(responses, stacked[row], strict=True)},
        )
        for row in range(len(index))
    ]
    numbers = (table or part.data).row_numbers
    notices = [
        Notice(
            each.label, f"There is no prediction for row {listing(numbers[status == each])}, because {each.meaning}."
        )
        for each in map(Status, np.unique(status[status != Status.OK]))
    ]
    notices += binding.model.remarks(
        {**conditions, **dict(zip(responses, ((value - reported[1]) / reported[0]).T, strict=True))}
    )
    return Predictions(results, {name: binding.scales[name].reported for name in (*conditions, *responses)}, notices)


def predict(
    study: StudyLike, at: str | os.PathLike[str] | Mapping[str, Any] | None = None, *, progress: Progress = silent
) -> PredictionResult:
    """Each fitted model's predictions with their bands, for the rows of the data or of `at`.

    `at` is a CSV file, a mapping or a pandas frame, whose columns are named for the inputs and are in
    the units that results report. An input that it lacks comes from the study's conditions.
    """
    contents, table = contents_of(study), None
    if isinstance(at, str | os.PathLike):
        table = read_table(Path(at), {name for each in contents.bindings.values() for name in each.model.inputs})
    elif at is not None:
        table = Table.from_columns(at, "at")
    if table and not table.rows:
        raise InputError(f"{table.source} has no rows. Add the conditions to predict at.")
    fits, models = usable_fits(contents, progress), {}
    for label, entry in contents.entries.items():
        fit = fits.estimates[label]
        if fit.failed:
            models[label] = Predictions([], {}, [failure(fit)])
            continue
        # A collapsed model has the curve, and so the bands, of its limit.
        reading = Reading(fit.limit[1] if fit.limit else fit, fits.posed[label].scales, contents.spec.fit)
        for (part, binding), misfit in zip(entry.bindings.items(), reading.fit.descent.misfits, strict=True):
            found = predictions_of(binding, reading, misfit, table)
            found.warnings.extend(shaky_ground(label, fit))
            if fits.standings[label].adequate is False:
                found.warnings.append(Notice("rejected", f"The data reject {label}, so its bands mean little."))
            models[f"{label}.{part}" if part else label] = found
    return PredictionResult(models, contents.spec.fit.confidence, contents.notices(contents.entries))
