"""The flux c - (∂c/∂z)/Pe through each face of an even mesh, as weights on the means of the cells around it.

Inside, it comes from the polynomial through nine means, five of them upstream. Near an end, one more function meets
the Danckwerts condition there. At the outlet that is the exponential of the boundary layer, which therefore need not be
resolved. Lengths here are in cells.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

BEHIND, AHEAD = 5, 4
WIDTH = BEHIND + AHEAD

_AHEAD_AT_INLET = (1, 2, 3, 4)  # for the faces 1, 2, …; each takes all the cells behind it
_BEHIND_AT_OUTLET = (5, 5, 4, 4)  # for the last faces; each takes all the cells ahead of it
_WIDEST_LAYER = 0.3  # cell Péclet number; below it the exponential is a polynomial to rounding


class _Fit(NamedTuple):
    """The polynomial with given means over the cells around a face at 0."""

    edges: np.ndarray
    coefficients: np.ndarray  # by power and by the cell's place in the full stencil

    @classmethod
    def over(cls, behind: int, ahead: int) -> "_Fit":
        edges, powers = np.arange(-BEHIND, AHEAD + 1.0), np.arange(1, behind + ahead + 1)
        used = slice(BEHIND - behind, BEHIND + ahead)
        coefficients = np.zeros((len(powers), WIDTH))
        coefficients[:, used] = np.linalg.inv(np.diff(edges[:, None] ** powers / powers, axis=0)[used])
        return cls(edges, coefficients)

    def value(self, x: float) -> np.ndarray:
        return np.asarray(np.polynomial.polynomial.polyval(x, self.coefficients))

    def slope(self, x: float) -> np.ndarray:
        return self._replace(coefficients=np.polynomial.polynomial.polyder(self.coefficients)).value(x)


def _near_inlet(peclet: Array) -> Float[Array, "faces width+1"]:
    rows = []
    for face, ahead in enumerate(_AHEAD_AT_INLET, start=1):
        fit, power = _Fit.over(face, ahead), face + ahead
        extra = np.diff(fit.edges ** (power + 1)) / (power + 1)
        own = [(-face) ** power, power * (-face) ** (power - 1), 0, 0]
        linear = np.array([fit.value(-face), fit.slope(-face), fit.value(0), fit.slope(0)])
        rows.append(np.column_stack([linear, own - linear @ extra]))
    table = np.array(rows)
    entering, crossing = table[:, 0] - table[:, 1] / peclet, table[:, 2] - table[:, 3] / peclet
    share = crossing[:, -1:] / entering[:, -1:]
    return jnp.concatenate([crossing[:, :-1] - share * entering[:, :-1], share], axis=1)


def _near_outlet(peclet: Array) -> Float[Array, "faces width"]:
    left = np.arange(len(_BEHIND_AT_OUTLET))[::-1]
    fits = [_Fit.over(behind, ahead) for behind, ahead in zip(_BEHIND_AT_OUTLET, left, strict=True)]
    table = np.array([[fit.value(0), fit.slope(0), fit.slope(x)] for fit, x in zip(fits, left, strict=True)])
    value, slope, at_end = table.swapaxes(0, 1)
    rate = jnp.maximum(peclet, _WIDEST_LAYER)
    extra = jnp.diff(jnp.exp(rate * np.minimum(fits[0].edges[None] - left[:, None], 0)), axis=1) / rate
    crossing = value - slope / peclet
    surplus = jnp.exp(-rate * left) * (1 - rate / peclet) - jnp.sum(crossing * extra, axis=1)
    return crossing - (surplus / (rate - jnp.sum(at_end * extra, axis=1)))[:, None] * at_end


def gains(
    cell_peclet: Float[Array, ""], cells: Int[Array, ""], places: Int[Array, " places"], turnover: Float[Array, ""]
) -> Float[Array, "width+2 places"]:
    """What flows into each cell less what flows out, as weights of the cells from `BEHIND` before it, and of the feed.

    Faces before the inlet pass the feed on. Those past the outlet are closed, so the next cell collects the effluent.
    """
    inside = _Fit.over(BEHIND, AHEAD)
    onward = jnp.concatenate([(inside.value(0) - inside.slope(0) / cell_peclet)[None], _near_outlet(cell_peclet)])
    entrance = jnp.concatenate([np.eye(WIDTH + 1)[[-1, -1]], _near_inlet(cell_peclet)])
    faces = jnp.concatenate([entrance, jnp.pad(onward, ((0, 2), (0, 1)))[np.r_[0, : len(onward) + 2]]])
    entering, leaving = jnp.insert(faces[:-1], WIDTH, 0.0, axis=1), jnp.pad(faces[1:], ((0, 0), (1, 0)))
    kinds = jax.lax.optimization_barrier(turnover * (entering - leaving).T)
    from_outlet = jnp.clip(places - cells + len(onward), 0, len(onward) + 1)
    return kinds[:, jnp.clip(places + 1, 0, len(entrance)) + from_outlet]
