"""A bounded least-squares fit as a pure function."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from adsorb_jax.core.information import Information
from adsorb_jax.core.jacobians import Model, value_and_jacobian
from adsorb_jax.core.likelihood import misfit, sum_of_squares
from adsorb_jax.core.noise import NoiseCholesky, as_noise, whitened
from adsorb_jax.core.transforms import is_float, ravel_like, ravel_parameters
from adsorb_jax.errors import InputError
from adsorb_jax.numerics.least_squares import Bounds, Minimum, Termination, minimise
from adsorb_jax.numerics.status import Status, require

_MOST_UNROLLED = 3  # parameters; more compile for longer than they save
_MOST_REWEIGHTINGS = 100
_SETTLED = 1e-14  # the square of a reweighting's move, in standard errors
_STATIONARY = 1e-3  # the share of S that a Gauss-Newton step may still promise at a minimum


class LeastSquaresFit(eqx.Module):
    """What `least_squares` found.

    Attributes:
        params: The estimates, shaped like the start. They are NaN if the fit failed.
        information: The Fisher information at the estimates. `posterior_covariance` gives their covariance.
        cost: S, the sum of the squared whitened residuals.
        status: A `Status`: `OK`; `SINGULAR` if other parameters fit as well; `NOT_FINITE` if the model has no value at
            the start; `SOLVER_FAILED` if no minimum was reached.
    """

    params: Any
    information: Information
    cost: Float[Array, ""]
    status: Int[Array, ""]


def _box(bounds: Any, start: Any, size: int) -> Bounds:
    if bounds is not None and not (isinstance(bounds, tuple | list) and len(bounds) == 2):
        raise InputError("`bounds` must be a pair (lower, upper), each a number or shaped like the start.")
    floats = eqx.filter(start, is_float)

    def ravelled(given: Any, default: float) -> Array:
        if isinstance(given, eqx.Module):
            given = eqx.filter(given, is_float)
        return ravel_like(default if given is None else given, floats, "bounds", "the start")

    low, high = bounds or (None, None)
    return Bounds(ravelled(low, -jnp.inf), ravelled(high, jnp.inf), jnp.zeros(size, bool))


def least_squares(
    fn: Model, start: Any, x: Any, y: Any, sd: Any = 1.0, bounds: Any = None, *, max_steps: int = 1000
) -> LeastSquaresFit:
    """Fit `fn(params, x)` to `y` by the Levenberg-Marquardt method (Moré 1978), within bounds.

    The search is local. It works under `jit` and `vmap`, where one fit's failure leaves the others alone. The result is
    differentiable in `x`, `y` and `sd` by the implicit function theorem, so not through the iterations. Noise that
    follows the prediction is held fixed during a descent, and renewed until it settles.

    Args:
        fn: Any JAX function. It returns an array of measurements, or a pytree of them.
        start: Any pytree. Its floating-point leaves are the starting values of the parameters.
        x: The conditions of the experiment.
        y: The measurements, shaped like the result of `fn`.
        sd: The noise's standard deviation: a number, something shaped like `y`, or a `Noise`.
        bounds: A pair (lower, upper). Each is None, a number, or shaped like `start`.
        max_steps: The most evaluations of the model in one descent.

    Returns:
        A `LeastSquaresFit`. Check its `status`.
    """
    (first, unravel), noise = ravel_parameters(start), as_noise(sd)
    box = jax.lax.stop_gradient(_box(bounds, start, len(first)))

    def cholesky_at(vector: Array) -> NoiseCholesky:
        return noise.cholesky(fn, unravel(vector), x, fn(unravel(vector), x))

    def columns(vector: Array, cholesky: NoiseCholesky | None = None) -> Array:
        prediction, jacobian = value_and_jacobian(lambda vector: fn(unravel(vector), x), vector)
        cholesky = noise.cholesky(fn, unravel(vector), x, prediction) if cholesky is None else cholesky
        return whitened(cholesky, jnp.column_stack([jacobian, misfit(prediction, y)]))

    def descend(vector: Array) -> Minimum:
        cholesky, end = cholesky_at(vector), Termination(max_steps, 1e-18)
        unrolled = len(first) <= _MOST_UNROLLED and bounds is None
        return minimise(lambda at, _: sum_of_squares(columns(at, cholesky)), vector, box, end, unrolled=unrolled)

    def reweighted(state: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        found = descend(state[0])
        move = jnp.sum((found.factor[:, :-1] @ (found.x - state[0])) ** 2)
        return found.x, found.converged, move > _SETTLED * (1 + found.cost), state[3] + 1

    def solve(_: Any, vector: Array) -> tuple[Array, Array]:
        vector, converged, moving, _ = state = vector, jnp.bool_(False), jnp.bool_(True), jnp.int32(0)
        if noise.follows_parameters:
            vector, converged, moving, _ = jax.lax.while_loop(
                lambda s: s[2] & (s[3] < _MOST_REWEIGHTINGS), reweighted, state
            )
            return vector, (converged & ~moving).astype(float)
        found = descend(vector)
        return found.x, found.converged.astype(float)

    def is_free(vector: Array) -> Array:
        return (vector > box.low) & (vector < box.high)

    def stationarity(vector: Array) -> Array:
        found = columns(vector)
        return jnp.where(is_free(vector), found[:, -1] @ found[:, :-1], vector - jax.lax.stop_gradient(vector))

    def solve_linear(product: Any, right: Array) -> Array:
        hessian = jax.jacfwd(product)(jnp.zeros(len(first)))
        sizes = jax.lax.rsqrt(jnp.abs(jnp.diag(hessian)))
        return sizes * jnp.linalg.solve(sizes[:, None] * hessian * sizes[None, :], sizes * right)

    begin = jnp.clip(jax.lax.stop_gradient(first), box.low, box.high)
    vector, converged = jax.lax.custom_root(stationarity, begin, solve, solve_linear, has_aux=True)
    found = columns(vector)
    information, cost = Information.from_sensitivity(found[:, :-1]), jnp.sum(found[:, -1] ** 2)

    # A descent also stalls against the edge of where the model is defined, which is no minimum.
    still, size = jax.lax.stop_gradient((found, jnp.sum((found[:, :-1] @ vector) ** 2)))
    pulls = jnp.where(is_free(vector), (still[:, -1] @ still[:, :-1]) ** 2, 0.0)
    resting = jnp.all(pulls <= jnp.sum(still[:, :-1] ** 2, axis=0) * (_STATIONARY * cost + 1e-20 * size))
    status = require(jnp.isfinite(still).all(), Status.NOT_FINITE)
    status = require((converged > 0) & resting & (box.low <= box.high).all(), Status.SOLVER_FAILED, status)
    lost = jnp.where(status == Status.OK.value, 1.0, jnp.nan)
    return LeastSquaresFit(
        unravel(vector * lost),
        Information(information.factor * lost),
        cost * lost,
        require(information.full_rank, Status.SINGULAR, status),
    )
