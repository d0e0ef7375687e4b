"""What a fit is given, in the model's working units."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from jaxtyping import Float, Int

from adsorb_jax.core.transforms import ParameterTransform
from adsorb_jax.data.dataset import Dataset
from adsorb_jax.data.noise import Noise
from adsorb_jax.data.runs import Runs
from adsorb_jax.model.base import Columns
from adsorb_jax.model.bound import BoundModel
from adsorb_jax.model.kernel import is_dear
from adsorb_jax.model.quantity import Domain, Quantity

Vector = Float[np.ndarray, " parameters"]


@dataclass(frozen=True)
class Parameter:
    """An estimated quantity. `value` starts the fit, and with `prior_sd` is the centre of a normal prior."""

    quantity: Quantity
    value: float | None = None
    low: float = -math.inf
    high: float = math.inf
    prior_sd: float | None = None
    alias: str | None = None  # such as k[treated], where the quantity's name is not enough

    @property
    def name(self) -> str:
        return self.alias or self.quantity.name


def transform_of(parameters: Sequence[Parameter]) -> ParameterTransform:
    logarithmic = np.array([e.quantity.domain is Domain.POSITIVE or e.low > 0 for e in parameters], dtype=bool)
    floor, ceiling = np.array([each.quantity.domain.bounds for each in parameters]).reshape(-1, 2).T
    low, high = np.array([(each.low, each.high) for each in parameters]).reshape(-1, 2).T
    return ParameterTransform.within(logarithmic, np.maximum(floor, low), np.minimum(ceiling, high))


def priors_of(parameters: Sequence[Parameter]) -> tuple[Vector, Vector]:
    """Their means, and the reciprocals of their standard deviations: zero where there is no prior."""
    pairs = [(each.value, 1 / each.prior_sd) if each.prior_sd else (0.0, 0.0) for each in parameters]
    means, weights = np.array(pairs, dtype=float).reshape(-1, 2).T
    return means, weights


@dataclass(frozen=True)
class Part:
    """One model measured by one data set. `index` says which of the problem's parameters each row uses."""

    name: str
    model: BoundModel
    data: Dataset
    noise: Noise
    index: Int[np.ndarray, "rows estimated"]
    noise_index: Mapping[str, int] = field(default_factory=dict)  # of the variance formulas' estimated constants

    def __post_init__(self) -> None:
        if self.noise.inputs:
            object.__setattr__(self, "model", replace(self.model, erring=tuple(sorted(self.noise.inputs.sd))))

    @cached_property
    def runs(self) -> Runs:
        return Runs.of(self.data, self.model.model.axis, self.noise.inputs.shared if self.noise.inputs else ())

    @property
    def size(self) -> int:
        """The number of independent measurements."""
        combinations = self.noise.combinations
        return self.data.size if combinations is None else len(self.data.mean) * combinations.shape[1]

    @property
    def has_errors_in_variables(self) -> bool:
        return self.noise.inputs is not None and self.noise.inputs.method == "estimated"

    @property
    def scales_covariance(self) -> bool:
        """Whether the size of the noise comes from the residuals, outside the parameters."""
        return self.noise.factor_of_response is not None or self.noise.combinations is not None


@dataclass(frozen=True)
class Problem:
    """Parts that share parameters. Most problems have one."""

    parts: tuple[Part, ...]
    parameters: tuple[Parameter, ...]
    loose: bool = False  # solve at screening accuracy, to look for the right basin
    ignores_input_errors: bool = False  # for a first look at starts of every magnitude

    @cached_property
    def transform(self) -> ParameterTransform:
        return transform_of(self.parameters)

    @cached_property
    def prior_weight(self) -> Vector:
        return priors_of(self.parameters)[1]

    @property
    def is_dear(self) -> bool:
        """Whether evaluating it costs more than the code that searches."""
        return any(is_dear(part.model.model) or part.has_errors_in_variables for part in self.parts)

    @property
    def integrates(self) -> bool:
        return any(part.model.model.integrates for part in self.parts)

    @property
    def names(self) -> list[str]:
        return [each.name for each in self.parameters]

    @property
    def size(self) -> int:
        return sum(part.size for part in self.parts)

    @property
    def dof(self) -> int:
        return self.size - len(self.parameters)

    @property
    def scales_covariance(self) -> bool:
        return any(part.scales_covariance for part in self.parts)

    @property
    def solver_noise(self) -> float:
        """Above zero if a model is solved on a mesh, which is dear, and smooth in its parameters only to this share."""
        return max(part.model.model.solver_noise for part in self.parts)

    @property
    def testable(self) -> bool:
        return all(part.noise.testable for part in self.parts)

    @property
    def plain_part(self) -> Part | None:
        """The only part, if its model's parameters are exactly the problem's."""
        part, *others = self.parts
        return part if not others and list(part.model.estimated) == self.names else None

    def columns(self, part: Part) -> Columns:
        """What a model guesses from. A condition that is being estimated stands in at its starting value."""
        starts = np.array([each.value or 1.0 for each in self.parameters])[part.index]
        columns = dict(zip(part.model.estimated, starts.T, strict=True)) | part.data.columns()
        return {name: each[part.data.count.any(axis=1)] for name, each in columns.items()}
