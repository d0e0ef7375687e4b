"""The best runs in a design space: screen loosely, then decide tightly."""

import numpy as np

from adsorb_jax.errors import InputError
from adsorb_jax.execution.progress import Progress
from adsorb_jax.planning.batches import Batches
from adsorb_jax.planning.plan import Plan
from adsorb_jax.planning.polishing import Proposal, polish
from adsorb_jax.planning.screening import screen
from adsorb_jax.planning.space import Space

_PROBES_FOR_ONE_RANGE = 2048
_PROBES_FOR_MORE = 16384
_DYNAMIC_SHARE = 16  # a dynamic model's candidate costs an integration, so it gets fewer
_MOST_PROBES = 4_000_000
_SAME_DESIGN = 1e-2  # of each range


def _same(space: Space, first: Proposal, second: Proposal) -> bool:
    listed = [index for index in range(len(space.variables)) if index not in space.ranges]
    near = np.abs(space.to_unit(first.runs)[:, None] - space.to_unit(second.runs)[None]).max(axis=-1) < _SAME_DESIGN
    near &= (first.runs[:, None, listed] == second.runs[None, :, listed]).all(axis=-1)
    return bool(near.any(axis=0).all() and near.any(axis=1).all())


def search(plan: Plan, space: Space, runs: int, seed: int, progress: Progress) -> list[Proposal]:
    """The distinct local maxima found for every contest, best first. Singular designs are left out."""
    budget = _PROBES_FOR_ONE_RANGE if len(space.ranges) == 1 else _PROBES_FOR_MORE
    grid = space.probes(budget // _DYNAMIC_SHARE if plan.dynamic else budget)
    if grid.size > _MOST_PROBES:
        raise InputError(
            f"design.space needs {grid.size:,} candidates, and `design` holds at most {_MOST_PROBES:,}. "
            "Replace long lists by ranges, or use `sweep`."
        )
    batches = Batches(plan, space)
    distinct: list[Proposal] = []
    for proposal in polish(batches, screen(batches, grid, runs, seed, progress), progress):
        rivals = (each for each in distinct if each.contest == proposal.contest)
        if proposal.regular and not any(_same(space, proposal, each) for each in rivals):
            distinct.append(proposal)
    return distinct
