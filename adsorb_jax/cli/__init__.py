"""The `adsorb-jax` command."""

import gc
import os


def main() -> None:
    # Importing and tracing make many objects and little garbage; collecting takes a fifth of start-up.
    gc.set_threshold(200_000, 50, 50)
    os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")  # only a debugger reads them
    from adsorb_jax.cli.commands import app

    try:
        app(prog_name="adsorb-jax")
    finally:
        gc.freeze()  # or the interpreter walks them all once more on its way out
