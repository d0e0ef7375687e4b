"""The best few of very many scored candidates."""

from collections.abc import Mapping

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from adsorb_jax.numerics.status import Status

Rows = Mapping[str, np.ndarray]  # the design variables, `value`, and the codes `status` and `pair`


def taken(rows: Rows, which: np.ndarray | slice) -> Rows:
    return {name: column[which] for name, column in rows.items()}


def joined(pieces: list[Rows]) -> Rows:
    return {name: np.concatenate([each[name] for each in pieces]) for name in pieces[0]}


class Leaders:
    """Rows are offered in the candidates' order, and of equals the first is kept. One with no value never is."""

    def __init__(self, count: int) -> None:
        self._count, self._floor = count, -np.inf
        self._pieces: list[Rows] = []
        self._held = 0

    def offer(self, rows: Rows) -> None:
        # The best of a sample are a floor too, which spares sorting a chunk that is all better than those before it.
        sample = rows["value"][:: int((len(rows["value"]) / self._count) ** 0.5) + 1]
        sample = sample[sample > self._floor]
        enough = len(sample) >= self._count
        least = np.partition(sample, -self._count)[-self._count] if enough else np.nextafter(self._floor, np.inf)
        hopeful = np.flatnonzero(rows["value"] >= least)
        if len(hopeful) > self._count:
            values = rows["value"][hopeful]
            hopeful = hopeful[values >= np.partition(values, -self._count)[-self._count]]
        if len(hopeful) or not self._pieces:
            self._pieces.append(taken(rows, hopeful))
            self._held += len(hopeful)
        if self._held >= 2 * self._count:
            self.best()

    def best(self) -> Rows:
        """The best first."""
        rows = joined(self._pieces)
        rows = taken(rows, np.argsort(-rows["value"], kind="stable")[: self._count])
        self._pieces, self._held = [rows], len(rows["value"])
        if self._held == self._count:
            self._floor = rows["value"][-1]
        return rows


class Shortlist(eqx.Module):
    length: int = eqx.field(static=True)


def shortlisted(
    shortlist: Shortlist, count: Array, chunk: tuple[Int[Array, " lanes"], Mapping[str, Array]]
) -> tuple[Array, dict[str, Array], Array]:
    """On a card, so that little is copied back: its best rows with their offsets, and how many have each status.

    Offsets from `count` on are padding.
    """
    offsets, rows = chunk
    real = offsets < count
    value = jnp.where(real & (rows["status"] == Status.OK.value), rows["value"], -jnp.inf)
    value, best = jax.lax.top_k(value, shortlist.length)
    statuses = jnp.sum(real[None] & (rows["status"][None] == jnp.arange(len(Status))[:, None]), axis=1)
    return offsets[best], {name: column[best] for name, column in rows.items()} | {"value": value}, statuses[None]
