"""What is settled when JAX first computes: its platforms, and XLA's pool of CPU threads. This does not load JAX.

A batched LAPACK call holds one of the pool's threads while it waits for the others to do its work. If every thread
runs such a call, the process hangs. So the pool gets threads to spare, even if each program makes two calls at once.
"""

import os
import sys


def allowed_cores() -> int:
    return (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()) or 1


def _jax_has_started() -> bool:
    bridge = sys.modules.get("jax._src.xla_bridge")  # JAX has no public way to ask without starting
    return "jax" in sys.modules and getattr(bridge, "backends_are_initialized", lambda: True)()


def _widened() -> int:
    if not _jax_has_started():
        os.environ.setdefault("PJRT_NPROC", str(2 * allowed_cores() + 4))
    stated = os.environ.get("PJRT_NPROC") or os.environ.get("NPROC", "")
    return int(stated) if stated.isdecimal() else allowed_cores()


PROGRAMS_AT_ONCE = max(_widened() - 1, 1)


def leave_the_cards_alone() -> None:
    """For a command that needs none. Merely starting JAX on a card takes seconds, and memory that a worker may need."""
    if not _jax_has_started():
        import jax

        jax.config.update("jax_platforms", "cpu")
