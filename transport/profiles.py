"""Concentration and loading inside a particle."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

import adsorb_jax as aj
from adsorb_jax.toolkit import AnalysisContext, AnalysisOutput, Notice, ResultTable, StudyModel, Values
from transport.batch_diffusion import BatchDiffusion, diffusion_subjects


class Profiles(NamedTuple):
    """All NaN if the solve fails. A mean over the particle is `c @ volumes`."""

    position: Float[Array, " cells"]  # r/R
    volumes: Float[Array, " cells"]  # shares of the particle
    c: Float[Array, "times cells"]
    q: Float[Array, "times cells"]


@jax.jit
def _profiles(model: BatchDiffusion, values: Values) -> Profiles:
    system, constants, states, _, status, c0 = model.march(values, aj.Accuracy.FULL, keeps_profile=True)
    c, q, _ = system.contents(states, constants, jnp.zeros_like(states))
    begun = ((values["time"] > 0) & (c0 > 0))[:, None]
    allowed = jnp.array([jnp.all(model.inputs[name].domain.holds(each)) for name, each in values.items()]).all()
    sound = allowed & (status == aj.Status.OK.value)
    c, q = (jnp.where(sound, jnp.where(begun, each[: system.cells].T, 0.0), jnp.nan) for each in (c, q))
    return Profiles(jnp.asarray(system.mesh.nodes), jnp.asarray(system.mesh.volumes), c, q)


def particle_profiles(model: aj.AbstractModel, **values: ArrayLike) -> Profiles:
    """The pore liquid's c and the solid's q across a particle, for one run of a `batch_diffusion` model."""
    if not isinstance(model, BatchDiffusion):
        raise aj.InputError("Only a batch_diffusion model has profiles.")
    needed = [name for name, each in model.inputs.items() if not each.optional]
    if not set(needed) <= set(values) <= set(model.inputs):
        raise aj.InputError(f"Profiles need exactly these inputs: {', '.join(needed)}.")
    arrays = {name: jnp.asarray(value, float) for name, value in values.items()}
    for name in (name for name, each in arrays.items() if each.ndim > (name == "time")):
        raise aj.InputError(f"Profiles are for one run, but {name} has the shape {arrays[name].shape}. Use jax.vmap.")
    return _profiles(model, arrays | {"time": jnp.atleast_1d(arrays["time"])})


def _table(subject: StudyModel, number: int, times: np.ndarray, found: Profiles) -> ResultTable:
    (shown, time_unit), (c, c_unit) = subject.reported("time", times), subject.reported("c0", np.asarray(found.c))
    q, q_unit = subject.reported("q", np.asarray(found.q))
    rows: list[dict[str, float | str | None]] = [
        {"time": float(time), "position": position, "c": float(c[sample, cell]), "q": float(q[sample, cell])}
        for sample, time in enumerate(shown)
        for cell, position in enumerate(found.position.tolist())
    ]
    title = f"{subject.label}, run {number}: from the centre (position 0) to the surface (1)"
    return ResultTable(title, rows, {"time": time_unit, "c": c_unit, "q": q_unit})


def tabulate_profiles(case: AnalysisContext) -> AnalysisOutput:
    """Concentration and loading inside the particles, at each run's sample times."""
    wanted = case.settings(time=[])["time"]
    if not all(type(each) in (int, float) and 0 <= each < np.inf for each in wanted):
        raise aj.InputError(f"analysis.particle_profiles.time must list minutes from zero up, not {wanted}.")
    tables, notices = {}, []
    for subject in diffusion_subjects(case):
        for number, run in enumerate(subject.predictions(), start=1):
            times = np.unique(np.array(wanted, float) if wanted else run["time"])
            found = particle_profiles(
                subject.model, **{n: run[n] for n in subject.model.inputs if n in run} | {"time": times}
            )
            if np.isnan(found.c).any():
                notices.append(Notice("solver_failed", f"{subject.label}, run {number} could not be solved."))
            else:
                tables[f"{subject.label}[{number}]"] = _table(subject, number, times, found)
    if not tables:
        raise aj.ComputationError(f"No profile could be computed. {notices[0].message} `simulate` says why.")
    return AnalysisOutput(tables, notices)
