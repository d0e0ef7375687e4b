"""Options that several commands share, and the outputs that they ask for."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Literal, NamedTuple

import typer

import adsorb_jax as api
from adsorb_jax.errors import InputError
from adsorb_jax.execution.files import require_place

StudyPath = Annotated[Path, typer.Argument(metavar="STUDY", help="The study file (TOML).", readable=False)]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON document instead of tables.")]
AllowPython = Annotated[bool, typer.Option("--allow-python", help="Let the study run the Python files it names.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use the cluster of this Dask scheduler.")]
Device = Annotated[
    Literal["auto", "cpu", "gpu"], typer.Option(help="Where the work runs. `adsorb-jax devices` says what auto does.")
]
Report = Annotated[Path | None, typer.Option(metavar="FILE.html", help="Write a page with the verdict and the plots.")]
Figures = Annotated[Path | None, typer.Option(metavar="FOLDER", help="Write each plot as SVG, PDF and PNG.")]
Save = Annotated[
    list[Path] | None,
    typer.Option(metavar="FILE", help="Save the result: .json whole, .xlsx every table, .csv the main one. Repeats."),
]
Force = Annotated[bool, typer.Option("--force", help="Replace a file that adsorb-jax did not write.")]


def assignments(option: str, given: Sequence[str] | None, example: str) -> dict[str, list[str]]:
    """NAME=VALUE, as often as it was given."""
    found: dict[str, list[str]] = {}
    for each in given or ():
        name, sign, value = each.partition("=")
        if not sign or not name.strip():
            raise InputError(f"{option} '{each}' needs an equals sign, as in {option} {example}.")
        found.setdefault(name.strip(), []).append(value.strip())
    return found


class Placing(NamedTuple):
    """Whether a command may have `wide` work, such as a sweep, and whether that is `delegated` to a cluster."""

    device: Literal["auto", "cpu", "gpu"] = "auto"
    wide: bool = False
    delegated: bool = False

    @property
    def needs_cards(self) -> bool:
        return not self.delegated and (self.device == "gpu" or (self.device == "auto" and self.wide))


class Outputs(NamedTuple):
    """`inputs` are other files of the command, beside those of its study."""

    as_json: bool
    report: Path | None
    saves: list[Path] | None
    force: bool
    figures: Path | None = None
    inputs: Sequence[Path] = ()

    @property
    def files(self) -> list[Path]:
        return [*(self.saves or ()), *filter(None, [self.report])]

    def check(self, study: "api.Study") -> None:
        """Before the work begins."""
        from adsorb_jax.results.base import SAVED_AS
        from adsorb_jax.results.replacing import require_replaceable
        from adsorb_jax.study.loading import contents_of

        if self.figures and (self.figures.is_file() or not self.figures.resolve().parent.is_dir()):
            raise InputError(f"--figures: {self.figures} is not a folder, and cannot be made one. Name another.")
        inputs = [*self.inputs, *contents_of(study).files]
        for path in self.files:
            require_place(path, (".html", ".htm") if path is self.report else SAVED_AS)
            if any(path.samefile(e) if path.exists() and e.exists() else path.resolve() == e.resolve() for e in inputs):
                raise InputError(f"{path} holds measurements or a study, and is not overwritten. Name another file.")
            require_replaceable(path, self.force)
