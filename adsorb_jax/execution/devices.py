"""The cores and devices at hand, and which of them a piece of work goes to.

A card repays only wide work: a sweep, a rehearsal, a bootstrap, or a design over many draws. A fit's few runs would
spend their time in launches, so they stay on the CPU.
"""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from functools import cache, wraps
from typing import Any, Literal, NamedTuple, ParamSpec, TypeVar, get_args

import jax
from jax.sharding import Mesh, NamedSharding, PartitionSpec, Sharding, make_single_device_sharding

from adsorb_jax.errors import InputError, suggest
from adsorb_jax.execution import pool

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
DeviceChoice = Literal["auto", "cpu", "gpu"]

_THREAD = threading.local()


class _Choice(NamedTuple):
    device: DeviceChoice
    delegated: bool  # a cluster does the wide work, and its workers may need this machine's cards


_CHOICE: ContextVar[_Choice] = ContextVar("choice", default=_Choice("auto", False))  # noqa: B039


class Place(NamedTuple):
    """Where a program runs. Several devices each take an equal share of its last argument."""

    devices: tuple[Any, ...]
    on_cards: bool

    def sharding(self, split: bool) -> Sharding:
        if len(self.devices) == 1:
            return make_single_device_sharding(self.devices[0])
        return NamedSharding(Mesh(self.devices, ("batch",)), PartitionSpec("batch") if split else PartitionSpec())

    def shared_out(self, function: Callable[..., Result], *arguments: Any) -> Result:
        if len(self.devices) == 1:
            return function(*arguments)
        mesh, split = Mesh(self.devices, ("batch",)), PartitionSpec("batch")
        specs = (*[PartitionSpec()] * (len(arguments) - 1), split)
        return jax.shard_map(function, mesh=mesh, in_specs=specs, out_specs=split, check_vma=False)(*arguments)

    @property
    def identity(self) -> str:
        """What a compiled program depends on."""
        first = self.devices[0]
        return repr(([e.id for e in self.devices], self.on_cards, first.device_kind, first.client.platform_version))


@cache
def cards() -> tuple[Any, ...]:
    return () if jax.default_backend() == "cpu" else tuple(jax.local_devices())


@cache
def processors() -> tuple[Any, ...]:
    """One, unless JAX was told to simulate more; none if it was told to leave the CPU out."""
    try:
        return tuple(jax.local_devices(backend="cpu"))
    except RuntimeError:
        return ()


def memory_of(card: Any) -> int | None:
    """The bytes that JAX may use of it, where it says."""
    return (card.memory_stats() or {}).get("bytes_limit")


def place(*, wide: bool) -> Place:
    device, delegated = _CHOICE.get()
    wanted = not delegated and (device == "gpu" or (device == "auto" and wide))
    on_cards = bool(cards()) and (wanted or not processors())
    return Place((cards() if on_cards else processors())[: None if wide else 1], on_cards)


def asked() -> DeviceChoice:
    return _CHOICE.get().device


@contextmanager
def chosen(device: DeviceChoice, *, delegated: bool = False) -> Iterator[None]:
    """Work in this thread goes where `device` says, and so do the small arrays that JAX makes on the way."""
    if device not in get_args(DeviceChoice):
        raise InputError(f"device cannot be {device!r}. {suggest(str(device), get_args(DeviceChoice))}")
    if device == "gpu" and not delegated and not cards():
        raise InputError(
            "The device 'gpu' was asked for, but JAX finds none. Install the extra `cuda` (or `cuda13`) and look at "
            "`adsorb-jax devices`, or leave the device as 'auto'."
        )
    token = _CHOICE.set(_Choice(device, delegated))
    try:
        with jax.default_device(place(wide=False).devices[0]) if cards() else nullcontext():
            yield
    finally:
        _CHOICE.reset(token)


def on_its_device(verb: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Place a verb's work by its `device` and `scheduler`, if it has them."""

    @wraps(verb)
    def placed(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        outer, device = _CHOICE.get(), options.get("device", asked())
        with chosen(device, delegated=outer.delegated or options.get("scheduler") is not None):  # type: ignore[arg-type]
            return verb(*arguments, **options)

    return placed


def placed_alike(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """The function for another thread to call, with this one's choice of device."""
    device, delegated = _CHOICE.get()

    def placed(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        with chosen(device, delegated=delegated):
            return function(*arguments, **options)

    return placed


def cores() -> int:
    """How many this thread may keep busy."""
    if getattr(_THREAD, "has_one_core", False):
        return 1
    stated = os.environ.get("ADSORB_JAX_CORES")
    if stated and not (stated.isdecimal() and int(stated)):
        raise InputError(f"ADSORB_JAX_CORES must be a count of cores, such as 4, not '{stated}'. Correct or unset it.")
    return int(stated or pool.allowed_cores())


def keep_to_one_core() -> None:
    """For a thread that is one of many, and must start no more."""
    _THREAD.has_one_core = True


def threads(*, wide: bool) -> int:
    """XLA runs one thread's programs in turn, and different threads' at once. Cards need only be kept fed."""
    where = place(wide=wide)
    return min(cores(), 2 if where.on_cards else max(pool.PROGRAMS_AT_ONCE // len(where.devices), 1))
