"""Finding models, isotherms, examples and analyses through entry points: ours and other packages' alike."""

from collections.abc import Mapping
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any, Literal

from adsorb_jax.errors import InputError, suggest

Group = Literal["models", "isotherms", "examples", "analyses", "temperature_laws"]

_NOUNS = {
    "models": "model kind",
    "isotherms": "isotherm",
    "examples": "example",
    "analyses": "analysis",
    "temperature_laws": "temperature law",
}


@cache
def _entries(group: Group) -> Mapping[str, EntryPoint]:
    return {entry.name: entry for entry in entry_points(group=f"adsorb_jax.{group}")}


def names(group: Group) -> list[str]:
    return sorted(_entries(group))


def load(group: Group, name: str) -> Any:
    if name not in _entries(group):
        raise InputError(f"'{name}' is not a known {_NOUNS[group]}. {suggest(name, names(group))}")
    entry = _entries(group)[name]
    try:
        return entry.load()
    except (ImportError, AttributeError) as error:
        raise InputError(
            f"The {_NOUNS[group]} '{name}' could not be loaded from {entry.value} ({error}). "
            "Reinstall the package that provides it."
        ) from error
