"""Wide work in chunks that suit the devices: a CPU's cache, or a share of a card's memory."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import jax
import numpy as np

from adsorb_jax.errors import ComputationError
from adsorb_jax.execution import devices
from adsorb_jax.execution.chunks import map_chunks, padded_size
from adsorb_jax.execution.programs import Effort, program

Result = TypeVar("Result")

SHARE_OF_A_CARD = 0.25  # for one chunk: two are in flight, and the allocator wastes some
_MOST_IN_A_CHUNK = 2**21
_LANES_TO_MEASURE = 256

_TOO_MANY: dict[Hashable, int] = {}  # the fewest lanes at which each kernel has run out of memory


def bytes_needed(compiled: jax.stages.Compiled) -> int:
    """On each device. Zero if the compiler does not say."""
    facts: Any = compiled.memory_analysis()
    return facts.temp_size_in_bytes + facts.argument_size_in_bytes + facts.output_size_in_bytes if facts else 0


def _power_of_two_within(count: float) -> int:
    return 2 ** max(int(count).bit_length() - 1, 0)


class Spread:
    """`function(*shared, batch)` for a job of `count` entries, of which `example` holds at least one.

    A CPU takes `chunk` of them at once. Entries are dealt to the devices in turn, so that all get a like share of the
    work and of the padding.
    """

    def __init__(self, function: Callable[..., Any], *shared: Any, example: Any, count: int, chunk: int) -> None:
        self.place = devices.place(wide=True)
        self._program = program(function, Effort.THOROUGH, self.place)
        self._shared, self._example, self._count = shared, example, count
        self._ready: tuple[int, Callable[[Any], Any]] | None = None
        self.lanes = chunk
        if self.place.on_cards:
            self._name = self._program, jax.tree.structure(shared), *map(np.shape, jax.tree.leaves(shared))
            self.lanes = self._evenly(self._most_lanes())
            while self.lanes > 1 and not self._fits(self.lanes):
                self.lanes = self._evenly(_power_of_two_within(self.lanes - 1))

    @property
    def size(self) -> int:
        """Of a chunk, over all the devices."""
        return self.lanes * len(self.place.devices)

    def _blank(self, lanes: int) -> Any:
        size = lanes * len(self.place.devices)
        return jax.tree.map(lambda leaf: np.broadcast_to(leaf[:1], (size, *leaf.shape[1:])), self._example)

    def compiled(self, lanes: int) -> jax.stages.Compiled:
        return self._program.compiled(*self._shared, self._blank(lanes))

    @property
    def _room(self) -> float:
        return SHARE_OF_A_CARD * min(devices.memory_of(each) or np.inf for each in self.place.devices)

    def _fits(self, lanes: int) -> bool:
        try:
            return bytes_needed(self.compiled(lanes)) <= self._room
        except jax.errors.JaxRuntimeError as error:
            if not _is_out_of_memory(error):
                raise
            return False

    def _most_lanes(self) -> int:
        """By what a narrow kernel needs for each."""
        narrow = self._evenly(_LANES_TO_MEASURE) if self._count < _LANES_TO_MEASURE else _LANES_TO_MEASURE
        by_memory = self._room * narrow / max(bytes_needed(self.compiled(narrow)), 1)
        return _power_of_two_within(
            min(by_memory, _MOST_IN_A_CHUNK // len(self.place.devices), _TOO_MANY.get(self._name, np.inf) - 1)
        )

    def _evenly(self, most: int) -> int:
        """The lanes that cut the job into equal chunks. A lone chunk's are a power of two, which other jobs share."""
        each = -(-self._count // len(self.place.devices))
        return padded_size(each, 1) if each <= most else -(-each // -(-each // most))

    def kernel(self, lanes: int) -> Callable[[Any], Any]:
        """Of one chunk, in the order that `dealt` gives."""
        if (ready := self._ready) is None or ready[0] != lanes:
            ready = self._ready = lanes, self._program.given(*self._shared, self._blank(lanes), resident=True)
        return ready[1]

    def dealt(self, array: np.ndarray) -> np.ndarray:
        """A chunk with each device's entries together."""
        return _transposed(array, len(array) // len(self.place.devices))

    def gathered(self, array: Any) -> np.ndarray:
        """The inverse of `dealt`."""
        return _transposed(np.asarray(array), len(self.place.devices))

    def narrowing(self, work: Callable[[int], Result]) -> Result:
        """`work(lanes)`, begun again with half as many whenever a card runs out of memory."""
        while True:
            lanes = self.lanes
            try:
                return work(lanes)
            except (jax.errors.JaxRuntimeError, ValueError) as error:
                if not (self.place.on_cards and _is_out_of_memory(error)):
                    raise
                if lanes == 1:
                    raise ComputationError(
                        "The GPU has too little free memory for even one run. End the other programs that use it, "
                        "or choose the device 'cpu'."
                    ) from error
                _TOO_MANY[self._name] = min(lanes, _TOO_MANY.get(self._name, lanes))
                self.lanes = min(self.lanes, -(-lanes // 2))

    def map(self, batch: Any) -> Any:
        """Over a pytree of equally long NumPy arrays."""

        def with_lanes(lanes: int) -> Any:
            kernel, count = self.kernel(lanes), len(self.place.devices)

            def in_turn(chunk: Any) -> Any:
                return jax.tree.map(self.gathered, kernel(jax.tree.map(self.dealt, chunk)))

            return map_chunks(in_turn if count > 1 else kernel, batch, lanes * count, wide=True)

        return self.narrowing(with_lanes)


def _is_out_of_memory(error: Exception) -> bool:
    return "RESOURCE_EXHAUSTED" in str(error)


def _transposed(array: np.ndarray, rows: int) -> np.ndarray:
    if rows in (1, len(array)):
        return array
    return array.reshape(rows, len(array) // rows, *array.shape[1:]).swapaxes(0, 1).reshape(array.shape)


def map_wide(function: Callable[..., Any], *shared: Any, batch: Any, chunk: int, least: int = 1) -> Any:
    """`function(*shared, batch)`, wherever wide work goes. Batches shorter than `least` share one kernel on a card."""
    count = max(len(jax.tree.leaves(batch)[0]), least)
    return Spread(function, *shared, example=batch, count=count, chunk=chunk).map(batch)
