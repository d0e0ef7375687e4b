"""The verb `devices`: what the work will run on."""

from dataclasses import dataclass

import jax

from adsorb_jax.execution import cache
from adsorb_jax.execution.devices import cores
from adsorb_jax.results.base import AbstractDocument


@dataclass(frozen=True)
class Machine(AbstractDocument):
    platform: str
    devices: list[str]
    cores: int
    precision: str
    cache: str | None
    cached_programs: int
    cached_bytes: int


def devices() -> Machine:
    """The devices and cores that a sweep will use, the precision, and the cache of compiled programs."""
    folder = cache.folder()
    sizes = [each.stat().st_size for each in folder.glob("*") if each.is_file()] if folder else []
    kinds, precision = [each.device_kind for each in jax.local_devices()], str(jax.dtypes.canonicalize_dtype(float))
    where = str(folder) if folder else None
    return Machine(jax.default_backend(), kinds, cores(), precision, where, len(sizes), sum(sizes))
