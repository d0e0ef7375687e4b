"""One step of an explicit and of a stiff method.

A state is a tuple of scalars, or a tuple of one vector. Separate scalars let `vmap` put a sweep's candidates on the
contiguous axis, and their stages are written out. A vector's stages are a loop, so compiling does not grow with it.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from adsorb_jax.numerics.kernels import Kernels

Scalar = Float[Array, ""]
State = tuple[Float[Array, "*states"], ...]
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

# Rodas5P of Steinebach (2023), a stiffly accurate Rosenbrock 5(4) pair. The last increment is the error.
_GAMMA = 0.21193756319429014
_SIXTH = (-7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256, 0.030198172008377946)
_ARGUMENTS = (
    (),
    (3.0,),
    (2.849394379747939, 0.45842242204463923),
    (-6.954028509809101, 2.489845061869568, -10.358996098473584),
    (2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641),
    _SIXTH,
    (*_SIXTH, 1.0),
    (*_SIXTH, 1.0, 1.0),
)
_COUPLINGS = (
    (),
    (-14.155112264123755,),
    (-17.97296035885952, -2.859693295451294),
    (147.12150275711716, -1.41221402718213, 71.68940251302358),
    (165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306),
    (24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125, -0.6610691825249471),
    (
        30.91273214028599,
        -3.1208243349937974,
        77.79954646070892,
        34.28646028294783,
        -19.097331116725623,
        -28.087943162872662,
    ),
    (
        37.80277123390563,
        -3.2571969029072276,
        112.26918849496327,
        66.9347231244047,
        -40.06618937091002,
        -54.66780262877968,
        -9.48861652309627,
    ),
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
    pulled, moved = (sum(jnp.sum((a - b) ** 2) for a, b in zip(*each, strict=True)) for each in (slopes, stages))
    noise = sum(jnp.sum((1e-14 * each) ** 2) for each in state)
    return jnp.sqrt(jnp.where(moved > noise, pulled / moved, 0.0))


def _square(rows: Sequence[Sequence[float]], size: int) -> np.ndarray:
    return np.array([[*row, *[0.0] * (size - len(row))] for row in rows])


def _weighed(weights: Array | np.ndarray, rows: Array) -> Array:
    return jnp.sum(weights[:, None] * rows, axis=0)


def _dormand_prince_in_a_loop(rates: Rates, time: Scalar, state: Array, rate: Array, size: Scalar) -> Step:
    tableau, count = _square(_TABLEAU, len(_ERROR)), len(_NODES)

    def stage(index: Array, slopes: Array) -> Array:
        moved = state + size * _weighed(jnp.asarray(tableau)[index], slopes)
        (slope,) = rates(time + jnp.array(_NODES)[index] * size, (moved,))
        return jax.lax.dynamic_update_index_in_dim(slopes, slope, index + 1, 0)

    slopes = jax.lax.fori_loop(0, count, stage, jnp.pad(rate[None], ((0, count), (0, 0))))
    before, end = (state + size * _weighed(each, slopes) for each in tableau[-2:])
    still, *stages = jax.lax.stop_gradient((slopes, (before,), (end,)))
    fastest = _fastest_rate([(still[-2],), (still[-1],)], stages, stages[0])
    return Step((end,), (slopes[-1],), (size * _weighed(np.array(_ERROR), still),), fastest)


def dormand_prince(rates: Rates, time: Scalar, state: State, rate: State, size: Scalar, kernels: Kernels) -> Step:
    if jnp.ndim(state[0]):
        return _dormand_prince_in_a_loop(rates, time, state[0], rate[0], size)
    slopes, stages = [rate], []
    for node, weights in zip(_NODES, _TABLEAU, strict=True):
        stages.append(tuple(each + size * _combined(weights, slopes, i) for i, each in enumerate(state)))
        slopes.append(kernels.once(rates, time + node * size, stages[-1]))
    error = tuple(size * _combined(_ERROR, slopes, i) for i in range(len(state)))
    fastest = kernels.once(_fastest_rate, *jax.lax.stop_gradient((slopes[-2:], stages[-2:], state)))
    return Step(stages[-1], slopes[-1], error, fastest)


def rodas(rates: Rates, time: Scalar, state: State, rate: State, size: Scalar, _: Kernels) -> Step:
    """Each stage's linear system is differentiated implicitly, so all the sensitivities share one inverse."""
    is_vector = bool(jnp.ndim(state[0]))

    def unpacked(point: Array) -> State:
        return (point[1:],) if is_vector else tuple(point[1:])

    def packed(time: Scalar, state: State) -> Array:
        return jnp.concatenate([time[None], *state]) if is_vector else jnp.stack([time, *state])

    def autonomous(point: Array) -> Array:
        return packed(jnp.ones(()), rates(point[0], unpacked(point)))

    def product(vector: Array) -> Array:
        return vector - _GAMMA * size * jax.jvp(autonomous, (start,), (vector,))[1]

    start, count = packed(time, state), len(_ARGUMENTS)
    inverse = jnp.linalg.inv(jax.lax.stop_gradient(jax.vmap(product, out_axes=1)(jnp.eye(len(start)))))
    arguments, couplings = (jnp.asarray(_square(each, count)) for each in (_ARGUMENTS, _COUPLINGS))

    def stage(index: Array, increments: Array) -> Array:
        moved, carried = start + _weighed(arguments[index], increments), _weighed(couplings[index], increments)
        right = _GAMMA * (size * autonomous(moved) + carried)
        increment = jax.lax.custom_linear_solve(product, right, lambda _, right: inverse @ right)
        return jax.lax.dynamic_update_index_in_dim(increments, increment, index, 0)

    increments = jax.lax.fori_loop(0, count, stage, jnp.zeros((count, len(start))))
    end = start + _weighed(np.array([*_ARGUMENTS[-1], 1.0]), increments)
    return Step(unpacked(end), rate, unpacked(increments[-1]), jnp.zeros(()))
