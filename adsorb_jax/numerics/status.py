"""The outcome that each member of a batch carries, and the accuracy that it is computed to."""

import enum
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Int


class Accuracy(enum.Enum):
    """`SCREEN` is enough to rank candidates; `FULL` is for fits and finalists."""

    SCREEN = "screen"
    FULL = "full"

    def pick(self, screen: Any, full: Any) -> Any:
        """Whichever of the two settings goes with this accuracy."""
        return screen if self is Accuracy.SCREEN else full


class RuntimeAccuracy(NamedTuple):
    """An accuracy that a compiled program takes as an argument, so that one program serves both."""

    is_full: Any

    def pick(self, screen: Any, full: Any) -> Any:
        return jnp.where(self.is_full, full, screen)


# A status of this plus n asks a model's kernel to solve the run again with the model's `solver_form(n)`.
USE_FORM = 100


class Status(enum.IntEnum):
    """Why a value cannot be used. Sweeps store the names, in lower case."""

    OK = 0
    SOLVER_FAILED = 1
    OUT_OF_RANGE = 2
    NOT_FINITE = 3
    ZERO_VARIANCE = 4
    SINGULAR = 5
    INFEASIBLE = 6
    NO_ROOT = 7
    CHATTERING = 8

    @classmethod
    def _missing_(cls, value: Any) -> "Status | None":
        """Python 3.13 does not find a member by an array that holds its number."""
        return next((each for each in cls if each.value == value), None)

    @property
    def label(self) -> str:
        return self.name.lower()

    @property
    def meaning(self) -> str:
        return _MEANINGS[self]


_MEANINGS = {
    Status.OK: "all is well",
    Status.SOLVER_FAILED: "the solver did not converge",
    Status.OUT_OF_RANGE: "the conditions lie outside the range where the model is defined",
    Status.NOT_FINITE: "the model gives no finite value",
    Status.ZERO_VARIANCE: "the noise model gives a variance of zero",
    Status.SINGULAR: "the parameters are not identifiable",
    Status.INFEASIBLE: "the run breaks a constraint",
    Status.NO_ROOT: "no root of the algebraic equations, or no steady state, was found from the guess in `initial`",
    Status.CHATTERING: "an event or a switch chatters, or there are over 10,000 of them",
}


def require(condition: ArrayLike, otherwise: Status, so_far: ArrayLike = Status.OK.value) -> Int[Array, ""]:
    """The status after one more check. The first failure is the one that is kept."""
    xp = np if isinstance(condition, np.ndarray | np.bool_) and isinstance(so_far, np.ndarray | np.integer) else jnp
    now = xp.where(condition, Status.OK.value, otherwise.value)
    return xp.where(so_far == Status.OK.value, now, so_far).astype(jnp.int32)
