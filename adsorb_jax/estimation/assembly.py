"""From a problem and its weights to the objective."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from adsorb_jax.estimation.objective import Objective, Term, VarianceLaw
from adsorb_jax.estimation.problem import Parameter, Part, Problem, priors_of, transform_of
from adsorb_jax.estimation.residuals import Weighting


def _input_errors(part: Part, scale: float) -> tuple[np.ndarray, ...]:
    """An input that varies within a run has an error for each sample; any other has one."""
    if part.noise.inputs is None:
        return ()
    runs, sds = part.runs, [part.noise.inputs.sd[name] for name in part.model.erring]
    widths = [runs.shape[1] if name in runs.varying else 1 for name in part.model.erring]
    units = np.split(np.eye(sum(widths)), np.cumsum(widths)[:-1])
    return tuple(scale * sd[runs.row_of_slot[:, : len(unit)], None] * unit for sd, unit in zip(sds, units, strict=True))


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
    return Term(
        part.model,
        runs.conditions(part.data),
        runs.pack(part.data.mean),
        weighting.whitener,
        None if problem.plain_part else runs.by_run(part.index),
        _input_errors(part, weighting.input_scale),
        law,
        part.has_errors_in_variables and not problem.ignores_input_errors,
        problem.loose,
    )


def objective_of(parameters: Sequence[Parameter], terms: Sequence[Term]) -> Objective:
    return Objective(tuple(terms), transform_of(parameters), *priors_of(parameters))


def assemble(problem: Problem, weights: Sequence[Weighting]) -> Objective:
    return objective_of(problem.parameters, [term(problem, *both) for both in zip(problem.parts, weights, strict=True)])
