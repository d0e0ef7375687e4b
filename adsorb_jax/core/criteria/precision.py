"""Criteria for precise estimates. Each judges C = H M⁻¹ Hᵀ, M being the information and H the targets' gradients.

See Atkinson, Donev and Tobias (2007), Optimum Experimental Designs, with SAS, chapter 10.
"""

import abc
import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from adsorb_jax.core.criteria.base import (
    AbstractCriterion,
    ModelSet,
    Priors,
    Runs,
    Scalar,
    Score,
    TargetKind,
    soft_minimum,
)
from adsorb_jax.core.criteria.inputs import DesignWeights, Factored
from adsorb_jax.core.information import Information, as_array
from adsorb_jax.errors import InputError
from adsorb_jax.numerics.arrays import require_double_precision

_RIDGE, _SAME_VALUE = 1e-7, 1e-6


def _as_rows(targets: Any) -> Any:
    if any(isinstance(each, str) for each in jax.tree.leaves(targets)):
        raise InputError("`targets` are rows of gradients, not names: [0, 1] picks the second of two parameters.")
    return None if targets is None else (rows := as_array(targets)).reshape(-1, rows.shape[-1] if rows.ndim else 1)


class AbstractPrecision(AbstractCriterion):
    """A function of one `Information`, to be maximised."""

    improves_one_model: ClassVar[bool] = True
    judges: ClassVar[TargetKind] = "quantities"  # what a study takes as its targets
    needs_targets: ClassVar[bool] = False

    targets: Any = eqx.field(default=None, converter=_as_rows)
    jacobian: Any = eqx.field(default=None, kw_only=True)  # of what `targets` combine, by the information's parameters

    @abc.abstractmethod
    def of_information(self, information: Factored, gradients: Array, design: DesignWeights) -> tuple[Scalar, Scalar]:
        """The value and the smoothed value, for targets with these gradients."""

    def gradients(self, parameters: int) -> Float[Any, "targets parameters"]:
        """H."""
        jacobian = np.eye(parameters) if self.jacobian is None else self.jacobian
        if self.targets is not None and self.targets.shape[1] != len(jacobian):
            raise InputError(
                f"The criterion's targets have {self.targets.shape[1]} columns, but there are {len(jacobian)} "
                "parameters. Give each target as its gradient: a row with a number for each parameter."
            )
        return jacobian if self.targets is None else self.targets @ jacobian

    def __call__(self, information: Information) -> Float[Array, "*batch"]:
        """The criterion's value for each `Information`: minus infinity where that leaves a target unidentifiable."""
        require_double_precision()
        gradients, design = jnp.asarray(self.gradients(information.factor.shape[-1])), DesignWeights(np.ones(0))

        def one(factor: Array) -> Scalar:
            whole = Information(factor)
            value = self.of_information(whole, gradients, design)[0]
            if len(gradients) >= len(factor):
                return jnp.where(whole.full_rank | jnp.isnan(factor).any(), value, -jnp.inf)
            # A target can be estimable from singular information. Its variance then does not depend on a small ridge.
            ridge = jnp.diag(jax.lax.stop_gradient(jnp.linalg.norm(factor, axis=0) + 1e-140))
            eased, firmer = (
                self.of_information(design.updated(factor, k * _RIDGE * ridge), gradients, design)[0] for k in (1, 2)
            )
            estimable = jnp.abs(self.log_efficiency(eased) - self.log_efficiency(firmer)) < _SAME_VALUE
            return jnp.where(whole.full_rank | jnp.isnan(factor).any(), value, jnp.where(estimable, eased, -jnp.inf))

        return jnp.vectorize(one, signature="(p,p)->()")(jnp.asarray(information.factor))

    def score(self, runs: Runs, priors: Priors, design: DesignWeights) -> Score:
        gradients = jnp.asarray(self.gradients(runs[0].sensitivity.shape[-1]))
        own = gradients.shape[1]
        rows = design.weighted_sensitivity(runs[0])[:, :own]
        information = design.updated(jnp.asarray(priors[0].factor)[:own, :own], rows)
        return Score(*self.of_information(information, gradients, design), information.full_rank)

    def log_efficiency(self, value: Scalar) -> Scalar:
        return -jnp.log(-value)

    def model_sets(self, models: int) -> list[ModelSet]:
        return [(0,)]

    @property
    def precision_criterion(self) -> Self:
        return self

    def with_targets(self, jacobian: Any) -> Self:
        return dataclasses.replace(self, jacobian=jacobian)

    @property
    def shape(self) -> tuple[int, ...]:
        """Of H, once the criterion has its targets."""
        return np.shape(self.targets if self.jacobian is None else type(self).gradients(self, 0))  # binding is slow

    @property
    def concave(self) -> bool:
        return True

    @property
    def additive(self) -> bool:
        return True

    @property
    def partial(self) -> bool:
        return len(shape := self.shape) == 2 and shape[0] < shape[1]


def _worst(variances: Float[Array, " targets"], design: DesignWeights) -> tuple[Scalar, Scalar]:
    return -variances.max(), soft_minimum(-variances, variances.max() / design.inverse_smoothing)


class DOptimality(AbstractPrecision):
    """ln det M: the smallest joint confidence region of all the parameters. It takes no targets."""

    judges: ClassVar[TargetKind] = "parameters"

    def __check_init__(self) -> None:
        if self.targets is not None:
            raise InputError("DOptimality judges all the parameters. For some of them, use DsOptimality(targets).")

    def of_information(self, information: Factored, gradients: Array, design: DesignWeights) -> tuple[Scalar, Scalar]:
        # Each target is one parameter, in another unit.
        value = information.floored_logdet - 2 * jnp.sum(jnp.log(jnp.abs(gradients.sum(axis=1))))
        return value, value

    def log_efficiency(self, value: Scalar) -> Scalar:
        return value / self.shape[-1]


class DsOptimality(AbstractPrecision):
    """-ln det C: the smallest joint region of some parameters, or of functions of them, whatever the others are.

    Attributes:
        targets: H, of shape (targets, parameters). Rows of the identity pick single parameters.
    """

    needs_targets: ClassVar[bool] = True

    def of_information(self, information: Factored, gradients: Array, design: DesignWeights) -> tuple[Scalar, Scalar]:
        value = -design.updated(jnp.zeros(2 * gradients.shape[:1]), information.whiten(gradients).T).floored_logdet
        return value, value

    def log_efficiency(self, value: Scalar) -> Scalar:
        return value / self.shape[0]


class AOptimality(AbstractPrecision):
    """-trace C: the least sum of variances.

    Attributes:
        targets: H, of shape (targets, parameters); by default the identity. `jnp.diag(1 / values)` makes the variances
            relative.
    """

    def of_information(self, information: Factored, gradients: Array, design: DesignWeights) -> tuple[Scalar, Scalar]:
        value = -jnp.sum(information.whiten(gradients) ** 2)
        return value, value


class COptimality(AbstractPrecision):
    """-cᵀM⁻¹c: the least variance of one function of the parameters.

    Attributes:
        targets: c, the function's gradient, of shape (parameters,).
    """

    needs_targets: ClassVar[bool] = True

    of_information = AOptimality.of_information


class IOptimality(AbstractPrecision):
    """Minus the mean variance of the predictions over a region.

    Attributes:
        targets: The sensitivity matrix of the predictions there, of shape (predictions, parameters).
    """

    judges: ClassVar[TargetKind] = "mean_prediction"

    def of_information(self, information: Factored, gradients: Array, design: DesignWeights) -> tuple[Scalar, Scalar]:
        value = -jnp.sum(information.whiten(gradients) ** 2) / len(gradients)
        return value, value


class EOptimality(AbstractPrecision):
    """Minus the largest eigenvalue of C: the shortest long axis of the confidence ellipsoid.

    Attributes:
        targets: H, of shape (targets, parameters); by default the identity.
    """

    def of_information(self, information: Factored, gradients: Array, design: DesignWeights) -> tuple[Scalar, Scalar]:
        root = information.whiten(gradients)
        return _worst(jnp.linalg.eigvalsh(root @ root.T), design)

    @property
    def kinked(self) -> bool:
        return True


class GOptimality(AbstractPrecision):
    """Minus the largest variance of a prediction over a region.

    Attributes:
        targets: The sensitivity matrix of the predictions there, of shape (predictions, parameters).
    """

    judges: ClassVar[TargetKind] = "predictions"

    def of_information(self, information: Factored, gradients: Array, design: DesignWeights) -> tuple[Scalar, Scalar]:
        return _worst(jnp.sum(information.whiten(gradients) ** 2, axis=1), design)

    @property
    def kinked(self) -> bool:
        return True


class OwnCriterion(AbstractPrecision):
    """A user's function from the `Information` to a number to maximise. Nothing is assumed of its shape."""

    judges: ClassVar[TargetKind] = "parameters"

    function: Callable[[Information], Any] = eqx.field(static=True, kw_only=True)

    def of_information(self, information: Factored, gradients: Array, design: DesignWeights) -> tuple[Scalar, Scalar]:
        # Each target is one parameter, in another unit and another place.
        inverse = jnp.where(gradients != 0, 1 / gradients.sum(axis=1, keepdims=True), 0.0).T
        value = jnp.asarray(self.function(Information.from_sensitivity(information.factor @ inverse)), float)
        return value, value

    def log_efficiency(self, value: Scalar) -> Scalar:
        """The logarithm of its size, so that a search's tolerances suit a value in any unit."""
        return jnp.sign(value) * (jnp.log(jnp.abs(value) + 1e-100) - np.log(1e-100))

    @property
    def concave(self) -> bool:
        return False

    @property
    def has_efficiency(self) -> bool:
        return False
