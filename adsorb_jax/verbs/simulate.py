"""The verb `simulate`."""

import numpy as np

from adsorb_jax.errors import ComputationError, Notice, listing
from adsorb_jax.estimation.prediction import evaluate, mesh_notices, prepare_mesh_check
from adsorb_jax.execution.devices import on_its_device
from adsorb_jax.execution.progress import Progress, silent, tells_of_compiling
from adsorb_jax.model.bound import BoundModel
from adsorb_jax.model.units import as_typed
from adsorb_jax.numerics.status import Status
from adsorb_jax.results.fit import Simulation, SimulationResult
from adsorb_jax.study.datasets import unmeasured_rows
from adsorb_jax.study.loading import StudyLike, contents_of
from adsorb_jax.study.roles import Binding


def _simulate(binding: Binding) -> Simulation:
    parameters = np.array(binding.given_values("`simulate`"), dtype=float)
    data = unmeasured_rows(binding, binding.sheet)
    model = BoundModel(binding.model, binding.estimated, tuple(binding.model.responses))
    values = np.tile(parameters, (len(data.row_numbers), 1))
    prepare_mesh_check(model, values, data)
    predicted, status = evaluate(model, values, data)
    mesh = mesh_notices(model, values, data, predicted)

    columns = {**data.conditions, **dict(zip(model.measured, predicted.T, strict=True))}
    reported = {name: binding.scales[name].to_reported(values).tolist() for name, values in columns.items()}
    for name in data.conditions:
        reported[name] = as_typed(reported[name])
    rows = [
        {name: None if np.isnan(value) else value for name, value in zip(reported, row, strict=True)}
        for row in zip(*reported.values(), strict=True)
    ]
    notices = []
    for failure in map(Status, np.unique(status[status != Status.OK])):
        where = f"{data.source}, row {listing(data.row_numbers[status == failure])}"
        notices.append(Notice(failure.label, f"{where}: there is no prediction, because {failure.meaning}."))
    notices += binding.model.check_predictions(columns)
    units = {name: binding.scales[name].reported for name in columns}
    return Simulation(binding.model.equation, list(model.measured), rows, units, notices + mesh)


@tells_of_compiling
@on_its_device
def simulate(study: StudyLike, *, progress: Progress = silent) -> SimulationResult:
    """Predict each row of the data at the given parameter values. The responses need not be there.

    Args:
        study: A `Study`, the path of a study file or of a table, or a mapping with a study file's keys.
        progress: A function of (task, done, total), which is told how the work goes.

    Returns:
        A `SimulationResult`.
    """
    contents = contents_of(study)
    models: dict[str, Simulation] = {}
    for label, binding in contents.bindings.items():
        progress("Simulating", len(models), len(contents.bindings))
        models[label] = _simulate(binding)
    progress("Simulating", len(models), len(models))
    if all(row[each.responses[0]] is None for each in models.values() for row in each.rows):
        raise ComputationError(f"Nothing could be predicted. {next(iter(models.values())).warnings[0].message}")
    return SimulationResult(models, contents.notices(contents.entries))
