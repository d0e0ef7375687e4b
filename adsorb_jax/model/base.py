"""The interface between a model and the engine."""

import abc
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from adsorb_jax.errors import InputError, Notice, listing, suggest
from adsorb_jax.model.quantity import Derived, Estimated, Quantity, Role
from adsorb_jax.model.released_names import AbstractPlugin
from adsorb_jax.numerics.arrays import require_double_precision
from adsorb_jax.numerics.forward_sensitivity import with_forward_sensitivities
from adsorb_jax.numerics.status import Accuracy, Status

Values = Mapping[str, Float[Array, "..."]]
Columns = Mapping[str, Float[np.ndarray, " rows"]]


class Prediction(NamedTuple):
    """One run's responses: scalars, or vectors along the axis of a dynamic model."""

    responses: Values
    status: ArrayLike = Status.OK.value


@dataclass(frozen=True)
class Option:
    """A key of `[models.LABEL]` that picks the equations, such as `isotherm`."""

    description: str
    choices: Callable[[], Sequence[str]] | None = None
    required: bool = True
    several: bool = False  # it is a list of one or more of the choices
    example: Any = None  # of a required option without choices, so that `models` can show equations and quantities
    compound: bool = False  # it may combine the choices, and the model checks it


@dataclass(frozen=True)
class Limit:
    """A simpler model that another tends to as its parameters run to zero or infinity.

    `approach` takes the simpler model's parameters and the data, and gives parameters of the larger
    model that are as close to that limit as floating point allows, or None if it cannot get there.
    """

    name: str
    model: "AbstractModel"
    approach: Callable[[Mapping[str, float], Columns], Mapping[str, float] | None]


@dataclass(frozen=True)
class Refinement:
    """The same model solved more finely, which shows the error of its mesh.

    `allowed` gives, from each row's inputs and predictions, how far each response may move before the user is told
    the `remedy`; without it, only a fit checks, against its noise.
    `share` is how much of the whole error the finer model removes. If it is `automatic`, a fit may go on
    with the finer model. `name` is that of the approximation, and begins the warning's code.
    """

    model: "AbstractModel"
    allowed: Callable[[Columns], Columns] | None
    remedy: str
    share: float = 0.75
    automatic: bool = False
    name: str = "mesh"


class AbstractModel(AbstractPlugin):
    """A pure JAX function of named quantities, which does not know their roles.

    A subclass gives `equation`, `quantities` and `solve`. The rest is optional.
    """

    options: ClassVar[Mapping[str, Option]] = {}
    axis: ClassVar[str | None] = None  # a dynamic model gets this input as an ascending vector
    chunk: ClassVar[int | None] = None  # how many runs a sweep solves at once, where the default does not suit
    alternatives: ClassVar[tuple[tuple[str, ...], ...]] = ()  # sets of inputs of which one is enough
    solver_noise: ClassVar[float] = (
        0.0  # of the responses at full accuracy, relative to their size, as adaptive steps shift
    )
    multistart: ClassVar[tuple[int, float]] = (
        14,
        3.0,
    )  # a fit's starts around the guess, and their reach in logarithms
    iterative: ClassVar[bool] = False  # each row is so much work that even a small fit repays optimised code
    kernel_lanes: ClassVar[int | None] = None  # how many runs a fit or a search solves side by side, likewise
    runtime_accuracy: ClassVar[bool] = False  # `solve` only calls `accuracy.pick`, so one program can serve both
    may_raise: ClassVar[bool] = False  # a solve that fails can raise an error as it runs, in place of a status
    compact: ClassVar[bool] = False  # its loop is one kernel, which a sweep gives a few runs at a time
    followed: ClassVar[tuple[str, ...]] = ()  # the inputs that change within a run; `solve` then gets `VaryingValues`

    @property
    @abc.abstractmethod
    def equation(self) -> str:
        """The equation as results show it."""

    @property
    @abc.abstractmethod
    def quantities(self) -> tuple[Quantity, ...]:
        """Every input and response."""

    @abc.abstractmethod
    def solve(self, values: Values, accuracy: Accuracy) -> Prediction:
        """Predict one run. It must be differentiable in forward mode and free of host callbacks."""

    @classmethod
    def from_options(cls, **options: Any) -> Self:
        """Build the model from a study's options, which have been checked against `options`."""
        return cls(**options)

    def in_units(self, units: Mapping[str, str]) -> Self:
        """The same model working in the data's units, for one whose parameters follow them."""
        return self

    def following(self, shapes: Mapping[str, str]) -> Self:
        """The same model with these inputs `followed` through a run.

        Each has the shape "steps" or "linear", or is "curved" where a law or a formula makes it from a linear one.
        """
        raise InputError(f"this kind of model cannot follow a profile of {listing(shapes)}.")

    def for_sweeps(self) -> Self:
        """The same model in the form that scores many candidates soonest on a CPU."""
        return self

    def solver_form(self, number: int) -> Self:
        """The same model solved by another method, which is compiled only if some run needs it.

        Fits and searches begin with form 0. Where its status is `USE_FORM + n`, form n solves that run.
        """
        return self

    def guess(self, data: Columns) -> Mapping[str, float]:
        """Starting values from the data's conditions and responses; missing responses are NaN."""
        return {}

    def trial_values(self, data: Columns, unknown: Collection[str], count: int, random: np.random.Generator) -> Columns:
        """`count` further starts for some of the `unknown` inputs, from the data's own scales; the likeliest first."""
        return {}

    def sorbed(self, data: Columns) -> Columns:
        """What each row has taken up of each solute, NaN if unknown. A lone solute's name is empty."""
        return {}

    def check_data(self, data: Columns) -> list[Notice]:
        """Warnings about data that this model cannot make sense of."""
        return []

    def check_predictions(self, predicted: Columns) -> list[Notice]:
        """Warnings about predictions, given with their conditions."""
        return []

    def check_estimates(self, estimates: Mapping[str, Estimated]) -> list[Notice]:
        """Warnings about estimates that physics does not allow."""
        return []

    def embed(self, simpler: Mapping[str, float]) -> Mapping[str, float] | None:
        """Parameters that would make this model a rival that has only these; empty if none can, None if unknown."""
        return None

    def straight_lines(self, data: Columns) -> Mapping[str, tuple[Mapping[str, float], float]]:
        """The parameters and R² of each customary linearised fit."""
        return {}

    def implied(self, conditions: Mapping[str, float]) -> Mapping[str, float]:
        """Inputs worth adding to a recipe because they follow from the others."""
        return {}

    @property
    def integrates(self) -> bool:
        """Whether a run takes adaptive steps, which a search had better take loosely."""
        return self.axis is not None

    @property
    def derived(self) -> tuple[Derived, ...]:
        return ()

    @property
    def interchangeable(self) -> Sequence[Sequence[Sequence[str]]]:
        """Sets of like terms, each a list of parameters, that could swap places. A fit sorts them by their first."""
        return ()

    @property
    def limit(self) -> Limit | None:
        return None

    @property
    def refinement(self) -> Refinement | None:
        return None

    @property
    def inputs(self) -> dict[str, Quantity]:
        return {each.name: each for each in self.quantities if each.role is not Role.RESPONSE}

    @property
    def responses(self) -> dict[str, Quantity]:
        return {each.name: each for each in self.quantities if each.role is Role.RESPONSE}

    @property
    def time_input(self) -> str | None:
        """The input along which a run is sampled: the axis, or the time of a model that solves each sample apart."""
        return self.axis or next((name for name in ("time", "t") if name in self.inputs), None)

    def __call__(self, **values: ArrayLike) -> dict[str, Float[Array, "..."]]:
        """The responses at full accuracy, as a pure function that works under `jit`, `vmap` and every derivative.

        Args:
            **values: Every input, in the units that `quantities` declares. They broadcast together, except that the
                last axis of a dynamic model's times runs over one run's samples, in any order, and that of a profile
                over its levels.

        Returns:
            Each response by name. It is NaN where the solve fails or an input is outside its domain.
        """
        require_double_precision()
        self.check_inputs(values)
        arrays = {name: jnp.asarray(value, dtype=float) for name, value in values.items()}
        names, axis, inputs = tuple(self.responses), self.axis, self.inputs
        if axis and not arrays[axis].ndim:
            return {name: each[..., 0] for name, each in self(**{**arrays, axis: arrays[axis][None]}).items()}
        traced, fixed = eqx.partition(self, lambda leaf: isinstance(leaf, jax.Array))

        def one_run(traced: Any, run: dict[str, Array]) -> Array:
            order = jnp.argsort(run[axis]) if axis else None
            ascending = {**run, axis: run[axis][order]} if axis else run
            responses, status = eqx.combine(traced, fixed).solve(ascending, Accuracy.FULL)
            stacked = jnp.stack([responses[name] for name in names], axis=-1)
            allowed = [jnp.all(inputs[name].domain.holds(each)) for name, each in run.items()]
            stacked = stacked if order is None else stacked[jnp.argsort(order)]
            # A product, so that a failure's derivatives are NaN too.
            return stacked * jnp.where(jnp.all(jnp.array([status == Status.OK.value, *allowed])), 1.0, jnp.nan)

        def differentiable(*run: Array) -> Array:
            return with_forward_sensitivities(one_run)(traced, dict(zip(arrays, run, strict=True)))

        takes = ",".join("(t)" if name == axis else "()" for name in arrays)
        with jax.numpy_rank_promotion("allow"):
            stacked = jnp.vectorize(differentiable, signature=f"{takes}->{'(t,k)' if axis else '(k)'}")(
                *arrays.values()
            )
        return {name: stacked[..., index] for index, name in enumerate(names)}

    def check_inputs(self, values: Collection[str]) -> None:
        """Raise an `InputError` unless these are the names of a whole set of inputs."""
        for name in values:
            if name not in self.inputs:
                raise InputError(f"The model has no input '{name}'. {suggest(name, self.inputs)}")
        optional = {name for names in self.alternatives for name in names}
        missing = [n for n, each in self.inputs.items() if n not in values and n not in optional and not each.optional]
        complete = [names for names in self.alternatives if set(names) <= set(values)]
        if self.alternatives and len(complete) != 1:
            missing.append("exactly one of: " + "; ".join(" and ".join(names) for names in self.alternatives))
        if missing:
            raise InputError(f"The model needs a value for {', '.join(missing)}.")
