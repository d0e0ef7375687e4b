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

from adsorb_jax.errors import AdsorbError, InputError, Notice
from adsorb_jax.execution.devices import on_its_device
from adsorb_jax.execution.files import require_place, write_output
from adsorb_jax.execution.progress import Progress, silent, tells_of_compiling
from adsorb_jax.plots.data.likelihood import is_quick
from adsorb_jax.plots.of_fits import reading_of
from adsorb_jax.plots.panels import Panel, named, svg
from adsorb_jax.report import analyses, campaigns, designs, fits, listings, uncertainty
from adsorb_jax.report.layout import Page
from adsorb_jax.report.page import methods, verdict
from adsorb_jax.report.page.gallery import of_design, plots_of
from adsorb_jax.report.text import printable
from adsorb_jax.results.analysis import AnalysisResult
from adsorb_jax.results.base import AbstractResult
from adsorb_jax.results.design import CampaignResult, DesignResult, SweepResult
from adsorb_jax.results.fit import FitResult, PredictionResult, SampleResult, SimulationResult
from adsorb_jax.results.intervals import with_profiles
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
    CampaignResult: ("CampaignSimulation", verdict.of_campaign, campaigns.print_campaign),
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


class _Blocks:
    """What the terminal would show, kept for the template. Warnings in `shown` are at the top already."""

    has_pictures = True

    def __init__(self, shown: Sequence[Notice]) -> None:
        self.blocks: list[dict[str, Any]] = []
        self._shown = shown

    def say(self, text: str, style: str = "") -> None:
        self.blocks.append({"kind": "strong" if "bold" in style else "text", "text": printable(text)})

    def title(self, *words: str) -> None:
        self.blocks.append({"kind": "title", "text": printable(" ".join(words))})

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
    return {"about": printable(about), "svg": base64.b64encode(svg(panel)).decode()}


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
    for label in list(verdict.leaders(fitted))[: verdict.MOST_GROUPS]:
        model = models[label]
        if not model.converged or model.collapsed_to or verdict.is_profiled(model):
            continue
        reading = reading_of(contents, label)
        if is_quick(reading.fit.problem):
            parameters, notices = with_profiles(reading, model.parameters)
            kept = [each for each in model.warnings if each.code not in _SETTLED]
            models[label] = dataclasses.replace(model, parameters=parameters, warnings=kept + notices)
    return dataclasses.replace(fitted, models=models)


def _points(result: AbstractResult, fitted: FitResult | None, proposal: DesignResult | None) -> list[verdict.Point]:
    points = list(verdict.of_fit(fitted) if fitted else ())
    if not isinstance(result, FitResult):
        return [*_KINDS[type(result)][1](result), *points]
    how = _NEXT_FOR_A_TABLE if result.assumptions else _NEXT
    if proposal is None:
        return [*points, verdict.Point("What to run next", how)]
    first, *others = verdict.of_design(proposal)
    note = f"That is the best within the range of your data. {how}" if result.assumptions else ""
    return [*points, first._replace(note=note), *others]


def _warnings(result: Any, fitted: FitResult | None) -> list[Notice]:
    """Those of the whole study, and of the models whose parameters the verdict quotes."""
    leaders = [fitted.models[label] for label in verdict.leaders(fitted)] if fitted else []
    # The verdict says itself what a profile found, in place of the advice to ask for one.
    own = [e for model in leaders for e in model.warnings if not (verdict.is_profiled(model) and e.code in _SETTLED)]
    if isinstance(result, SampleResult | SimulationResult | PredictionResult):
        models = result.models.items()
        own += [Notice(e.code, f"{label}: {e.message}") for label, model in models for e in model.warnings]
    return [*result.warnings, *(fitted.warnings if fitted else ()), *own]


@tells_of_compiling
@on_its_device
def write_report(
    path: str | os.PathLike[str], study: StudyLike, result: AbstractResult, *, progress: Progress = silent
) -> None:
    """Write the page of a result that a verb gave for this study. Pass a loaded `Study`, and nothing is refitted.

    Args:
        path: The HTML file.
        study: A `Study`, the path of a study file or of a table, or a mapping with a study file's keys.
        result: What the verb returned.
        progress: A function of (task, done, total), which is told how the work goes.
    """
    path, contents = Path(path), contents_of(study)
    require_place(path, (".html", ".htm"))
    if type(result) not in _KINDS:
        raise InputError(f"A report needs the result of a verb such as `fit`, not a {type(result).__name__}.")
    title, _, printer = _KINDS[type(result)]
    rests_on_fits = contents.sheet and isinstance(result, DesignResult | SweepResult | PredictionResult)
    fitted = result if isinstance(result, FitResult) else fit(Study(contents)) if rests_on_fits else None
    if fitted and list(fitted.models) != list(contents.entries):
        raise InputError(f"This result is not that of {contents.name}. Run `fit` on the study again.")
    fitted = fitted and _profiled(contents, fitted)
    result = fitted if fitted and isinstance(result, FitResult) else result
    proposal = _proposal(contents, result, progress)
    warnings = list(dict.fromkeys([*_warnings(result, fitted), *(proposal.warnings if proposal else ())]))
    ranking, details = _Blocks(warnings), _Blocks(warnings)
    printer(details, result)
    if fitted:
        fits.ranking(ranking, fitted)
    if fitted and fitted is not result:
        fits.print_models(details, fitted)

    progress("Drawing", 0, 1)
    plots = [
        (each, [_picture(panel) for panel in each.panels[:_MOST_PANELS]], len(each.panels) - _MOST_PANELS)
        for each in [*plots_of(contents, result, fitted), *(of_design(contents, proposal) if proposal else ())]
        if each.panels
    ]
    progress("Drawing", 1, 1)
    template = resources.files(__package__).joinpath("report.html.jinja").read_text("utf-8")
    page = jinja2.Template(template, autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined).render(
        title=f"{title}: {printable(_short_name(contents.name))}",
        points=_points(result, fitted, proposal),
        warnings=[printable(each.message) for each in warnings],
        assumptions=contents.assumptions,
        ranking=ranking.blocks,
        plots=plots,
        details=details.blocks,
        equations=[(label, each.model.equation) for label, each in contents.bindings.items()] if not fitted else [],
        methods=methods.paragraph(contents, proposal or result, fitted),
        provenance=methods.provenance(contents),
    )
    write_output(path, page.encode(errors="replace"))
