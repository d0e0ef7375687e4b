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
import tempfile
import threading
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
import platformdirs
from jax.experimental import serialize_executable

PACKAGES = ("adsorb_jax", "transport", "kinetics")  # of this distribution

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
    """Everything but its arguments that a program depends on, down to this package's source."""
    device = jax.devices()[0]
    libraries = [version(name) for name in ("jax", "jaxlib", "equinox", "optax", "blackjax", "diffrax", "numpy")]
    facts = (libraries, platform.python_version(), _processor(), device.device_kind, device.client.platform_version)
    digest = hashlib.sha256(repr((facts, jax.device_count(), os.environ.get("XLA_FLAGS"))).encode())
    digest.update(source_digest())
    return digest.digest()


def folder() -> Path | None:
    return None if os.environ.get("ADSORB_JAX_NO_CACHE") else platformdirs.user_cache_path("adsorb-jax")


def _path(key: str) -> Path | None:
    home = folder()
    return home and home / hashlib.sha256(_installation() + key.encode()).hexdigest()


@cache
def _link_lapack() -> None:
    """JAX looks up LAPACK's routines when it lowers a call to one; a stored program skips that step."""
    jax.jit(jax.lax.linalg.cholesky).lower(jax.ShapeDtypeStruct((1, 1), float))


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


def load(key: str) -> jax.stages.Compiled | None:
    """The program stored under `key`. A missing or damaged one is simply compiled again."""
    path = _path(key)
    try:
        content = path.read_bytes() if path else b""
        digest, payload = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
        if hashlib.sha256(payload).digest() != digest:
            return None
        with _LINKING:
            _link_lapack()
        (serialised, inputs, outputs), count = pickle.loads(payload)
        devices = jax.local_devices()[:count]
        return serialize_executable.deserialize_and_load(serialised, inputs, outputs, execution_devices=devices)
    except Exception:  # whatever stops it loading, compiling is the remedy
        return None


def save(key: str, compiled: jax.stages.Compiled) -> None:
    """Store a program if that is possible: a full disk or a host callback only costs the next run time."""
    path = _path(key)
    if path is None:
        return
    with contextlib.suppress(Exception):
        count = len(jax.tree.leaves(compiled.output_shardings)[0].device_set)
        content = io.BytesIO()
        _Pickler(content).dump((serialize_executable.serialize(compiled), count))
        payload = content.getvalue()
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent) as drafts:
            draft = Path(drafts, path.name)
            draft.write_bytes(hashlib.sha256(payload).digest() + payload)
            draft.replace(path)
