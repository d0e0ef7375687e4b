"""Which search a study asks for, and the designs that are set beside its result."""

import math
from dataclasses import dataclass

import numpy as np

from adsorb_jax.errors import InputError
from adsorb_jax.execution.progress import Progress, silent
from adsorb_jax.planning.candidates import CandidateSet
from adsorb_jax.planning.continuous import apportion
from adsorb_jax.planning.evaluation import Design, Proposal
from adsorb_jax.planning.search import continuous_designs, exact_designs, judged
from adsorb_jax.study.design.checks import nothing_found
from adsorb_jax.study.design.problem import StudyDesign
from adsorb_jax.study.schema.design import MOST_RUNS
from adsorb_jax.study.study import StudyContents


def costs(proposal: Proposal) -> np.ndarray | None:
    """Of making each run once."""
    cost = proposal.predictions[0].cost
    return None if cost is None else np.reshape(cost, (len(proposal.design.runs), -1))[:, 0]


@dataclass(frozen=True)
class Searcher:
    contents: StudyContents
    setup: StudyDesign

    def _within_budget(self, candidate_set: CandidateSet, budget: float, progress: Progress) -> list[Proposal]:
        """The continuous design says about how many runs the budget buys, and where to start."""
        section, seed = self.contents.spec.design, self.contents.spec.seed
        ideal = [] if candidate_set.space.samples else continuous_designs(candidate_set, budget, True, seed, progress)
        made = [each.design.weights / costs(each) / section.replicates for each in ideal[:1]]
        if isinstance(section.runs, int):
            counts = [section.runs]
        elif not made or made[0].sum() > MOST_RUNS:
            remedy = "Give `runs`" + (', or set runs = "continuous".' if made else ".")
            raise InputError(f"{self.contents.name}, design.budget: it is not clear how many runs to plan. {remedy}")
        else:
            fewest = 1 if self.setup.fits else self.setup.fewest_runs()
            counts = sorted({max(math.floor(made[0].sum()) + more, fewest) for more in (-1, 0, 1, 2)})
        found = []
        for count in counts:
            rounded = [np.repeat(ideal[0].design.runs, apportion(each, count), axis=0) for each in made]
            starts = [Design.exact(ideal[0].design.model_set, each) for each in rounded]
            found += exact_designs(candidate_set, count, seed, progress, starts)
        return sorted(found, key=lambda each: -each.log_efficiency)

    def __call__(self, candidate_set: CandidateSet, progress: Progress = silent) -> list[Proposal]:
        """Best first. With no data and no count given, runs are added until the parameters are identifiable."""
        section, seed, setup = self.contents.spec.design, self.contents.spec.seed, self.setup
        tried: object = section.runs or 1
        if section.runs == "continuous":
            total = section.budget or section.round_to or 1.0
            found = continuous_designs(candidate_set, float(total), section.budget is not None, seed, progress)
        elif section.budget is not None:
            found = self._within_budget(candidate_set, section.budget, progress)
        else:
            counts = range(int(section.runs or 1), int(section.runs or 1) + 1)
            if section.runs is None and setup.fits is None:
                most = max(len(each.parameters) for each in setup.models) + (setup.plan.criterion.refits_rivals)
                counts = range(setup.fewest_runs(), max(most, 1) + 1)
            searches = (exact_designs(candidate_set, count, seed, progress) for count in counts)
            found, tried = next(filter(None, searches), []), counts[-1]
        if not found:
            raise nothing_found(setup, tried)
        return found

    def rated(
        self, candidate_set: CandidateSet, runs: np.ndarray, weights: np.ndarray, best: Proposal
    ) -> tuple[Proposal, float]:
        """A design, and its efficiency beside the best of the same size: a continuous one, where that is proven."""
        found, total, seed = (
            judged(candidate_set, runs, weights, candidate_set.plan.model_sets),
            float(weights.sum()),
            self.contents.spec.seed,
        )
        if not found.regular or not candidate_set.plan.criterion.has_efficiency:
            return found, math.nan if found.regular else 0.0
        per_cost, cost = candidate_set.plan.budget is not None, costs(found)
        total = float(weights @ cost * candidate_set.plan.replicates) if per_cost and cost is not None else total
        weighed = self.contents.spec.design.runs == "continuous"
        if weighed and math.isclose(best.design.weights.sum(), total):
            ideal = [best]
        elif weighed or (candidate_set.plan.criterion.concave and not candidate_set.space.samples):
            ideal = continuous_designs(candidate_set, total, per_cost, seed, silent)
        else:
            ideal = exact_designs(candidate_set, min(max(round(float(weights.sum())), 1), MOST_RUNS), seed, silent)
        return found, math.exp(found.log_efficiency - (ideal or [found])[0].log_efficiency)
