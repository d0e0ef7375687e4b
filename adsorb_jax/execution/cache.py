"""Compiled programs kept on disk between runs.

JAX's own persistent cache is keyed by the traced program, and tracing is two thirds of a warm
`design`. This one can be keyed before tracing. It also leaves JAX's global settings alone.
"""

import contextlib
import hashlib
import io
import os
import pickle
import platform
import stat
import tempfile
import threading
from collections.abc import Sequence
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
import platformdirs
from jax.experimental import serialize_executable

from adsorb_jax.errors import InputError

PACKAGES = ("adsorb_jax", "transport", "kinetics")  # of this distribution

_USUAL_LIMIT = 1024  # MB
_LINKING = threading.Lock()
_DIGEST_BYTES = hashlib.sha256().digest_size


def _processor() -> str:
    """Machine code must not travel to another processor, as it would in a cluster's shared home."""
    with contextlib.suppress(OSError):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        if features := {line for line in lines if line.startswith(("flags", "Features", "model name"))}:
            return repr(sorted(features))
    return platform.node()


@cache
def source_digest() -> bytes:
    digest = hashlib.sha256()
    for package in PACKAGES:
        for source in sorted((Path(__file__).parents[2] / package).rglob("*.py"), key=Path.as_posix):
            digest.update(source.read_bytes().replace(b"\r", b""))
    return digest.digest()


@cache
def _installation() -> bytes:
    """Everything but its arguments and its devices that a program depends on, down to this package's source."""
    libraries = [version(name) for name in ("jax", "jaxlib", "equinox", "blackjax", "diffrax", "numpy")]
    facts = (libraries, platform.python_version(), _processor())
    digest = hashlib.sha256(repr((facts, os.environ.get("XLA_FLAGS"))).encode())
    digest.update(source_digest())
    return digest.digest()


def size_limit() -> float:
    """In bytes."""
    stated = os.environ.get("ADSORB_JAX_CACHE_MB") or str(_USUAL_LIMIT)
    if not stated.replace(".", "", 1).isdecimal():
        raise InputError(f"ADSORB_JAX_CACHE_MB must be a size in MB, such as 500, not '{stated}'. Correct or unset it.")
    return float(stated) * 2**20


def _is_private(home: Path) -> bool:
    """Loading a program runs it, so no other user may have been able to put one here."""
    try:
        home.mkdir(mode=0o700, parents=True, exist_ok=True)
        facts = home.stat()
        if not hasattr(os, "geteuid"):  # Windows keeps the user's folder private
            return True
        if facts.st_uid != os.geteuid():
            return False
        if facts.st_mode & (stat.S_IRWXG | stat.S_IRWXO):
            home.chmod(0o700)
            for each in (each for each in home.rglob("*") if each.lstat().st_uid != os.geteuid()):
                each.unlink()
    except OSError:
        return False
    return True


def folder() -> Path | None:
    """None if the cache is switched off, or cannot be kept private."""
    if os.environ.get("ADSORB_JAX_NO_CACHE") or not size_limit():
        return None
    home = platformdirs.user_cache_path("adsorb-jax")
    return home if _is_private(home) else None


def _path(key: str) -> Path | None:
    home = folder()
    return home and home / hashlib.sha256(_installation() + key.encode()).hexdigest()


@cache
def _link_lapack() -> None:
    """JAX looks up LAPACK's routines when it lowers a call to one; a stored program skips that step."""
    jax.jit(jax.lax.linalg.cholesky).trace(jax.ShapeDtypeStruct((1, 1), float)).lower(lowering_platforms=("cpu",))


def _unset() -> Any:
    from equinox._module._flatten import MISSING

    return MISSING


class _Pickler(pickle.Pickler):
    """equinox knows an unset field by the identity of its marker, which a copy would not have."""

    def reducer_override(self, value: Any) -> Any:
        return (_unset, ()) if type(value).__name__ == "_Missing" else NotImplemented


def holds(key: str) -> bool:
    path = _path(key)
    return path is not None and os.access(path, os.R_OK)


def load(key: str, devices: Sequence[Any]) -> jax.stages.Compiled | None:
    """The program stored under `key`. A missing or damaged one is simply compiled again."""
    path = _path(key)
    try:
        assert path is not None
        content = path.read_bytes()
        digest, payload = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
        if hashlib.sha256(payload).digest() != digest:
            return None
        if b"lapack" in payload:
            with _LINKING:
                _link_lapack()
        with contextlib.suppress(OSError):
            os.utime(path)  # so that what is in use is the last to be dropped
        serialised, inputs, outputs = pickle.loads(payload)
        return serialize_executable.deserialize_and_load(
            serialised, inputs, outputs, backend=devices[0].client, execution_devices=list(devices)
        )
    except Exception:  # whatever stops it loading, compiling is the remedy
        return None


def _trim(home: Path) -> None:
    """Drop the programs that have gone unused for longest, until the others are within the limit."""
    room = size_limit()
    files = [(each.stat(), each.path) for each in os.scandir(home) if each.is_file()]
    for facts, path in sorted(files, key=lambda each: -each[0].st_mtime_ns):
        room -= facts.st_size
        if room < 0:
            Path(path).unlink(missing_ok=True)


def save(key: str, compiled: jax.stages.Compiled) -> None:
    """Store a program if that is possible: a full disk or a host callback only costs the next run time."""
    path = _path(key)
    if path is None:
        return
    with contextlib.suppress(Exception):
        content = io.BytesIO()
        _Pickler(content).dump(serialize_executable.serialize(compiled))
        payload = content.getvalue()
        with tempfile.TemporaryDirectory(dir=path.parent) as drafts:
            draft = Path(drafts, path.name)
            draft.write_bytes(hashlib.sha256(payload).digest() + payload)
            draft.chmod(0o600)
            draft.replace(path)
        _trim(path.parent)
