"""One step of an explicit and of a stiff method, for a state held as a tuple of scalars.

Separate scalars let `vmap` put the candidates on the contiguous axis.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from adsorb_jax.numerics.kernels import Kernels

Scalar = Float[Array, ""]
State = tuple[Scalar, ...]
Rates = Callable[[Scalar, State], State]

# Dormand and Prince's 5(4) pair. The last row is the solution, and its rate starts the next step.
_NODES = (1 / 5, 3 / 10, 4 / 5, 8 / 9, 1.0, 1.0)
_TABLEAU = (
    (1 / 5,),
    (3 / 40, 9 / 40),
    (44 / 45, -56 / 15, 32 / 9),
    (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
    (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
    (35 / 384, 0.0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
)
_ERROR = (71 / 57600, 0.0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40)

# Hairer and Wanner's RODAS, a stiffly accurate Rosenbrock 4(3) pair. The last increment is the error.
_GAMMA = 0.25
_SOLUTION = (1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950)
_ARGUMENTS = (
    (),
    (1.544,),
    (0.9466785280815826, 0.2557011698983284),
    (3.314825187068521, 2.896124015972201, 0.9986419139977817),
    _SOLUTION,
    (*_SOLUTION, 1.0),
)
_COUPLINGS = (
    (),
    (-5.6688,),
    (-2.430093356833875, -0.2063599157091915),
    (-0.1073529058151375, -9.594562251023355, -20.47028614809616),
    (7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160),
    (8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054),
)


class Step(NamedTuple):
    state: State
    rate: State
    error: State
    stiffness: Scalar  # the fastest rate constant seen, where that limits the step


def _combined(weights: Sequence[float], slopes: Sequence[State], component: int) -> Scalar:
    first, *others = (weight * slope[component] for weight, slope in zip(weights, slopes, strict=True) if weight)
    return sum(others, start=first)


def _fastest_rate(slopes: Sequence[State], stages: Sequence[State], state: State) -> Scalar:
    """Two stages share a time, so their difference shows the fastest rate constant."""
    pulled, moved = (sum((a - b) ** 2 for a, b in zip(*each, strict=True)) for each in (slopes, stages))
    noise = sum((1e-14 * each) ** 2 for each in state)
    return jnp.sqrt(jnp.where(moved > noise, pulled / moved, 0.0))


def dormand_prince(rates: Rates, time: Scalar, state: State, rate: State, size: Scalar, kernels: Kernels) -> Step:
    slopes, stages = [rate], []
    for node, weights in zip(_NODES, _TABLEAU, strict=True):
        stages.append(tuple(each + size * _combined(weights, slopes, i) for i, each in enumerate(state)))
        slopes.append(kernels.once(rates, time + node * size, stages[-1]))
    error = tuple(size * _combined(_ERROR, slopes, i) for i in range(len(state)))
    fastest = kernels.once(_fastest_rate, *jax.lax.stop_gradient((slopes[-2:], stages[-2:], state)))
    return Step(stages[-1], slopes[-1], error, fastest)


def rodas(rates: Rates, time: Scalar, state: State, rate: State, size: Scalar, _: Kernels) -> Step:
    def autonomous(point: Array) -> Array:
        return jnp.stack([jnp.ones_like(time), *rates(point[0], tuple(point[1:]))])

    start = jnp.stack([time, *state])
    inverse = jnp.linalg.inv(jnp.eye(len(start)) - _GAMMA * size * jax.jacfwd(autonomous)(start))

    def stage(increments: Array, row: tuple[Array, Array, Array]) -> tuple[Array, None]:
        place, arguments, couplings = row
        increment = inverse @ (_GAMMA * (size * autonomous(start + arguments @ increments) + couplings @ increments))
        return increments + place[:, None] * increment[None, :], None

    count = len(_ARGUMENTS)
    tables = [jnp.array([[*row, *[0.0] * (count - len(row))] for row in each]) for each in (_ARGUMENTS, _COUPLINGS)]
    increments = jax.lax.scan(stage, jnp.zeros((count, len(start))), (jnp.eye(count), tables[0], tables[1]))[0]
    end = start + jnp.array([*_SOLUTION, 1.0, 1.0]) @ increments
    return Step(tuple(end[1:]), rate, tuple(increments[-1, 1:]), jnp.zeros(()))
