"""Ending on Ctrl-C, even while XLA compiles or computes, when Python cannot run its own handler."""

import os
import signal
import socket
import sys
import threading
import time
from typing import NoReturn

INTERRUPTED = 130

_GRACE = 1.0  # seconds for the command to unwind by itself, and tidy its files


def end_now() -> NoReturn:
    """Without waiting for the threads that compile. Files are written whole or not at all, so none is left damaged."""
    if sys.stderr.isatty():
        os.write(2, b"\x1b[?25h\n")  # the progress bars hide the cursor
    os._exit(INTERRUPTED)


def watch_for_interrupts() -> None:
    """The signal's number is written to a socket at once, whatever the main thread is doing."""
    if threading.current_thread() is not threading.main_thread():
        return
    listening, telling = socket.socketpair()
    telling.setblocking(False)
    signal.set_wakeup_fd(telling.fileno(), warn_on_full_buffer=False)

    def watch() -> None:
        with listening, telling:
            while signal.SIGINT not in listening.recv(64):
                pass
            time.sleep(_GRACE)
            end_now()

    threading.Thread(target=watch, name="adsorb-jax-interrupts", daemon=True).start()
