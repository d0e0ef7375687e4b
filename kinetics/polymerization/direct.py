"""The population balances, solved directly and with no closure.

Lengths lie on an even lattice. Growth and joining are convolutions, so the living chains are held as a Fourier
transform, where both are products. Dead chains react in proportion to their length, and are held as they are.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex, Float

from kinetics.polymerization.curves import Distribution, gpc_height, longest_chain
from kinetics.polymerization.moments import Moments, ratio
from kinetics.polymerization.stepping import Control, System, first_sample, integrate_onto_samples
from kinetics.polymerization.steps import BRANCHING, Batch, Scalar, Sites, events

_MOST_LOST = 1e-3  # the share of the polymer that may outgrow the lattice
_CELLS_TO_THE_MEAN = 5  # the fewest between length zero and the number average
_MOST_SKEW = 0.1  # that the lattice may add to the distribution


class _Chains(NamedTuple):
    sites: Sites
    polymerized: Scalar
    living: Complex[Array, " waves"]
    dead: Float[Array, " cells"]


def _cubic(values: Float[Array, " cells"], places: Float[Array, " points"]) -> Float[Array, " points"]:
    """Lagrange's cubic through the four nearest cells, and zero beyond the last."""
    left = jnp.clip(jnp.floor(places).astype(int), 1, len(values) - 3)
    x = places - left
    weights = (-x * (x - 1) * (x - 2) / 6, (x * x - 1) * (x - 2) / 2, -x * (x + 1) * (x - 2) / 2, x * (x * x - 1) / 6)
    near = sum(weight * values[left + offset] for offset, weight in enumerate(weights, start=-1))
    return jnp.where(places <= len(values) - 1, near, 0.0)


def solve_directly(
    batch: Batch,
    times: Float[Array, " samples"],
    lengths: Float[Array, " points"],
    moments: Moments,
    cells: int,
    control: Control,
    reach: float = 1.0,
    shape_matters: bool = True,
) -> tuple[Distribution, Bool[Array, " samples"]]:
    """The distribution at each time, and whether the lattice held it.

    `moments` only size the lattice, and `reach` stretches it. The averages are right even where it is too coarse
    for the curve's shape.
    """
    # A whole number of units to a cell, so that the lattice stays put as the constants vary a little.
    spacing = jax.lax.stop_gradient(jnp.maximum(jnp.ceil(reach * longest_chain(moments) / cells), 1.0))
    lattice = spacing * jnp.arange(cells)
    back = 1 - jnp.exp(-2j * jnp.pi * jnp.arange(cells // 2 + 1) / cells)
    # One unit's growth, as moves of one and two cells with the right mean and variance. It is exact at a spacing of 1.
    one_unit = back / spacing * (1 + (1 - 1 / spacing) / 2 * back)

    def advance(old: _Chains, size: Scalar) -> _Chains:
        sites, born, growth, stops = events(batch, old.sites, old.polymerized, size)
        living, dead, losses = old.living + born * (1 - one_unit), old.dead, growth * one_unit
        if batch.has(*BRANCHING):
            joining = size * (batch.total("reincorporation") * lattice + batch.total("terminal_double_bond"))
            waking = size * batch.total("transfer_to_polymer") * lattice
            dead /= 1 + sites.living * (joining + waking)
            if batch.has("reincorporation", "terminal_double_bond"):
                joined = jnp.fft.rfft(joining * dead)
                losses += joined[0] - joined
            if batch.has("transfer_to_polymer"):
                woken = jnp.fft.rfft(waking * dead)
                living, stops = living + sites.living * woken, stops + woken[0].real
        living /= 1 + stops + losses
        polymerized = old.polymerized + born + growth * sites.living
        return _Chains(sites, polymerized, living, dead + stops * jnp.fft.irfft(living, cells))

    def squares(chains: _Chains) -> Scalar:
        return lattice**2 @ (jnp.abs(jnp.fft.irfft(chains.living, cells)) + jnp.abs(chains.dead))

    zero = jnp.zeros(())
    empty = _Chains(Sites.fresh(batch, zero), zero, jnp.zeros_like(back), jnp.zeros(cells))
    first = jax.lax.stop_gradient(jax.tree.map(lambda each: each[jnp.argmax(times >= first_sample(times))], moments))
    early, grown = first.totals[2], ratio(first.living[2], first.living[0])

    def relative_error(state: _Chains, error: _Chains) -> Scalar:
        # A living chain carries its error along as it grows, so a short one counts at the length that it may reach.
        carried = grown * jnp.abs(jnp.fft.irfft(error.living, cells)).sum()
        return jnp.maximum(squares(error), carried) / (jnp.maximum(squares(state), early) + 1e-30)

    states, reached = integrate_onto_samples(System(empty, advance, relative_error), times, control)
    amounts = jnp.fft.irfft(states.living, cells) + states.dead
    chains, units, squared = (amounts @ lattice**power for power in range(3))
    density = jax.vmap(_cubic, (0, None))(amounts / spacing, lengths / spacing)
    whole = jnp.abs(units - states.polymerized) <= _MOST_LOST * states.polymerized
    mean = ratio(units, chains)
    # Each unit grown adds 1 - spacing² to the third cumulant, which bends a narrow distribution out of shape.
    upright = (spacing**2 - 1) * mean <= _MOST_SKEW * jnp.abs(ratio(squared, chains) - mean**2) ** 1.5
    resolved = (spacing == 1) | (mean == 0) | (upright & (mean >= _CELLS_TO_THE_MEAN * spacing))
    found = Distribution(gpc_height(lengths, density, states.polymerized), (chains, units, squared))
    return found, reached & whole & (resolved | (not shape_matters))
