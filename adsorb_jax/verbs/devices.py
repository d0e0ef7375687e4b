"""The verb `devices`: what the work will run on."""

from dataclasses import dataclass, field

import jax

from adsorb_jax.execution import cache
from adsorb_jax.execution.devices import DeviceChoice, cards, cores, memory_of, on_its_device, place
from adsorb_jax.results.base import AbstractDocument


@dataclass(frozen=True)
class Machine(AbstractDocument):
    """`small_work` and `wide_work` are each "cpu" or "gpu". `card_bytes` is what JAX may use of each card."""

    platform: str
    devices: list[str]
    cores: int
    precision: str
    cache: str | None
    cached_programs: int
    cached_bytes: int
    small_work: str = "cpu"
    wide_work: str = "cpu"
    card_bytes: list[int | None] = field(default_factory=list)


@on_its_device
def devices(*, device: DeviceChoice = "auto") -> Machine:
    """The devices and cores at hand, which work goes to which, the precision, and the cache of compiled programs.

    Args:
        device: "auto", "cpu" or "gpu", as the other verbs take it.
    """
    folder = cache.folder()
    sizes = [each.stat().st_size for each in folder.glob("*") if each.is_file()] if folder else []
    kinds, precision = [each.device_kind for each in jax.local_devices()], str(jax.dtypes.canonicalize_dtype(float))
    small, wide = ("gpu" if place(wide=each).on_cards else "cpu" for each in (False, True))
    stored = str(folder) if folder else None, len(sizes), sum(sizes)
    return Machine(jax.default_backend(), kinds, cores(), precision, *stored, small, wide, [*map(memory_of, cards())])
