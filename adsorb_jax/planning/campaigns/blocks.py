"""Many campaigns as blocks with random numbers of their own, so that it does not matter where each is rehearsed."""

import dataclasses
from collections.abc import Callable, Mapping
from itertools import count
from typing import NamedTuple

import numpy as np

from adsorb_jax.execution.progress import Progress
from adsorb_jax.execution.workers import Workers
from adsorb_jax.planning.campaigns.simulation import CampaignProgress, CampaignSetup, CampaignSimulation, Strategy

_CAMPAIGNS, _DYNAMIC_CAMPAIGNS = 1024, 256


class Rehearsed(NamedTuple):
    """`unsolved` is a campaign whose truth could be solved for none of the first runs. There are then no tallies."""

    tallies: dict[str, list[CampaignProgress]]
    unsolved: int | None = None


def _rehearse_block(
    job: tuple[CampaignSetup, Mapping[str, Strategy]], rows: range, advance: Callable[[], None] = lambda: None
) -> Rehearsed:
    world, strategies = job
    own = dataclasses.replace(world, truth=world.truth[rows], true_values=[each[rows] for each in world.true_values])
    rehearsal = CampaignSimulation(own, rows.start)
    if len(world.start) and (lost := rehearsal.without_data()).any():
        return Rehearsed({}, rows[int(np.argmax(lost))])
    return Rehearsed({name: rehearsal.run(each, advance) for name, each in strategies.items()})


def rehearse(
    world: CampaignSetup, strategies: Mapping[str, Strategy], cluster: Workers | None, progress: Progress
) -> Rehearsed:
    """Without a cluster the blocks go in turn, each with all the cores, and progress is told at every step."""
    size = _DYNAMIC_CAMPAIGNS if any(each.dynamic for each in world.fitters) else _CAMPAIGNS
    blocks = [range(len(world.truth))[start : start + size] for start in range(0, len(world.truth), size)]
    steps = len(blocks) * (1 if cluster else len(strategies) * (world.max_runs - len(world.start)))
    job, done, found = (world, strategies), count(1), {}

    def advance() -> None:
        progress("Rehearsing", next(done), steps)

    progress("Rehearsing", 0, steps)
    here = ((rows, _rehearse_block(job, rows, advance)) for rows in blocks)
    for rows, block in cluster.map(_rehearse_block, job, ((rows, rows) for rows in blocks)) if cluster else here:
        if block.unsolved is not None:
            return block
        found[rows] = block.tallies
        if cluster:
            advance()

    def joined(stage: tuple[CampaignProgress, ...]) -> CampaignProgress:
        runs, outcomes, errors = zip(*stage, strict=True)
        return CampaignProgress(runs[0], np.concatenate(outcomes), np.concatenate(errors))

    return Rehearsed({n: list(map(joined, zip(*(found[rows][n] for rows in blocks), strict=True))) for n in strategies})
