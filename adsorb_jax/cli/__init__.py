"""The `adsorb-jax` command."""

import gc
import os

from adsorb_jax.cli.interrupts import INTERRUPTED, end_now, watch_for_interrupts


def main() -> None:
    # Importing and tracing make many objects and little garbage; collecting takes a fifth of start-up.
    gc.set_threshold(200_000, 50, 50)
    os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")  # only a debugger reads them
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices are small, and idle threads spin
    watch_for_interrupts()
    try:
        from adsorb_jax.cli.commands import app

        app(prog_name="adsorb-jax")
    except (KeyboardInterrupt, SystemExit) as end:
        if isinstance(end, KeyboardInterrupt) or end.code == INTERRUPTED:
            end_now()
        raise
    finally:
        gc.freeze()  # or the interpreter walks them all once more on its way out
