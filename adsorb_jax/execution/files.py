"""Writing a file so that it is either whole or as it was."""

import os
import shutil
from collections.abc import Callable
from pathlib import Path

from adsorb_jax.errors import InputError, listing


def write_atomically(path: Path, write: Callable[[Path], object]) -> None:
    """`write` fills a hidden draft beside `path`, which then takes its place. A link and a mode are kept."""
    path = path.resolve()
    draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        write(draft)
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def require_place(path: Path, suffixes: tuple[str, ...]) -> None:
    """Refuse an output file before the work that would fill it."""
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: this output needs a name that ends in {listing(suffixes)}. Rename it.")
    if path.is_dir() or not path.parent.is_dir():
        why = "it is a folder" if path.is_dir() else f"{path.parent} is not a folder"
        raise InputError(f"{path} cannot be written, because {why}. Name another file.")


def write_output(path: Path, content: bytes) -> None:
    try:
        write_atomically(path, lambda draft: draft.write_bytes(content))
    except OSError as error:
        raise InputError(
            f"{path} cannot be written ({error.strerror or error}). Close it if it is open, or name another file."
        ) from error
