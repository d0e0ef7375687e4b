"""The commands: a thin layer over the Python verbs. JAX is imported only once one of them runs."""

from pathlib import Path
from typing import Annotated, Literal

import typer

import adsorb_jax as api
from adsorb_jax.cli.running import running, show
from adsorb_jax.errors import InputError
from adsorb_jax.report import analyses, campaigns, designs, fits, listings, uncertainty

app = typer.Typer(
    help="Fit rival models to your measurements, test them, and choose the next experiment.",
    epilog="Start with: adsorb-jax example tartrazine demo && adsorb-jax design demo/study.toml",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

StudyPath = Annotated[Path, typer.Argument(metavar="STUDY", help="The study file (TOML).", readable=False)]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON document instead of tables.")]
AllowPython = Annotated[bool, typer.Option("--allow-python", help="Let the study run the Python files it names.")]


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(f"adsorb-jax {api.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", help="Print the version and exit.", callback=_print_version, is_eager=True),
    ] = False,
) -> None:
    pass


@app.command()
def fit(
    study: StudyPath,
    profile: Annotated[bool, typer.Option("--profile", help="Add profile-likelihood intervals.")] = False,
    regions: Annotated[bool, typer.Option("--regions", help="Add the ellipsoid and the likelihood regions.")] = False,
    bootstrap: Annotated[int, typer.Option(metavar="N", help="Refit N simulated data sets.", show_default=False)] = 0,
    resample: Annotated[Literal["normal", "residuals"], typer.Option(help="The bootstrap's errors.")] = "normal",
    diagnostics: Annotated[bool, typer.Option("--diagnostics", help="Add residual tests, influence, F tests.")] = False,
    classical: Annotated[bool, typer.Option("--classical", help="Add R² and the linearised fits.")] = False,
    as_json: AsJson = False,
    allow_python: AllowPython = False,
) -> None:
    """Fit every model, test them and rank them."""
    with running() as progress:
        result = api.fit(
            api.load_study(study, allow_python=allow_python),
            profile=profile,
            regions=regions,
            bootstrap=bootstrap,
            resample=resample,
            diagnostics=diagnostics,
            classical=classical,
            progress=progress,
        )
    show(as_json, result, fits.print_fit)


@app.command()
def predict(
    study: StudyPath,
    at: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A CSV of conditions; by default, the data's.")
    ] = None,
    as_json: AsJson = False,
    allow_python: AllowPython = False,
) -> None:
    """Give the fitted curves with their confidence and prediction bands."""
    with running() as progress:
        result = api.predict(api.load_study(study, allow_python=allow_python), at, progress=progress)
    show(as_json, result, uncertainty.print_predictions)


@app.command()
def sample(
    study: StudyPath,
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="Where each model's LABEL.nc goes.")],
    method: Annotated[Literal["nuts", "laplace"], typer.Option(help="Exact sampling, or a quick normal one.")] = "nuts",
    chains: Annotated[int, typer.Option(help="How many chains.")] = 4,
    draws: Annotated[int, typer.Option(help="Draws kept from each chain.")] = 1000,
    warmup: Annotated[int, typer.Option(help="Draws spent tuning each chain.")] = 1000,
    as_json: AsJson = False,
    allow_python: AllowPython = False,
) -> None:
    """Draw each model's posterior, and compare the models by leave-one-out."""
    with running() as progress:
        loaded = api.load_study(study, allow_python=allow_python)
        result = api.sample(loaded, out, method=method, chains=chains, draws=draws, warmup=warmup, progress=progress)
    show(as_json, result, uncertainty.print_posteriors)


@app.command()
def design(
    study: StudyPath,
    run_sheet: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the runs as a CSV to fill in and read back as data.")
    ] = None,
    as_json: AsJson = False,
    allow_python: AllowPython = False,
) -> None:
    """Propose the next runs or, with no data, the first ones."""
    from adsorb_jax.study.loading import contents_of

    with running() as progress:
        loaded = api.load_study(study, allow_python=allow_python)
        result = api.design(loaded, run_sheet=run_sheet, progress=progress)
        fitted = api.fit(loaded) if contents_of(loaded).sheet and not as_json else None
    show(as_json, result, designs.print_design, fitted)


@app.command()
def campaign(study: StudyPath, as_json: AsJson = False, allow_python: AllowPython = False) -> None:
    """Rehearse whole campaigns against a simulated laboratory."""
    with running() as progress:
        result = api.campaign(api.load_study(study, allow_python=allow_python), progress=progress)
    show(as_json, result, campaigns.print_campaign)


@app.command()
def sweep(
    study: StudyPath,
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="Where the Parquet parts go. A rerun resumes.")],
    exact: Annotated[bool, typer.Option("--exact", help="Score at full accuracy.")] = False,
    as_json: AsJson = False,
    allow_python: AllowPython = False,
) -> None:
    """Score every candidate of the design space."""
    with running() as progress:
        result = api.sweep(api.load_study(study, allow_python=allow_python), out, exact=exact, progress=progress)
    show(as_json, result, designs.print_sweep)


@app.command()
def simulate(study: StudyPath, as_json: AsJson = False, allow_python: AllowPython = False) -> None:
    """Predict each row of the data at the given parameter values."""
    with running() as progress:
        result = api.simulate(api.load_study(study, allow_python=allow_python), progress=progress)
    show(as_json, result, listings.print_simulation)


@app.command()
def analyze(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The analysis, such as shortcuts or distribution.")],
    study: StudyPath,
    as_json: AsJson = False,
    allow_python: AllowPython = False,
) -> None:
    """Run a model library's own analysis."""
    with running() as progress:
        result = api.analyze(name, api.load_study(study, allow_python=allow_python), progress=progress)
    show(as_json, result, analyses.print_analysis)


@app.command()
def example(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="The example to write.")] = None,
    folder: Annotated[Path | None, typer.Argument(metavar="[FOLDER]", help="Where to write it.")] = None,
    as_json: AsJson = False,
) -> None:
    """List the examples, or create FOLDER with one."""
    from adsorb_jax.study.example import ExampleCopy, list_examples

    with running():
        if name is not None and folder is None:
            raise InputError(f"Name a folder for the example too: adsorb-jax example {name} FOLDER")
        result = ExampleCopy(str(api.example(name, folder))) if name and folder else list_examples()
    show(as_json, result, listings.print_copy if name else listings.print_examples)


@app.command()
def models(
    kind: Annotated[str | None, typer.Argument(metavar="[KIND]", help="The kind to describe in full.")] = None,
    as_json: AsJson = False,
) -> None:
    """List the kinds of model, or one kind's equations, options, quantities and units."""
    with running():
        result = api.models(kind)
    show(as_json, result, listings.print_catalogue, kind is not None)
