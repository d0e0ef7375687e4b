"""The verb `design`, and the pure scoring function beneath it."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from adsorb_jax.errors import ComputationError, InputError, Notice, listing
from adsorb_jax.execution.progress import Progress, silent
from adsorb_jax.numerics.status import Accuracy
from adsorb_jax.planning.polishing import Proposal
from adsorb_jax.planning.search import search
from adsorb_jax.study.contents import Contents
from adsorb_jax.study.design_results import DesignResult, RunnerUp
from adsorb_jax.study.loading import StudyLike, contents_of
from adsorb_jax.study.recipe import recipes
from adsorb_jax.study.setup import Setup, set_up

_MOST_RUNNERS_UP_FOR_ONE_MODEL = 3
_STEEP = 100.0


def _search(contents: Contents, setup: Setup, progress: Progress) -> list[Proposal]:
    """With no data and no count given, runs are added until the parameters are identifiable."""
    asked = contents.spec.design.runs
    counts = [asked or 1]
    if asked is None and contents.sheet is None:
        counts = list(range(setup.fewest_runs(), max(len(each.parameters) for each in setup.bindings) + 1))
    for count in counts:
        if proposals := search(setup.plan, setup.space, count, contents.spec.seed, progress):
            return proposals
    binding = setup.bindings[0]
    raise ComputationError(
        f"With runs = {counts[-1]}, no design in [design.space] identifies {listing(binding.estimated)} of "
        f"{binding.label}. Raise `runs`, widen the space, or give the parameters priors with `sd`."
    )


def _runaway(best: Proposal) -> list[Notice]:
    if best.steepness < _STEEP * (abs(best.value) if len(best.contest) > 1 else 1.0):
        return []
    message = (
        "The criterion has no maximum here: it keeps rising towards conditions where the model or the noise "
        "breaks down, so this is no run to make. Narrow [design.space], or give the noise an `sd`."
    )
    return [Notice("no_maximum", message)]


def _outlook(setup: Setup, proposals: list[Proposal]) -> list[Notice]:
    """Buzzi-Ferraris's rule: a gap smaller than its own standard deviation in each measurement is lost in it."""
    plan = setup.plan
    if plan.criterion.models_compared == 1:
        return []
    weights = [float(plan.criterion.weight([plan.beliefs[m] for m in each.contest])) for each in proposals]
    plain = [each.value / weight if weight else 0.0 for each, weight in zip(proposals, weights, strict=True)]
    needed = proposals[0].forecasts[0].prediction.size
    if plain[0] >= needed:
        return []
    if max(plain) >= needed:
        pair = " and ".join(setup.pair(proposals[int(np.argmax(plain))].contest) or ())
        message = (
            f"This run is unlikely to tell its pair apart ({plain[0]:.3g} before weighting; it takes {needed}). "
            f"The less probable {pair} could be ({max(plain):.3g}): set z = 0 to aim at them."
        )
        return [Notice("weak_pair", message)]
    message = (
        f"Discrimination looks hopeless: nowhere in the design space do two models differ by more than the "
        f"uncertainty of their difference (the best unweighted value is {max(plain):.3g}, and it takes {needed}). "
        "Widen the space, lower the noise, or accept the simplest adequate model."
    )
    return [Notice("discrimination_hopeless", message)]


def design(study: StudyLike, *, progress: Progress = silent) -> DesignResult:
    """Propose the next runs from the fits or, with no data, the first runs from the given values."""
    contents = contents_of(study)
    setup = set_up(contents, progress)
    proposals = _search(contents, setup, progress)
    best, *others = proposals
    if setup.pair(best.contest):
        best_of_pair = {each.contest: each for each in reversed(proposals)}
        others = [each for each in others if best_of_pair[each.contest] is each]
    else:
        others = others[:_MOST_RUNNERS_UP_FOR_ONE_MODEL]
    runs = recipes(setup, best)
    measured = setup.plan.forecasters[0].model.measured
    return DesignResult(
        criterion=setup.plan.criterion.name,
        value=best.value,
        pair=setup.pair(best.contest),
        models=setup.labels,
        runs=runs,
        units={name: setup.scales[name].planned for name in runs[0].conditions},
        response_units={name: setup.scales[name].reported for name in measured},
        efficiency_bound=None,
        runners_up=[RunnerUp(each.value, setup.pair(each.contest), recipes(setup, each)) for each in others],
        warnings=setup.notices + _runaway(best) + _outlook(setup, proposals),
    )


def scorer(study: StudyLike) -> Callable[..., Float[Array, "..."]]:
    """The study's criterion for one more run, as a pure function of the design variables.

    It takes them by keyword in the units of a recipe, broadcasts them, and works under `jit`, `vmap`
    and `grad`. Where a candidate cannot be scored the value is NaN.
    """
    setup = set_up(contents_of(study), silent)
    names = list(setup.space.variables)

    def one(*values: Array) -> Array:
        return setup.plan.score(dict(zip(names, values, strict=True)), Accuracy.FULL).value

    def score(**candidate: ArrayLike) -> Float[Array, "..."]:
        if set(candidate) != set(names):
            raise InputError(f"The scorer takes {listing(names)}, but was given {listing(candidate) or 'nothing'}.")
        return jnp.vectorize(one)(*(jnp.asarray(candidate[name], dtype=float) for name in names))

    return score
