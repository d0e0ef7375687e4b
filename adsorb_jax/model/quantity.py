"""The named things that a model takes and gives."""

import enum
import math
from dataclasses import dataclass
from typing import Any, NamedTuple


class Domain(enum.Enum):
    """The values that a quantity may take. Positive ones are fitted in logarithms."""

    POSITIVE = "above zero"
    NON_NEGATIVE = "zero or more"
    FRACTION = "between 0 and 1"
    OPEN_FRACTION = "above 0 and below 1"
    REAL = "a finite number"

    @property
    def bounds(self) -> tuple[float, float]:
        is_share = self in (Domain.FRACTION, Domain.OPEN_FRACTION)
        return (-math.inf if self is Domain.REAL else 0.0, 1.0 if is_share else math.inf)

    def holds(self, values: Any) -> Any:
        """Elementwise, for numbers and for NumPy or JAX arrays."""
        low, high = self.bounds
        above = values > low if self in (Domain.POSITIVE, Domain.OPEN_FRACTION) else values >= low
        below = values < high if self is Domain.OPEN_FRACTION else values <= high
        return above & below & (abs(values) < math.inf)


class Role(enum.Enum):
    """What a quantity is when the study does not say: a condition must be given, a parameter is estimated."""

    CONDITION = "condition"
    PARAMETER = "parameter"
    RESPONSE = "response"


@dataclass(frozen=True)
class Quantity:
    """One input or output of a model. `unit` is the one that the model's equations work in."""

    name: str
    unit: str = ""
    description: str = ""
    domain: Domain = Domain.POSITIVE
    role: Role = Role.CONDITION
    follows_data: bool = False  # a bare number is in the unit that the data imply, not the declared one
    any_unit: bool = False  # the equations take whichever unit the study gives first
    limitless: bool = False  # infinity is a real case, as for a film of no resistance; a fit may give a lower bound
    exothermic: bool = False  # a constant of adsorption on a catalyst, which should fall as temperature rises
    scatter: float = 0.0  # for one of either sign, how far from its guess a search starts; else by factors
    optional: bool = False  # a condition that the model does without if it gets no value, as a dead volume


class Estimated(NamedTuple):
    """A parameter that the data fix, with its interval."""

    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Derived:
    """A constant of another common form of a model, as a formula of its parameters."""

    name: str
    formula: str
    unit: str
    description: str
