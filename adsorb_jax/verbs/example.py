"""The verb `example`: studies that ship with the package, or with another that registers them."""

import os
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

from adsorb_jax.errors import InputError, listing
from adsorb_jax.model import registry
from adsorb_jax.results.base import AbstractDocument


@dataclass(frozen=True)
class ExampleList(AbstractDocument):
    examples: dict[str, str]


@dataclass(frozen=True)
class ExampleCopy(AbstractDocument):
    study: str


def list_examples() -> ExampleList:
    """Each example is a package of files, and its docstring describes it."""
    return ExampleList({name: registry.load("examples", name).__doc__ or "" for name in registry.names("examples")})


def example(name: str, folder: str | os.PathLike[str]) -> Path:
    """Write an example's study and data into `folder`, and return the study file. Nothing is overwritten."""
    shipped = files(registry.load("examples", name)).iterdir()
    sources = [each for each in shipped if each.is_file() and not each.name.endswith(".py")]
    target = Path(folder)
    try:
        if taken := sorted(each.name for each in sources if os.path.lexists(target / each.name)):
            raise InputError(f"{target} already holds {listing(taken)}, which would be overwritten. Name a new folder.")
        target.mkdir(parents=True, exist_ok=True)
        for source in sources:
            (target / source.name).write_bytes(source.read_bytes())
    except OSError as error:
        raise InputError(f"{target} cannot be written ({error.strerror}). Name another folder.") from error
    return target / "study.toml"
