"""Progress on standard error: bars in a terminal, and an occasional line in a log."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from adsorb_jax.execution.progress import EXPECTING, NEWS, Progress

_SECONDS_BETWEEN_LINES = 5.0


@contextmanager
def _bars() -> Iterator[Progress]:
    from rich import progress as bars
    from rich.console import Console

    columns = (
        bars.TextColumn("{task.description}"),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TimeElapsedColumn(),
    )
    tasks: dict[str, bars.TaskID] = {}
    with bars.Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as display:

        def report(task: str, done: int, total: int) -> None:
            if task.startswith(EXPECTING) and not done:  # it stays on the screen
                display.console.print(task, highlight=False)
            if task not in tasks:
                tasks[task] = display.add_task(task, total=total)
            display.update(tasks[task], completed=done, total=total, visible=not (done and task.startswith(NEWS)))

        yield report


@contextmanager
def meter() -> Iterator[Progress]:
    if sys.stderr.isatty():
        with _bars() as bars:
            yield bars
        return
    last = time.monotonic()

    def report(task: str, done: int, total: int) -> None:
        nonlocal last
        if task.startswith(NEWS):
            if not done:
                print(task, file=sys.stderr, flush=True)
        elif time.monotonic() - last >= _SECONDS_BETWEEN_LINES:
            last = time.monotonic()
            print(f"{task}: {done:,} of {total:,}", file=sys.stderr, flush=True)

    yield report
