"""From a result to its page."""

import base64
import dataclasses
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from importlib import resources
from itertools import islice
from pathlib import Path, PurePath
from typing import Any

import jinja2
from markupsafe import Markup, escape

from adsorb_jax.errors import AdsorbError, InputError, Notice
from adsorb_jax.execution.devices import on_its_device
from adsorb_jax.execution.files import require_place, write_output
from adsorb_jax.execution.progress import Progress, silent, tells_of_compiling
from adsorb_jax.model.quantity import Role
from adsorb_jax.plots.data.likelihood import is_quick
from adsorb_jax.plots.of_fits import reading_of
from adsorb_jax.plots.panels import Panel, named, svg
from adsorb_jax.report import analyses, campaigns, comparison, designs, fits, listings, uncertainty
from adsorb_jax.report.layout import Names, Page
from adsorb_jax.report.page import methods, verdict
from adsorb_jax.report.page.equations import typeset
from adsorb_jax.report.page.figures import write_figures
from adsorb_jax.report.page.gallery import Plot, of_design, plots_of
from adsorb_jax.report.text import printable
from adsorb_jax.results.analysis import AnalysisResult
from adsorb_jax.results.base import AbstractResult
from adsorb_jax.results.design import CampaignResult, DesignResult, SweepResult
from adsorb_jax.results.fit import FitResult, PredictionResult, SampleResult, SimulationResult
from adsorb_jax.results.intervals import with_profiles
from adsorb_jax.results.names import SUBSCRIPT, model_name, stem_of, symbol, typeset_unit
from adsorb_jax.study.calibration import has_uncertain_line
from adsorb_jax.study.loading import Study, StudyLike, contents_of
from adsorb_jax.study.study import StudyContents
from adsorb_jax.verbs.design import design
from adsorb_jax.verbs.fit import fit

_MOST_ROWS = 200
_MOST_PANELS = 24
_SETTLED = ("poorly_determined", "unbounded_profile")

_Kind = tuple[str, Callable[[Any], Iterator[verdict.Point]], Callable[[Page, Any], None]]
_KINDS: dict[type, _Kind] = {
    FitResult: ("Fit", verdict.of_fit, fits.print_models),
    DesignResult: ("Design", verdict.of_design, designs.print_design),
    SweepResult: ("Sweep", verdict.of_sweep, designs.print_sweep),
    CampaignResult: ("Campaign", verdict.of_campaign, campaigns.print_campaign),
    SampleResult: ("Posteriors", verdict.of_posterior, uncertainty.print_posteriors),
    SimulationResult: ("Simulation", verdict.of_rows, listings.print_simulation),
    PredictionResult: ("Predictions", verdict.of_rows, uncertainty.print_predictions),
    AnalysisResult: ("Analysis", verdict.of_analysis, analyses.print_analysis),
}
_NEXT = "`adsorb-jax design` proposes the run that would teach most, given a [design.space] in the study file."
_NEXT_FOR_A_TABLE = (
    "To plan over a range of your own, add `--write-study study.toml`, set the range in that file, "
    "and run `adsorb-jax design study.toml`."
)


def _with_group(label: str) -> str:
    group = label.removeprefix(stem_of(label))[1:-1]
    return model_name(label) + f", {group}" * bool(group)


def _set(value: Any) -> Any:
    """Everything that the template shows passes through here: it is escaped, and then its subscripts are lowered."""
    return Markup(SUBSCRIPT.sub(r"<sub>\1</sub>", str(escape(value)))) if isinstance(value, str) else value


class _Blocks:
    """What the terminal would show, kept for the template. Warnings in `shown` are at the top already."""

    has_pictures = True
    names = Names(_with_group, symbol, typeset_unit)

    def __init__(self, shown: Sequence[Notice]) -> None:
        self.blocks: list[dict[str, Any]] = []
        self._shown = shown

    def say(self, text: str, style: str = "") -> None:
        self.blocks.append({"kind": "strong" if "bold" in style else "text", "text": printable(text)})

    def title(self, *words: str) -> None:
        self.blocks.append({"kind": "title", "text": printable(" ".join(words))})

    def equation(self, label: str, text: str) -> None:
        self.title(_with_group(label))
        self.blocks.append(
            {"kind": "equation", "text": printable(text), "set": Markup(typeset(label, printable(text)))}
        )

    def warn(self, notices: Iterable[Notice]) -> None:
        self.blocks += [{"kind": "warning", "text": printable(e.message)} for e in notices if e not in self._shown]

    def table(self, headers: Sequence[str], rows: Iterable[Sequence[str]], words: Sequence[int] = (0,)) -> None:
        cells = [list(map(printable, row)) for row in islice(rows, _MOST_ROWS + 1)]
        self.blocks.append({"kind": "table", "headers": headers, "rows": cells[:_MOST_ROWS], "words": list(words)})
        if len(cells) > _MOST_ROWS:
            self.say(f"Only the first {_MOST_ROWS} rows are shown. --save writes them all.")


def _short_name(name: str) -> str:
    """Most studies are called study.toml, and known by their folder."""
    return Path(name).resolve().parent.name if PurePath(name).name == "study.toml" else PurePath(name).name


def _picture(panel: Panel) -> dict[str, str]:
    about = ": ".join(filter(None, [panel.title, f"{named(panel.y)} against {named(panel.x)}"]))
    return {"about": printable(SUBSCRIPT.sub(r"\1", about)), "svg": base64.b64encode(svg(panel)).decode()}


def _proposal(contents: StudyContents, result: AbstractResult, progress: Progress) -> DesignResult | None:
    """A fit's page goes on to the next run where that takes seconds, and the study says enough to choose one."""
    if not isinstance(result, FitResult) or not contents.spec.design.space or len(verdict.leaders(result)) > 1:
        return None
    fits = contents.fits(progress).estimates.values()
    if contents.spec.design.runs not in (None, 1) or not all(is_quick(each.problem) for each in fits):
        return None
    try:
        return design(Study(contents), progress=progress)
    except AdsorbError:
        return None


def _profiled(contents: StudyContents, fitted: FitResult) -> FitResult:
    """Standard errors can hide that a parameter has no limit, so the verdict quotes profiles where they are quick."""
    models = dict(fitted.models)
    for label in verdict.quoted(fitted):
        model = models[label]
        if not model.converged or model.collapsed_to or verdict.is_profiled(model):
            continue
        reading = reading_of(contents, label)
        if is_quick(reading.fit.problem) and not has_uncertain_line(contents.entries[label]):
            parameters, notices = with_profiles(reading, model.parameters)
            kept = [each for each in model.warnings if each.code not in _SETTLED]
            models[label] = dataclasses.replace(model, parameters=parameters, warnings=kept + notices)
    return dataclasses.replace(fitted, models=models)


def _points(result: AbstractResult, fitted: FitResult | None, proposal: DesignResult | None) -> list[verdict.Point]:
    points = list(verdict.of_fit(fitted) if fitted else ())
    if not isinstance(result, FitResult):
        return [*_KINDS[type(result)][1](result), *points]
    how = _NEXT_FOR_A_TABLE if result.assumptions else _NEXT
    if proposal is None and verdict.shared_leader(result) and not result.thermodynamics:
        how += " A plan is for one group, which `group` under [design] names."
    if proposal is None:
        return [*points, verdict.Point("What to run next", how)]
    first, *others = verdict.of_design(proposal)
    note = f"That is the best within the range of your data. {how}" if result.assumptions else ""
    return [*points, first._replace(note=note), *others]


def _warnings(result: Any, fitted: FitResult | None) -> list[Notice]:
    """Those of the whole study, and of the models whose parameters the verdict quotes."""
    models = fitted.models if fitted else {}
    leaders = {label: models[label] for label in verdict.quoted(fitted)} if fitted else {}
    # The verdict says itself what a profile found, in place of the advice to ask for one.
    own = [
        Notice(each.code, f"{_with_group(label)}: {each.message}") if model.group and is_its_own else each
        for label, model in leaders.items()
        for each in model.warnings
        for is_its_own in [fitted and each not in fitted.warnings and each.code not in fits.OF_THE_AREA]
        if not (verdict.is_profiled(model) and each.code in _SETTLED)
    ]
    own += [each for model in models.values() for each in model.warnings if each.code in fits.OF_THE_AREA]
    if isinstance(result, SampleResult | SimulationResult | PredictionResult):
        own += [Notice(e.code, f"{label}: {e.message}") for label, m in result.models.items() for e in m.warnings]
    return [*result.warnings, *(fitted.warnings if fitted else ()), *own]


@tells_of_compiling
@on_its_device
def write_report(
    path: str | os.PathLike[str],
    study: StudyLike,
    result: AbstractResult,
    *,
    figures: str | os.PathLike[str] | None = None,
    progress: Progress = silent,
) -> None:
    """Write the page of a result that a verb gave for this study. Pass a loaded `Study`, and nothing is refitted.

    Args:
        path: The HTML file.
        study: A `Study`, the path of a study file or of a table, or a mapping with a study file's keys.
        result: What the verb returned.
        figures: A folder, in which each plot is written as SVG, PDF and PNG.
        progress: A function of (task, done, total), which is told how the work goes.
    """
    require_place(Path(path), (".html", ".htm"))
    write_pages(Path(path), None if figures is None else Path(figures), study, result, True, progress)


def _numbers(result: AbstractResult, fitted: FitResult | None, warnings: Sequence[Notice]) -> dict[str, Any]:
    """The blocks of the table for a paper, of the energies, of the ranking, and of all the rest."""
    paper, energies, ranking, details = (_Blocks(warnings) for _ in range(4))
    _KINDS[type(result)][2](details, result)
    if fitted:
        fits.standings(ranking, fitted, dict(fits.ranked(fitted)))
    if fitted and fitted is not result:
        fits.print_models(details, fitted)
    if isinstance(result, FitResult):
        models = comparison.by_model(result)
        comparison.models_by_groups(paper, models)
        comparison.energies(energies, result)
    return {"paper": paper.blocks, "energies": energies.blocks, "ranking": ranking.blocks, "details": details.blocks}


def write_pages(
    path: Path | None, figures: Path | None, study: StudyLike, result: AbstractResult, force: bool, progress: Progress
) -> None:
    """The page, the figures, or both."""
    contents = contents_of(study)
    if type(result) not in _KINDS:
        raise InputError(f"A report needs the result of a verb such as `fit`, not a {type(result).__name__}.")
    rests_on_fits = contents.sheet and isinstance(result, DesignResult | SweepResult | PredictionResult)
    fitted = result if isinstance(result, FitResult) else fit(Study(contents)) if rests_on_fits else None
    if fitted and list(fitted.models) != list(contents.entries):
        raise InputError(f"This result is not that of {contents.name}. Run `fit` on the study again.")
    fitted = fitted and _profiled(contents, fitted)
    result = fitted if fitted and isinstance(result, FitResult) else result
    proposal = _proposal(contents, result, progress)
    shown = [*plots_of(contents, result, fitted), *(of_design(contents, proposal) if proposal else ())]
    shown = [each for each in shown if each.panels]
    if path:
        write_output(path, _page(contents, result, fitted, proposal, shown, progress).encode(errors="replace"))
    if figures:
        write_figures(figures, shown, force, progress)


def _page(
    contents: StudyContents,
    result: AbstractResult,
    fitted: FitResult | None,
    proposal: DesignResult | None,
    shown: Sequence[Plot],
    progress: Progress,
) -> str:
    warnings = list(dict.fromkeys([*_warnings(result, fitted), *(proposal.warnings if proposal else ())]))
    progress("Drawing", 0, 1)
    plots = [(e, [_picture(panel) for panel in e.panels[:_MOST_PANELS]], len(e.panels) - _MOST_PANELS) for e in shown]
    progress("Drawing", 1, 1)
    equations = _Blocks(())
    for label, each in {stem_of(label): each for label, each in contents.bindings.items()}.items():
        held = (name for name in each.fixed if each.model.inputs[name].role is Role.PARAMETER)
        values = [f"{name} = {each.fixed[name]:.6g}" for name in held if isinstance(each.fixed[name], float)]
        equations.equation(label, "; ".join([each.model.equation, *values]))
    text = resources.files(__package__).joinpath("report.html.jinja").read_text("utf-8")
    template = jinja2.Template(text, autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined, finalize=_set)
    return template.render(
        title=f"{_KINDS[type(result)][0]}: {printable(_short_name(contents.name))}",
        points=_points(result, fitted, proposal),
        warnings=[printable(each.message) for each in warnings],
        assumptions=contents.assumptions,
        plots=plots,
        is_fit=isinstance(result, FitResult),
        equations=equations.blocks if isinstance(result, FitResult) or not fitted else [],
        methods=methods.paragraph(contents, result, fitted),
        provenance=methods.provenance(contents),
        **_numbers(result, fitted, warnings),
    )
