"""How solute divides between liquid and solid, in every cell of a mesh at once.

A transport model that keeps the total as its state conserves mass exactly, and never needs the isotherm's slope,
which for Freundlich and Sips is infinite in clean adsorbent.
"""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from adsorb_jax.isotherms.base import AbstractIsotherm, Scalar
from adsorb_jax.model.base import Values
from adsorb_jax.numerics.elementary import log
from adsorb_jax.numerics.roots import Bracket, newton_bisection

Cells = Float[Array, "*cells"]

_LOG_FLOOR = -600.0
LINEAR_BELOW = 1e-12  # of the largest total
_HEADROOM = 1e-9  # in ln c, so that the top itself lies inside the bracket


def _excess(isotherm: AbstractIsotherm, log_c: Scalar, contents: tuple[Scalar, Scalar, Values]) -> Scalar:
    total, dose, parameters = contents
    c = jnp.exp(log_c)
    return log((c + dose * isotherm.loading(c, parameters)) / total)


def dissolved(
    isotherm: AbstractIsotherm, total: Cells, dose: Cells, p: Values, top: Cells, hint: Cells, tolerance: float
) -> tuple[Cells, Cells]:
    """The c at which c + dose q(c) = total, and a hint for the next call: at first, give zeros shaped like `total`.

    The arguments broadcast against `total`. The isotherm must start at zero and rise up to c = `top`. Beyond those
    ends, where a trial step may stray, c goes on smoothly. Its relative error is about the square of `tolerance`.
    """
    p = {name: p[name] for name in isotherm.parameters}
    if (c := isotherm.dissolved(total, dose, p, LINEAR_BELOW * jax.lax.stop_gradient(top))) is not None:
        return c, hint

    def everywhere(function: partial[Array], *arguments: object) -> Array:
        shape = jnp.broadcast_shapes(*(each.shape for each in jax.tree.leaves(arguments)))
        mapped = function
        for _ in shape:
            mapped = partial(jax.vmap(mapped))
        return mapped(*jax.tree.map(lambda each: jnp.broadcast_to(each, shape), arguments))

    q_top, slope = jax.jvp(lambda c: everywhere(partial(isotherm.loading), c, p), (top,), (jnp.ones_like(top),))
    full, log_top = top + dose * q_top, log(jax.lax.stop_gradient(top))
    size = jnp.where(total < 0, -total, total)
    over = size > full
    within = jnp.where(over, full, jnp.where(size < LINEAR_BELOW * full, LINEAR_BELOW * full, size))
    bracket = Bracket(jnp.asarray(_LOG_FLOOR), log_top + _HEADROOM, log_top + hint)
    log_c = everywhere(partial(newton_bisection, partial(_excess, isotherm), tolerance), (within, dose, p), bracket)
    inside = jnp.exp(log_c)
    c = jnp.where(over, jnp.sign(total) * (inside + (size - full) / (1 + dose * slope)), inside * (total / within))
    return c, jax.lax.stop_gradient(log_c - log_top)
