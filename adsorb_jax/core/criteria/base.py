"""What every criterion gives, and what it says of itself."""

import abc
import math
from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import Any, ClassVar, Literal, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from adsorb_jax.core.criteria.inputs import DesignWeights, PriorInformation, RunPrediction

Scalar = Float[Array, ""]
ModelSet = tuple[int, ...]  # the models that are scored together
Runs = Sequence[RunPrediction]  # by model, with the runs on the first axis
Priors = Sequence[PriorInformation]
TargetKind = Literal["parameters", "quantities", "predictions", "mean_prediction"]


class Score(NamedTuple):
    """`smoothed` has no kink, and is never below `value`. A value that is not `regular` is never reported."""

    value: Scalar
    smoothed: Scalar
    regular: Bool[Array, ""]
    parts: tuple[Scalar, ...] = ()  # of a compromise

    @classmethod
    def smooth(cls, value: Scalar, regular: ArrayLike = True) -> "Score":
        return cls(value, value, jnp.asarray(regular))


class AbstractCriterion(eqx.Module):
    """A design criterion. Searches ask it what it needs and what holds of it, and never which one it is."""

    discriminates: ClassVar[bool] = False  # it needs rival models
    improves_one_model: ClassVar[bool] = False  # the first of a model set
    needs_covariances: ClassVar[bool] = False  # of the rivals' parameters, before the runs
    uses_sensitivities: ClassVar[bool] = True
    refits_rivals: ClassVar[bool] = False  # to the first model's predictions
    needs_draws: ClassVar[bool] = False  # of the parameters, over which it takes its own mean

    @abc.abstractmethod
    def score(self, runs: Runs, priors: Priors, design: DesignWeights) -> Score:
        """Score one design, from each model of a set."""

    @abc.abstractmethod
    def log_efficiency(self, value: Scalar) -> Scalar:
        """The value on the scale of ln efficiency: designs that differ by ln 2 differ like n and 2n runs."""

    @abc.abstractmethod
    def model_sets(self, models: int) -> list[ModelSet]:
        """The sets that it scores, of this many models. A design's value is that of its best set."""

    def rivals(self, model_set: ModelSet) -> ModelSet:
        """The members of a set that are to be told apart."""
        return model_set if self.discriminates else ()

    @property
    def precision_criterion(self) -> Any:
        """The `AbstractPrecision` that this is or holds, or None."""
        return None

    def with_targets(self, jacobian: Any) -> Self:
        """With the Jacobian, by the first model's parameters, of what its precision criterion is to judge."""
        return self

    def for_responses(self, in_one_unit: bool, variance: float | None) -> Self:
        """For responses that are in one unit or not, and that all have this variance, if they do."""
        return self

    @property
    def concave(self) -> bool:
        """In the weights, so that the equivalence theorem holds."""
        return False

    @property
    def kinked(self) -> bool:
        """Whether the smoothed value differs from the value."""
        return False

    @property
    def additive(self) -> bool:
        """Whether runs count only through their information, so that a prior can stand in for them."""
        return False

    @property
    def partial(self) -> bool:
        """Whether the best design may leave some parameters of its first model unidentifiable."""
        return False

    @property
    def has_efficiency(self) -> bool:
        """Whether `log_efficiency` means what it says, and does not merely rise with the value."""
        return True


def one_more_run(
    criterion: AbstractCriterion,
    priors: Priors,
    held: Runs,
    weights: Array,
    design: Callable[[Runs, Array], DesignWeights],
) -> Callable[[Runs, Array], Score]:
    """A function from one more run and its weight to the score of the `held` runs with it."""
    if criterion.additive and len(weights):
        so_far = design(held, weights)

        def informed(factor: Array, runs: RunPrediction) -> Array:
            return so_far.updated(factor, so_far.weighted_sensitivity(runs)).factor

        (prior,), (runs,) = priors, held
        update = jax.vmap(informed, in_axes=(0, 1)) if np.ndim(prior.factor) == 3 else informed
        priors = [prior._replace(factor=update(jnp.asarray(prior.factor), runs))]
        held, weights = jax.tree.map(itemgetter(np.s_[:0]), (held, weights))

    def score(added: Runs, weight: Array) -> Score:
        runs = jax.tree.map(lambda old, new: jnp.concatenate([old, new[None]]), held, added)
        return criterion.score(runs, priors, design(runs, jnp.append(weights, weight)))

    return score


def soft_minimum(values: Float[Array, " values"], width: Scalar) -> Scalar:
    """Concave and rising in each value, and above the least by at most `width` ln n."""
    least, width = jax.lax.stop_gradient((values.min(), width))
    return least - width * (jax.nn.logsumexp((least - values) / width) - math.log(len(values)))
