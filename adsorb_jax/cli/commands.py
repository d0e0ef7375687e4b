"""The commands: a thin layer over the Python verbs. JAX is imported only once one of them runs."""

from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

import adsorb_jax as api
from adsorb_jax.cli.options import (
    AllowPython,
    AsJson,
    Device,
    Figures,
    Force,
    Outputs,
    Placing,
    Report,
    Save,
    Scheduler,
    StudyPath,
    assignments,
)
from adsorb_jax.cli.running import perform, running, show
from adsorb_jax.errors import InputError
from adsorb_jax.report import analyses, answer, campaigns, designs, listings, uncertainty
from adsorb_jax.report.layout import Page

app = typer.Typer(
    help="Fit rival models to your measurements, test them, and choose the next experiment.",
    epilog="Start with `adsorb-jax fit TABLE --report report.html`, or see `adsorb-jax example`.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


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
    study: Annotated[
        Path,
        typer.Argument(
            metavar="STUDY|TABLE", help="A study file, or a CSV, workbook, AIF or ISODB file.", readable=False
        ),
    ],
    sheet: Annotated[str | None, typer.Option(metavar="NAME", help="TABLE: the workbook's sheet.")] = None,
    rows: Annotated[
        str | None, typer.Option(metavar="FIRST-LAST", help="TABLE: where it is, with its header, among others.")
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=HEADER",
            help="TABLE: the header or number of c, q, c0, ce, volume, mass, time, temperature and so on. Repeats.",
        ),
    ] = None,
    where: Annotated[
        list[str] | None, typer.Option(metavar="HEADER=VALUE", help="TABLE: keep these rows. Repeats.")
    ] = None,
    model: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="TABLE: fit this isotherm or law. Repeats.")
    ] = None,
    condition: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help='TABLE: an input with no column, as "volume=50 mL". Repeats.'),
    ] = None,
    by: Annotated[
        list[str] | None,
        typer.Option(metavar="HEADER", help="TABLE: fit each group of rows on its own; `none` pools them. Repeats."),
    ] = None,
    unit: Annotated[
        list[str] | None, typer.Option(metavar="NAME=UNIT", help="TABLE: a column's unit, as time=min. Repeats.")
    ] = None,
    calibration: Annotated[
        str | None,
        typer.Option(
            metavar="SLOPE[,INTERCEPT]|FILE", help="TABLE: absorbance to concentration, by a line or standards."
        ),
    ] = None,
    experiment: Annotated[
        Literal["flasks", "isotherm", "uptake", "breakthrough", "reaction"] | None,
        typer.Option(help="TABLE: what it records, where it could be two things."),
    ] = None,
    decimal: Annotated[
        Literal[".", ","] | None, typer.Option(help="TABLE: the decimal mark, where 1,234 is in doubt.")
    ] = None,
    write_study: Annotated[
        Path | None, typer.Option(metavar="FILE.toml", help="TABLE: write the study used, for `design`.")
    ] = None,
    details: Annotated[bool, typer.Option("--details", help="Print every model's numbers, after the answer.")] = False,
    profile: Annotated[bool, typer.Option("--profile", help="Add profile-likelihood intervals.")] = False,
    regions: Annotated[bool, typer.Option("--regions", help="Add the ellipsoid and the likelihood regions.")] = False,
    bootstrap: Annotated[int, typer.Option(metavar="N", help="Refit N simulated data sets.", show_default=False)] = 0,
    resample: Annotated[Literal["normal", "residuals"], typer.Option(help="The bootstrap's errors.")] = "normal",
    diagnostics: Annotated[bool, typer.Option("--diagnostics", help="Add residual tests, influence, F tests.")] = False,
    classical: Annotated[bool, typer.Option("--classical", help="Add R² and the linearised fits.")] = False,
    device: Device = "auto",
    report: Report = None,
    figures: Figures = None,
    save: Save = None,
    force: Force = False,
    as_json: AsJson = False,
    allow_python: AllowPython = False,
) -> None:
    """Fit every model of a study, or those that suit a table; test them and rank them."""

    def load() -> "api.Study":
        from adsorb_jax.study.loading import is_table

        if not is_table(study):
            if any(
                [sheet, rows, column, where, model, condition, by, unit, calibration, experiment, decimal, write_study]
            ):
                raise InputError(f"{study} is a study file, so the options for a table belong in it. See --help.")
            return api.load_study(study, allow_python=allow_python)
        return api.load_table(
            study,
            sheet=sheet,
            rows=rows,
            columns=assignments("--column", column, "c=Ce"),
            where=assignments("--where", where, "pH=7"),
            conditions={name: each[-1] for name, each in assignments("--condition", condition, '"mass=0.1 g"').items()},
            models=model or (),
            by=by,
            units={name: each[-1] for name, each in assignments("--unit", unit, "time=min").items()},
            calibration=calibration,
            experiment=experiment,
            decimal=decimal,
            write_study=write_study,
        )

    asked: dict[str, Any] = {"profile": profile, "regions": regions, "diagnostics": diagnostics, "classical": classical}
    verb = partial(api.fit, bootstrap=bootstrap, resample=resample, **asked)
    printer = partial(answer.print_fit, details=details or bool(bootstrap) or any(asked.values()))
    perform(load, verb, printer, Outputs(as_json, report, save, force, figures), Placing(device, wide=bool(bootstrap)))


def _study(path: Path, allow_python: bool) -> Callable[[], "api.Study"]:
    return lambda: api.load_study(path, allow_python=allow_python)


@app.command()
def predict(
    study: StudyPath,
    at: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table of conditions; by default, the data's.")
    ] = None,
    report: Report = None,
    figures: Figures = None,
    save: Save = None,
    force: Force = False,
    as_json: AsJson = False,
    allow_python: AllowPython = False,
) -> None:
    """Give the fitted curves with their confidence and prediction bands."""
    outputs = Outputs(as_json, report, save, force, figures, inputs=[at] if at else [])
    perform(_study(study, allow_python), partial(api.predict, at=at), uncertainty.print_predictions, outputs)


@app.command()
def sample(
    study: StudyPath,
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="Where each model's LABEL.nc goes.")],
    method: Annotated[Literal["nuts", "laplace"], typer.Option(help="Exact sampling, or a quick normal one.")] = "nuts",
    chains: Annotated[int, typer.Option(help="How many chains.")] = 4,
    draws: Annotated[int, typer.Option(help="Draws kept from each chain.")] = 1000,
    warmup: Annotated[int, typer.Option(help="Draws spent tuning each chain.")] = 1000,
    device: Device = "auto",
    report: Report = None,
    figures: Figures = None,
    save: Save = None,
    force: Force = False,
    as_json: AsJson = False,
    allow_python: AllowPython = False,
) -> None:
    """Draw each model's posterior, and compare the models by leave-one-out."""
    verb = partial(api.sample, out=out, method=method, chains=chains, draws=draws, warmup=warmup)
    perform(
        _study(study, allow_python),
        verb,
        uncertainty.print_posteriors,
        Outputs(as_json, report, save, force, figures),
        Placing(device),
    )


@app.command()
def design(
    study: StudyPath,
    run_sheet: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the runs as a CSV to fill in and read back as data.")
    ] = None,
    device: Device = "auto",
    report: Report = None,
    figures: Figures = None,
    save: Save = None,
    force: Force = False,
    as_json: AsJson = False,
    allow_python: AllowPython = False,
) -> None:
    """Propose the next runs or, with no data, the first ones."""
    from adsorb_jax.study.loading import contents_of

    load = cache(_study(study, allow_python))

    def printer(page: Page, result: "api.DesignResult") -> None:
        designs.print_design(page, result, api.fit(load()) if contents_of(load()).sheet else None)

    outputs = Outputs(as_json, report, save, force, figures, inputs=[run_sheet] if run_sheet else [])
    perform(load, partial(api.design, run_sheet=run_sheet), printer, outputs, Placing(device, wide=True))


@app.command()
def campaign(
    study: StudyPath,
    scheduler: Scheduler = None,
    device: Device = "auto",
    report: Report = None,
    figures: Figures = None,
    save: Save = None,
    force: Force = False,
    as_json: AsJson = False,
    allow_python: AllowPython = False,
) -> None:
    """Rehearse whole campaigns against a simulated laboratory."""
    verb = partial(api.campaign, scheduler=scheduler)
    perform(
        _study(study, allow_python),
        verb,
        campaigns.print_campaign,
        Outputs(as_json, report, save, force, figures),
        Placing(device, wide=True, delegated=scheduler is not None),
    )


@app.command()
def sweep(
    study: StudyPath,
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="Where the Parquet parts go. A rerun resumes.")],
    exact: Annotated[bool, typer.Option("--exact", help="Score at full accuracy.")] = False,
    top: Annotated[int | None, typer.Option(metavar="N", help="Keep only the best N rows.")] = None,
    scheduler: Scheduler = None,
    device: Device = "auto",
    report: Report = None,
    figures: Figures = None,
    save: Save = None,
    force: Force = False,
    as_json: AsJson = False,
    allow_python: AllowPython = False,
) -> None:
    """Score every candidate of the design space."""
    verb = partial(api.sweep, out=out, exact=exact, top=top, scheduler=scheduler)
    perform(
        _study(study, allow_python),
        verb,
        designs.print_sweep,
        Outputs(as_json, report, save, force, figures),
        Placing(device, wide=True, delegated=scheduler is not None),
    )


@app.command()
def simulate(
    study: StudyPath,
    report: Report = None,
    figures: Figures = None,
    save: Save = None,
    force: Force = False,
    as_json: AsJson = False,
    allow_python: AllowPython = False,
) -> None:
    """Predict each row of the data at the given parameter values."""
    perform(
        _study(study, allow_python),
        api.simulate,
        listings.print_simulation,
        Outputs(as_json, report, save, force, figures),
    )


@app.command()
def analyze(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The analysis, such as shortcuts or distribution.")],
    study: StudyPath,
    report: Report = None,
    figures: Figures = None,
    save: Save = None,
    force: Force = False,
    as_json: AsJson = False,
    allow_python: AllowPython = False,
) -> None:
    """Run a model library's own analysis."""
    verb = partial(api.analyze, name)
    perform(_study(study, allow_python), verb, analyses.print_analysis, Outputs(as_json, report, save, force, figures))


@app.command()
def example(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="The example to write.")] = None,
    folder: Annotated[Path | None, typer.Argument(metavar="[FOLDER]", help="Where to write it.")] = None,
    as_json: AsJson = False,
) -> None:
    """List the examples, or create FOLDER with one."""
    from adsorb_jax.verbs.example import ExampleCopy, list_examples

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


@app.command()
def devices(device: Device = "auto", as_json: AsJson = False) -> None:
    """Show the devices and cores, which work goes to which, the precision, and the cache."""
    with running():
        result = api.devices(device=device)
    show(as_json, result, listings.print_machine)
