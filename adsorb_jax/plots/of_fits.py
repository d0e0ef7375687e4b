"""Panels of a fit: curves, residuals, profiles, regions and posteriors."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from adsorb_jax.errors import InputError, suggest
from adsorb_jax.execution.progress import silent
from adsorb_jax.plots.data import likelihood
from adsorb_jax.plots.data.curves import Axis, Picture, fitted_pictures, ranked, residual_pictures
from adsorb_jax.plots.panels import COLOURS, Panel, crowded_at_the_left, dots, logarithmic
from adsorb_jax.results import netcdf
from adsorb_jax.results.fit import Marginal, SampleResult
from adsorb_jax.results.names import model_name, stem_of, symbol
from adsorb_jax.results.parameters import FitSummary
from adsorb_jax.study.study import StudyContents, usable_fits

_MOST_MODELS = 5
_LINEAR_UP_TO, _WIDEST_LINEAR = 3, 10  # of residuals, in standard deviations
_MOST_GROUPS = 12
_DASHES = ("-", (0, (5, 1.5)), (0, (4, 1, 1, 1)), (0, (1.5, 1)), (0, (8, 2)))


def rivals(
    contents: StudyContents, models: Sequence[str] | None = None, most: int | None = _MOST_MODELS
) -> list[list[str]]:
    """Of each group of rivals, those asked for, or else the most probable."""
    fits = usable_fits(contents, silent)
    for label in (label for label in models or () if label not in contents.entries):
        raise InputError(f"'{label}' is not a model of {contents.name}. {suggest(label, contents.entries)}")
    groups = [ranked(fits, [each for each in own if models is None or each in models]) for own in fits.rivals]
    return [each if models else each[:most] for each in groups if each][: None if models else _MOST_GROUPS]


def _places(groups: Sequence[Sequence[str]]) -> dict[str, int]:
    """A model has the same colour in every group."""
    stems = list(dict.fromkeys(stem_of(label) for labels in groups for label in labels))
    return {label: stems.index(stem_of(label)) for labels in groups for label in labels}


def draw_curves(picture: Picture, rejected: set[str], places: Mapping[str, int], axes: Axes) -> dict[str, Artist]:
    legend: dict[str, Artist] = {}
    several = len(picture.series) > 1
    for place, series in enumerate(picture.series):
        marks = dots(axes, series.points, COLOURS[place] if several else "#222222", place)
        legend |= {series.label: marks} if several else {}
        for rank, (label, curve) in enumerate(series.curves.items()):
            colour = COLOURS[(place if several else places.get(label, rank)) % len(COLOURS)]
            dashes, width = _DASHES[rank % len(_DASHES)], 1.1 if rank else 1.7
            (line,) = axes.plot(*curve.line, color=colour, zorder=2.5 - rank / 100, linestyle=dashes, linewidth=width)
            legend |= {} if several else {model_name(label) + " (rejected)" * (label in rejected): line}
            known = np.isfinite(curve.low + curve.high).all(axis=0)
            if not rank and known.any():
                outline = np.hstack([curve.low[:, known], curve.high[:, known][:, ::-1]])
                axes.fill(*outline, color=colour, alpha=0.17, linewidth=0)
    # A curve may dive or soar beyond the data, which are what the axes are for.
    points = np.hstack([each.points for each in picture.series])
    for values, limits in zip(points[:, np.isfinite(points).all(axis=0)], ("xlim", "ylim"), strict=True):
        if len(values) and (span := np.ptp(values)):
            low = 0 if 0 < values.min() < span else values.min()
            axes.update({limits: (low - 0.04 * span, values.max() + 0.08 * span)})
    return legend


def curves(contents: StudyContents, models: Sequence[str] | None = None) -> list[Panel]:
    fits, panels = usable_fits(contents, silent), []
    rejected = {label for label, each in fits.standings.items() if each.rank.adequate is False}
    places = _places(rivals(contents, models, most=None))
    for labels in rivals(contents, models):
        for each in fitted_pictures(contents, fits, labels):
            alone = model_name(labels[0]) + " (rejected)" * (labels[0] in rejected) if len(each.series) > 1 else ""
            title = ": ".join(filter(None, [each.title, alone]))
            panels.append(Panel(title, each.x, each.y, partial(draw_curves, each, rejected, places)))
    return panels


def _draw_residuals(picture: Picture, places: Mapping[str, int], axes: Axes) -> dict[str, Artist]:
    axes.axhspan(-2, 2, color="#000000", alpha=0.05, linewidth=0)
    axes.axhline(0, color="#555555", linewidth=0.8)
    if picture.series[0].points.size and crowded_at_the_left(picture.series[0].points[0]):
        logarithmic(axes)
    sizes = np.abs(np.hstack([each.points[1] for each in picture.series]))
    if (widest := sizes[np.isfinite(sizes)].max(initial=0)) > _WIDEST_LINEAR:  # a bad model would flatten the rest
        axes.set_yscale("symlog", linthresh=_LINEAR_UP_TO)
        ticks = [2, *(10.0 ** np.arange(1, np.log10(widest) + 0.3, 1 + np.log10(widest) // 4))]
        axes.set_yticks(
            [*np.negative(ticks), 0, *ticks], [*(f"−{e:g}" for e in ticks), "0", *(f"{e:g}" for e in ticks)]
        )
    legend = {}
    for place, each in enumerate(picture.series):
        own = places[each.label]
        # The most probable stands out, and those beyond the curves' plot are faint.
        style = {"alpha": 0.6 if place < _MOST_MODELS else 0.35, "zorder": 2, "markersize": 3.5} if place else {}
        style |= {"markersize": 1.5} if place and each.points.shape[1] > 150 else {}
        legend[model_name(each.label)] = dots(
            axes, each.points, COLOURS[own % len(COLOURS)], own + own // len(COLOURS), **style
        )
    return legend


def residuals(contents: StudyContents, models: Sequence[str] | None = None) -> list[Panel]:
    fits, groups = usable_fits(contents, silent), rivals(contents, models, most=None)
    return [
        Panel(each.title, each.x, each.y, partial(_draw_residuals, each, _places(groups)))
        for labels in groups
        for each in residual_pictures(contents, fits, labels)
    ]


def reading_of(contents: StudyContents, label: str) -> FitSummary:
    fits = usable_fits(contents, silent)
    return FitSummary(fits.estimates[label], fits.problems[label].scales, contents.spec.fit)


def _titled(contents: StudyContents, label: str) -> str:
    return ", ".join(filter(None, [model_name(label), contents.entries[label].group]))


def _named(label: str, axis: Axis) -> Axis:
    return axis._replace(name=symbol(label, axis.name))


def _draw_profile(profile: likelihood.Profile, confidence: float, axes: Axes) -> dict[str, Artist]:
    legend: dict[str, Artist] = {"profile": axes.plot(*profile.points, ".-", color=COLOURS[0])[0]}
    if profile.linear is not None:
        legend["from the standard error"] = axes.plot(*profile.linear, "--", color=COLOURS[1], linewidth=1)[0]
    legend[f"{100 * confidence:g} % limit"] = axes.axhline(profile.limit, color="#555555", linewidth=0.8)
    axes.set_ylim(min(np.nanmin(profile.points[1]), 0) - 0.1 * profile.limit, 3 * profile.limit)
    if profile.logarithmic:
        logarithmic(axes)
    return legend


def profiles(contents: StudyContents, label: str) -> list[Panel]:
    reading, rise = reading_of(contents, label), Axis("rise in −2 ln likelihood", "")
    found = likelihood.profiles(reading) if reading.fit.converged and not reading.fit.limit else []
    return [
        Panel(
            _titled(contents, label),
            _named(label, e.axis),
            rise,
            partial(_draw_profile, e, reading.settings.confidence),
        )
        for e in found
    ]


def _draw_pair(pair: likelihood.Pair, axes: Axes) -> dict[str, Artist]:
    legend: dict[str, Artist] = {}
    if pair.cloud is not None:
        legend["likelihood region"] = dots(axes, pair.cloud, COLOURS[0], alpha=0.45, rasterized=True, zorder=1)
    legend["ellipse"] = axes.plot(*pair.ellipse, color=COLOURS[1], linewidth=1.2)[0]
    axes.plot(*pair.estimate, "k+", markersize=9)
    return legend if pair.cloud is not None else {}


def regions(contents: StudyContents, label: str, cloud: np.ndarray | None) -> list[Panel]:
    reading = reading_of(contents, label)
    found = likelihood.pairs(reading, cloud) if reading.fit.converged else []
    return [
        Panel(_titled(contents, label), _named(label, each.x), _named(label, each.y), partial(_draw_pair, each))
        for each in found
    ]


def _draw_posterior(draws: np.ndarray, marginal: Marginal, confidence: float, axes: Axes) -> dict[str, Artist]:
    low, high = np.quantile(draws, [0.002, 0.998])
    wide = draws.min() > 0 and high > 30 * low
    bins = (np.geomspace if wide else np.linspace)(low, high if high > low else low + 1, 41)
    band = axes.axvspan(marginal.low, marginal.high, color=COLOURS[0], alpha=0.13, linewidth=0)
    axes.stairs(np.histogram(draws, bins)[0], bins, fill=True, color=COLOURS[0], alpha=0.8)
    if wide:
        logarithmic(axes)
    return {"median": axes.axvline(marginal.median, color="#222222", linewidth=1), f"{100 * confidence:g} %": band}


def posteriors(result: SampleResult, models: Sequence[str] | None = None) -> list[Panel]:
    for label in (label for label in models or () if label not in result.models):
        raise InputError(f"'{label}' is not a model of this result. {suggest(label, result.models)}")
    return [
        Panel(label, Axis(name, each.unit), Axis("draws", ""), partial(_draw_posterior, own, each, result.confidence))
        for label in models or result.models
        if (file := result.models[label].file)
        for each, (name, own) in zip(
            result.models[label].parameters.values(),
            netcdf.read_draws(Path(file), list(result.models[label].parameters)).items(),
            strict=True,
        )
    ]
