"""What surrounds every command: progress, errors and exit status."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any

import typer

import adsorb_jax as api
from adsorb_jax.cli.meter import meter
from adsorb_jax.cli.options import Outputs, Placing
from adsorb_jax.cli.streams import spell_out_what_cannot_be_encoded
from adsorb_jax.errors import AdsorbError, InputError
from adsorb_jax.execution.pool import leave_the_cards_alone
from adsorb_jax.execution.progress import Progress
from adsorb_jax.report.layout import Terminal
from adsorb_jax.report.text import printable

if TYPE_CHECKING:
    from adsorb_jax.results.base import AbstractDocument, AbstractResult


@contextmanager
def running() -> Iterator[Progress]:
    spell_out_what_cannot_be_encoded()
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
    printer(Terminal(), result, *context)


def perform(
    load: Callable[[], "api.Study"],
    verb: Callable[..., "AbstractResult"],
    printer: Callable[..., None],
    outputs: Outputs,
    placing: Placing = Placing(),  # noqa: B008
) -> None:
    from adsorb_jax.execution.devices import chosen

    if not placing.needs_cards:
        leave_the_cards_alone()
    with ExitStack() as placed:
        with running():
            placed.enter_context(chosen(placing.device, delegated=placing.delegated))
        _perform(load, verb, printer, outputs)


def _perform(
    load: Callable[[], "api.Study"],
    verb: Callable[..., "AbstractResult"],
    printer: Callable[..., None],
    outputs: Outputs,
) -> None:
    """The result is shown before any file is written, so that a full disk does not cost it."""
    with running() as progress:
        study = load()
        outputs.check(study)
        result = verb(study, progress=progress)
    show(outputs.as_json, result, printer)
    if outputs.files or outputs.figures:
        with running() as progress:
            for path in outputs.saves or ():
                result.save(path)
            if outputs.report or outputs.figures:
                from adsorb_jax.report.page.writing import write_pages

                write_pages(outputs.report, outputs.figures, study, result, outputs.force, progress)
        written = [*outputs.files, *filter(None, [outputs.figures])]
        typer.echo(printable(f"Wrote {', '.join(map(str, written))}"), err=True)
