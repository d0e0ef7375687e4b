"""Roots of a few coupled equations, and steady states, from a guess. Both are NaN where none is found.

optimistix's root finders are undamped, and leave the sign of their guess at once, which for a charge balance means a
negative root. They also report through host callbacks.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

Vector = Float[Array, " unknowns"]
Residual = Callable[[Vector], Vector]

_SIGNS_KEPT = 40  # trials, during which no unknown may fall by more than a factor of ten
_MOST_TRIALS = 100, 400  # for a root, and for a steady state
_TOLERANCE = 1e-10


class _Search(NamedTuple):
    x: Vector
    length: Float[Array, ""]  # the share of Newton's step, or the step in time
    trials: Array
    found: Array


def _solved(matrix: Array, right: Array) -> Array:
    return right / matrix[0, 0] if len(matrix) == 1 else jnp.linalg.solve(matrix, right)


def _is_small(step: Vector, x: Vector, guess: Vector) -> Array:
    return (jnp.abs(step) <= _TOLERANCE * (jnp.abs(x) + 1e-10 * jnp.abs(guess).max())).all()


def _share_that_keeps_signs(x: Vector, step: Vector, trials: Array) -> Array:
    room = jnp.where(x * step < 0, -0.9 * x / step, 1.0).min()
    return jnp.where(trials < _SIGNS_KEPT, jnp.minimum(room, 1.0), 1.0)


def _newton(residual: Residual, guess: Vector) -> Vector:
    def trial(now: _Search) -> _Search:
        slopes, value = jax.jacfwd(lambda x: (found := residual(x), found), has_aux=True)(now.x)
        step = jnp.where((value == 0).all(), 0.0, -_solved(slopes, value))
        moved = now.x + step * now.length * _share_that_keeps_signs(now.x, step, now.trials)
        size, found = jnp.abs(now.x) + jnp.abs(step) + 1e-300, _is_small(step, now.x, guess)
        # Deuflhard's test, which no scaling of the equations changes: the next correction must not be longer.
        nearer = jnp.linalg.norm(_solved(slopes, residual(moved)) / size) <= jnp.linalg.norm(step / size)
        x = jnp.where(found, now.x + step, jnp.where(nearer, moved, now.x))
        return _Search(x, jnp.where(nearer, jnp.minimum(4 * now.length, 1.0), now.length / 4), now.trials + 1, found)

    first = _Search(guess, jnp.ones(()), jnp.zeros((), int), jnp.bool_(False))
    last = jax.lax.while_loop(lambda now: ~now.found & (now.trials < _MOST_TRIALS[0]), trial, first)
    return jnp.where(last.found, last.x, jnp.nan)


def root(residual: Residual, guess: Vector) -> Vector:
    """Where the residual is zero, differentiated implicitly. A root of the guess's signs is preferred."""
    found: Vector = jax.lax.custom_root(
        residual,
        jax.lax.stop_gradient(guess),
        _newton,
        lambda linear, right: _solved(jax.jacfwd(linear)(jnp.zeros_like(right)), right),
    )
    return found


def steady_state(rates: Residual, guess: Vector) -> Vector:
    """Where the rates are zero, by ever longer implicit steps in time. So whatever they conserve is as in the guess."""
    eye, start = jnp.eye(len(guess)), jax.lax.stop_gradient(guess)

    def linearised(x: Vector) -> tuple[Array, Vector, Array]:
        slopes, value = jax.lax.stop_gradient(jax.jacfwd(lambda x: (found := rates(x), found), has_aux=True)(x))
        fastest = jnp.abs(slopes).max() + 1e-100
        # Where a total is conserved the matrix is singular, and a longer step would add rounding errors to it.
        is_regular = jnp.abs(jnp.linalg.inv(slopes)).max() * fastest < 1e12
        return slopes, value, jnp.where(is_regular, 1e15, 1e7) / fastest

    def trial(now: _Search) -> _Search:
        slopes, value, longest = linearised(now.x)
        length = jnp.minimum(jnp.where(now.trials, now.length, 0.1 / (jnp.abs(slopes).max() + 1e-6)), longest)
        step = _solved(eye / length - slopes, value)
        sound = jnp.isfinite(jax.lax.stop_gradient(rates(now.x + step))).all()
        sound &= _share_that_keeps_signs(now.x, step, now.trials // 4) == 1
        found = (length == longest) & (jnp.abs(step) <= 1e-7 * jnp.abs(now.x) + 1e-14 * jnp.abs(start).max()).all()
        return _Search(
            jnp.where(sound, now.x + step, now.x), length * jnp.where(sound, 3.0, 0.25), now.trials + 1, found
        )

    first = _Search(start, jnp.ones(()), jnp.zeros((), int), jnp.bool_(False))
    last = jax.lax.while_loop(lambda now: ~now.found & (now.trials < _MOST_TRIALS[1]), trial, first)
    # The last steps are differentiated. Each shrinks the error of every derivative, and keeps those of the totals.
    slopes, _, longest = linearised(last.x)
    inverse = jnp.linalg.inv(eye / longest - slopes)
    x = jax.lax.fori_loop(0, 8, lambda _, x: x + inverse @ rates(x), last.x + (guess - start))
    return jnp.where(last.found, x, jnp.nan)
