"""Compiling pure functions, with as much effort as the job repays, and keeping the result."""

import enum
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import jax
import platformdirs

Function = TypeVar("Function", bound=Callable[..., Any])

_QUICK_OPTIONS = {
    "xla_backend_optimization_level": 0,
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_parallel_codegen_split_count": 1,
}


class Effort(enum.Enum):
    """On a CPU, `QUICK` compiles about six times sooner and runs about four times slower."""

    QUICK = "quick"
    THOROUGH = "thorough"


@cache
def _quick_options() -> dict[str, Any] | None:
    if jax.default_backend() != "cpu":
        return None
    try:
        jax.jit(lambda: (), compiler_options=_QUICK_OPTIONS).lower().compile()
    except jax.errors.JaxRuntimeError:  # XLA's options come and go between releases
        return None
    return _QUICK_OPTIONS


@cache
def _compiled(function: Callable[..., Any], effort: Effort) -> Callable[..., Any]:
    return jax.jit(function, compiler_options=_quick_options() if effort is Effort.QUICK else None)


def program(function: Function, effort: Effort) -> Function:
    """`function` under `jit`. It must be defined at module level, or nothing is reused."""
    return cast(Function, _compiled(function, effort))


def use_compilation_cache() -> Path | None:
    """Keep compiled programs on disk between runs, as the commands do. Call it before other JAX work.

    It changes JAX's settings for the whole process, so the library never calls it by itself.
    Returns the folder, or None if it cannot be written, in which case nothing is kept.
    """
    folder = Path(
        jax.config.jax_compilation_cache_dir or platformdirs.user_cache_path("adsorb-jax") / "programs"
    )
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return None
    if not os.access(folder, os.W_OK):
        return None
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    return folder
