"""The verb `predict`: the fitted curves with their bands."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from adsorb_jax.data.reading import read_table
from adsorb_jax.data.table import Table
from adsorb_jax.errors import InputError, Notice, listing, suggest
from adsorb_jax.estimation.residuals import Residuals
from adsorb_jax.execution.devices import on_its_device
from adsorb_jax.execution.progress import Progress, silent, tells_of_compiling
from adsorb_jax.model import units
from adsorb_jax.model.extended import profiles_of
from adsorb_jax.model.profiles import LOGGED_RUN
from adsorb_jax.numerics.status import Status
from adsorb_jax.planning.predictor import predict_rows
from adsorb_jax.results.fit import Band, PredictedRow, PredictionResult, Predictions
from adsorb_jax.results.parameters import FitSummary, finite
from adsorb_jax.study.fits import failure, fit_warnings
from adsorb_jax.study.loading import StudyLike, contents_of
from adsorb_jax.study.noise import planned_noise
from adsorb_jax.study.roles import Binding
from adsorb_jax.study.sheet import unit_of_column
from adsorb_jax.study.study import usable_fits


def _rows_of(table: Table, binding: Binding, misfit: Residuals) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The conditions and the parameter index of each row of `at`."""
    part, conditions = misfit.part, {}
    whole = {name: form.name for form in profiles_of(binding.model) for name in form.levels}
    for name in part.data.conditions:
        scale, header = binding.scales[name], name if name in table.headers else whole.get(name, name)
        if name == LOGGED_RUN.name and name not in table.headers:
            continue
        if name in whole and header not in table.headers and LOGGED_RUN.name in table.headers:
            conditions[name] = np.full(len(table.rows), part.data.conditions[name][0])
            continue
        if header not in table.headers and isinstance(binding.fixed.get(name), float):
            conditions[name] = np.full(len(table.rows), binding.fixed[name])
            continue
        unit = unit_of_column(table, header) or scale.reported
        conditions[name] = units.conversion(unit, scale.quantity.unit)(table.numbers(header))
        for row in np.flatnonzero(~scale.quantity.domain.holds(conditions[name])).tolist():
            raise InputError(
                f"{table.place(row, header)}: {name} must be {scale.quantity.domain.value}. Correct the cell."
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


def predictions_of(binding: Binding, reading: FitSummary, misfit: Residuals, table: Table | None) -> Predictions:
    fit, part, responses = reading.fit, misfit.part, misfit.part.data.responses
    conditions, index = _rows_of(table, binding, misfit) if table else (dict(part.data.conditions), part.index)
    outward = [binding.scales[name].to_reported for name in responses]
    reported = np.array([each.scale for each in outward]), np.array([each.offset for each in outward])
    rows = fit.values[index], fit.problem.transform.scale(fit.values)[index], conditions
    forecast, status = predict_rows(part.model, planned_noise(binding, misfit), reported, *rows)

    with np.errstate(all="ignore"):
        gradients = forecast.jacobian @ np.eye(len(fit.values))[index]
        error = fit.uncertainty.error_of(gradients) if fit.converged else np.full(forecast.sd.shape, np.nan)
        sd = np.asarray(forecast.sd)
        if table is None and binding.spec.noise.planned is None and not part.noise.inputs and part.noise.testable:
            sd = np.where(part.data.count > 0, np.sqrt(misfit.stated_variance * misfit.factors) * reported[0], sd)
        value, new = forecast.prediction, np.hypot(error, sd)
        bands = [value, error, value - reading.critical_value * error, value + reading.critical_value * error, sd]
        stacked = np.stack(
            [*bands, value - reading.critical_value * new, value + reading.critical_value * new], axis=-1
        )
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
    notices += binding.model.check_predictions(
        {**conditions, **dict(zip(responses, ((value - reported[1]) / reported[0]).T, strict=True))}
    )
    return Predictions(results, {name: binding.scales[name].reported for name in (*conditions, *responses)}, notices)


@tells_of_compiling
@on_its_device
def predict(
    study: StudyLike, at: str | os.PathLike[str] | Mapping[str, Any] | None = None, *, progress: Progress = silent
) -> PredictionResult:
    """Each fitted model's predictions with their bands, for the rows of the data or of `at`.

    Args:
        study: A `Study`, the path of a study file or of a table, or a mapping with a study file's keys.
        at: A CSV file, a mapping or a pandas frame, whose columns are named for the inputs and are in the units that
            results report. An input that it lacks comes from the study's conditions.
        progress: A function of (task, done, total), which is told how the work goes.

    Returns:
        A `PredictionResult`.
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
        reading = FitSummary(fit.limit[1] if fit.limit else fit, fits.problems[label].scales, contents.spec.fit)
        for (part, binding), misfit in zip(
            entry.bindings.items(), reading.fit.local_fit.residuals_by_part, strict=True
        ):
            found = predictions_of(binding, reading, misfit, table)
            found.warnings.extend(fit_warnings(label, fit))
            if fits.standings[label].rank.adequate is False:
                found.warnings.append(Notice("rejected", f"The data reject {label}, so its bands mean little."))
            models[f"{label}.{part}" if part else label] = found
    return PredictionResult(models, contents.spec.fit.confidence, contents.notices(contents.entries))
