"""What surrounds every command: progress, errors and exit status."""

import io
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import typer

from adsorb_jax.cli.meter import meter
from adsorb_jax.errors import AdsorbError, InputError
from adsorb_jax.execution.progress import Progress
from adsorb_jax.report.layout import Page
from adsorb_jax.report.text import printable

if TYPE_CHECKING:
    from adsorb_jax.study.document import AbstractDocument


@contextmanager
def running() -> Iterator[Progress]:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a legacy console has no χ²
    try:
        with meter() as progress:
            yield progress
    except AdsorbError as error:
        typer.echo(f"Error: {printable(str(error))}", err=True)
        raise typer.Exit(2 if isinstance(error, InputError) else 1) from None


def show(as_json: bool, result: "AbstractDocument", printer: Callable[..., None], *context: Any) -> None:
    if as_json:
        typer.echo(result.to_json())
        return
    printer(Page(), result, *context)
