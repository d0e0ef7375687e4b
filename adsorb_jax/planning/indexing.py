"""A grid's candidates made on the device from their index, so that the host neither builds nor sends them."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import accumulate

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from adsorb_jax.execution.chunks import padded_size
from adsorb_jax.planning.levels import SOBOL_BITS, Computed, Levels, sobol_directions
from adsorb_jax.planning.space import Grid, Space

Windows = Mapping[str, tuple[int, np.ndarray]]  # for each listed variable, a first level's number and those from it on

_FEWEST_SLOTS = 1024


@dataclass(frozen=True)
class _Variable:
    """Each of its `count` levels lasts for `stride` candidates. The levels are listed, even or Sobol's."""

    name: str
    count: int
    stride: int
    kind: str = "listed"
    logarithmic: bool = False
    constants: tuple[float, ...] = ()  # the ends of the range, and any Sobol directions

    def touched(self, candidates: int) -> int:
        """The most levels that so many neighbouring candidates can have."""
        return min(self.count, (candidates - 1) // self.stride + 2)

    def slots(self, chunk: int) -> int:
        return padded_size(self.touched(chunk), _FEWEST_SLOTS) if self.kind == "listed" else len(self.constants)


class Layout(eqx.Module):
    """Of the numbers that describe a chunk: each variable's name, kind, scale and count of them."""

    variables: tuple[tuple[str, str, bool, int], ...] = eqx.field(static=True)


def _shares(kind: str, level: Array, count: Array, directions: Array) -> Array:
    if kind == "even":
        return level / (count - 1)
    code, point = level.astype(jnp.int32), jnp.zeros(level.shape, jnp.int32)
    code ^= code >> 1
    for bit in range(SOBOL_BITS):
        point ^= -((code >> bit) & 1) & directions[bit].astype(jnp.int32)
    return point.astype(float) / 2**SOBOL_BITS


def candidates_at(layout: Layout, numbers: Array, offsets: Int[Array, " lanes"]) -> dict[str, Float[Array, " lanes"]]:
    """The candidates so far into a chunk; past its end, the last. Floats count exactly here, and divide as vectors."""
    last, *described = jnp.split(numbers, list(accumulate([1, *(4 + each[-1] for each in layout.variables[:-1])])))
    found, offset = {}, jnp.minimum(offsets.astype(float), last[0])
    for (name, kind, logarithmic, _), own in zip(layout.variables, described, strict=True):
        (phase, stride, first, count), rest = own[:4], own[4:]
        # The halves keep a quotient off whole numbers, which a division by way of the reciprocal could miss.
        level = first + jnp.floor((phase + offset + 0.5) / stride)
        level -= count * jnp.floor((level + 0.5) / count)
        if kind == "listed":
            found[name] = rest.at[level.astype(jnp.int32)].get(mode="promise_in_bounds", wrap_negative_indices=False)
        else:
            low, high, shares = rest[0], rest[1], _shares(kind, level, count, rest[2:])
            spread = low * (high / low) ** shares if logarithmic else low + (high - low) * shares
            found[name] = jnp.where((kind == "even") & (level == count - 1), high, spread)
    return found


@dataclass(frozen=True)
class Indexing:
    """A grid without its lists, which may be long or in a file: a task carries only the `windows` that it needs."""

    variables: tuple[_Variable, ...]

    @classmethod
    def of(cls, space: Space, grid: Grid, sobol: int | None) -> "Indexing":
        ranges = {list(space.variables)[place]: each for place, each in space.ranges.items()}
        directions = dict(zip(ranges, sobol_directions(sobol, len(ranges)).T.tolist(), strict=True)) if sobol else {}
        variables, stride = [], grid.size
        for factor, count in zip(grid.factors, grid.shape, strict=True):
            stride //= count
            for name, levels in factor.items():
                if (own := ranges.get(name)) and isinstance(levels, Computed):
                    kind, constants = "sobol" if sobol else "even", (own.low, own.high, *directions.get(name, ()))
                    variables.append(_Variable(name, count, stride, kind, own.logarithmic, constants))
                else:
                    variables.append(_Variable(name, count, stride))
        return cls(tuple(variables))

    @property
    def names(self) -> list[str]:
        return [each.name for each in self.variables]

    @property
    def size(self) -> int:
        return self.variables[0].count * self.variables[0].stride

    def longest_part(self, numbers: int) -> float:
        """The most candidates whose windows hold only about so many numbers."""
        each = numbers // len(self.variables)
        return min((v.stride * each for v in self.variables if v.kind == "listed" and v.count > each), default=np.inf)

    def windows(self, grid: Grid, part: range) -> Windows:
        lists: dict[str, Levels] = {name: levels for factor in grid.factors for name, levels in factor.items()}
        found = {}
        for each in (each for each in self.variables if each.kind == "listed"):
            first, length = part.start // each.stride % each.count, each.touched(len(part))
            ahead = lists[each.name][first : first + length]
            again = [lists[each.name][: length - len(ahead)]] if len(ahead) < length else []
            found[each.name] = first, np.concatenate([ahead, *again], dtype=float)
        return found

    def layout(self, chunk: int) -> Layout:
        return Layout(tuple((each.name, each.kind, each.logarithmic, each.slots(chunk)) for each in self.variables))

    def numbers(self, windows: Windows, candidates: range, chunk: int) -> np.ndarray:
        """All that `candidates_at` needs of one chunk, as a single array, since each costs a transfer."""
        pieces: list[object] = [[len(candidates) - 1]]
        for each in self.variables:
            level, phase = divmod(candidates.start, each.stride)
            if each.kind == "listed":
                first, window = windows[each.name]
                rows = (level - first + np.arange(each.slots(chunk))) % each.count
                pieces += [[phase, each.stride, 0, each.count], window.take(rows, mode="clip")]
            else:
                pieces += [[phase, each.stride, level % each.count, each.count], each.constants]
        return np.concatenate(pieces, dtype=float)  # type: ignore[arg-type]
