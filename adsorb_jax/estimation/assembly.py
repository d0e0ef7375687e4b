"""From a problem and its weights to the JAX objective."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from adsorb_jax.estimation.objective import Objective, Term, VarianceLaw
from adsorb_jax.estimation.problem import Part, Problem
from adsorb_jax.estimation.residuals import Weighting
from adsorb_jax.execution.programs import Effort

_MOST_ROWS_COMPILED_QUICKLY = 256


def effort(problem: Problem) -> Effort:
    models = [part.model.model for part in problem.parts]
    if any(each.iterative for each in models):
        return Effort.THOROUGH
    if any(each.axis for each in models):
        return Effort.MODERATE
    small = all(len(part.data.mean) <= _MOST_ROWS_COMPILED_QUICKLY for part in problem.parts)
    return Effort.QUICK if small else Effort.THOROUGH


def _input_errors(part: Part, scale: float) -> dict[str, Any]:
    """An input that varies within a run has an error for each sample; any other has one."""
    if part.noise.inputs is None:
        return {}
    runs, sds = part.runs, part.noise.inputs.sd
    widths = [runs.shape[1] if name in runs.varying else 1 for name in sds]
    errors = {}
    for (name, sd), unit in zip(sds.items(), np.split(np.eye(sum(widths)), np.cumsum(widths)[:-1]), strict=True):
        by_sample = scale * sd[runs.row_of_slot[:, : len(unit)], None] * unit
        errors[name] = by_sample if name in runs.varying else by_sample[:, 0]
    return errors


def variance_law(
    part: Part, formulas: Sequence[str], index: Mapping[str, int], known: Mapping[str, Any], scatter: np.ndarray
) -> VarianceLaw:
    """`known` holds numbers, or a value for each row."""
    runs, data = part.runs, part.data
    everything = {**data.conditions, **part.noise.constants, **known}
    by_slot: Any = {name: (each + np.zeros(len(data.mean)))[runs.row_of_slot] for name, each in everything.items()}
    packed: Any = runs.pack(data.count), runs.pack(scatter)
    return VarianceLaw(tuple(zip(data.responses, formulas, strict=True)), dict(index), by_slot, *packed)


def term(problem: Problem, part: Part, weighting: Weighting, law: VarianceLaw | None = None) -> Term:
    runs = part.runs
    if part.noise_index and law is None:
        law = variance_law(part, part.noise.formulas, part.noise_index, {}, part.data.scatter)
    arrays: Any = (
        runs.conditions(part.data),
        runs.pack(part.data.mean),
        weighting.whitener,
        None if problem.plain_part else runs.by_run(part.index),
        _input_errors(part, weighting.input_scale),
    )
    conditions, observed, whitener, index, errors = arrays
    return Term(
        part.model, conditions, observed, whitener, index, errors, law, part.has_errors_in_variables, problem.loose
    )


def objective_of(problem: Problem, terms: Sequence[Term]) -> Objective:
    coordinates = problem.coordinates
    arrays: Any = coordinates.logarithmic, coordinates.prior_mean, coordinates.prior_weight
    return Objective(tuple(terms), *arrays)


def assemble(problem: Problem, weights: Sequence[Weighting]) -> Objective:
    return objective_of(problem, [term(problem, *both) for both in zip(problem.parts, weights, strict=True)])
