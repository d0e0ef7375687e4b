"""Which plots a result's page holds, and how to read each."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from adsorb_jax.plots import of_fits, of_groups, of_plans, of_rows
from adsorb_jax.plots.data import likelihood
from adsorb_jax.plots.panels import Panel
from adsorb_jax.report.comparison import energies_of
from adsorb_jax.report.page.verdict import is_profiled, quoted, shared_leader
from adsorb_jax.report.text import percent
from adsorb_jax.results.analysis import AnalysisResult
from adsorb_jax.results.base import AbstractResult
from adsorb_jax.results.design import CampaignResult, DesignResult, SweepResult
from adsorb_jax.results.fit import FitResult, PredictionResult, SampleResult, SimulationResult
from adsorb_jax.study.study import StudyContents

_MOST_MODELS_IN_DEPTH = 3


class Plot(NamedTuple):
    title: str
    caption: str
    panels: list[Panel]
    in_depth: bool = False  # it comes after the table of models


def _of_data(contents: StudyContents, result: FitResult) -> Iterator[Plot]:
    caption = f"The model that suits most groups, with its {percent(result.confidence)} confidence bands."
    yield Plot("All groups", caption, of_groups.overlaid(contents, list(shared_leader(result))))
    energies = energies_of(result)
    caption = (
        "".join(f"K is {each.constant}. " for each in list(energies.values())[:1]) + "Bars are one standard error."
    )
    yield Plot("Van ’t Hoff plot", caption, of_groups.van_t_hoff(energies))
    caption = "The heat given off at each loading, which is negative if adsorption is endothermic."
    yield Plot("Isosteric heat", caption, of_groups.isosteric_heat(energies))
    yield Plot(
        "Data and fitted curves",
        f"The band is the {percent(result.confidence)} confidence band of the most probable model's curve.",
        of_fits.curves(contents),
    )
    yield Plot(
        "Residuals",
        "Measured less predicted, for all models on one scale: the standard deviation σ of the noise. A sound model "
        "scatters without a pattern, mostly within the grey band.",
        of_fits.residuals(contents),
    )


def _in_depth(contents: StudyContents, result: FitResult) -> Iterator[Plot]:
    regions, profiles = [], []
    for label in quoted(result)[:_MOST_MODELS_IN_DEPTH]:
        model, reading, cloud = result.models[label], of_fits.reading_of(contents, label), None
        if not model.converged or model.adequate is False:
            continue
        quick = likelihood.is_quick(reading.fit.problem)
        if model.regions and model.regions.likelihood.cloud:
            cloud = np.array(model.regions.likelihood.cloud)
        elif quick and not model.regions and reading.fit.uncertainty.has_error.sum() > 1:
            cloud = likelihood.likelihood_cloud(reading, contents.spec.seed)
        regions += of_fits.regions(contents, label, cloud)
        if quick or is_profiled(model):
            profiles += of_fits.profiles(contents, label)
    yield Plot(
        "Joint confidence regions",
        f"The {percent(result.confidence)} region of each pair. Where the dots of the likelihood region depart from "
        "the ellipse, the standard errors mislead. There are no dots if that region is unbounded; for a slow model, "
        "--regions adds them and --profile the profiles.",
        regions,
        in_depth=True,
    )
    yield Plot(
        "Profiles",
        "How much worse the fit gets as one parameter moves and the others are refitted. The data allow the values "
        "below the limit.",
        profiles,
        in_depth=True,
    )


def of_design(contents: StudyContents, result: DesignResult) -> Iterator[Plot]:
    if of_plans.is_continuous(contents):
        title = "The equivalence curve"
        caption = (
            "The design is the best if no run is worth more than its own, so the curve touches 1 only at the stars."
        )
    else:
        title = "The criterion over the design space"
        caption = (
            "Stars mark the proposal. The curve is how good the plan would be with a run moved elsewhere, the other "
            "variables at their best. A flat top forgives an inexact setting."
        )
    yield Plot(title, caption, of_plans.proposal(contents, result))
    yield Plot("The Pareto front", "No design found is better in both.", of_plans.front(result))


def plots_of(contents: StudyContents, result: AbstractResult, fitted: FitResult | None) -> Iterator[Plot]:
    if isinstance(result, DesignResult | SweepResult):
        caption = "How each input is to change during the run. Ticks at the foot mark any samples."
        yield Plot("The profiles to follow", caption, of_plans.input_profiles(result))
    if isinstance(result, DesignResult):
        yield from of_design(contents, result)
    elif isinstance(result, SweepResult):
        caption = "The best value at each level of one variable, whatever the others. A star marks the best of all."
        yield Plot("The criterion over the design space", caption, of_plans.sweep(result))
    elif isinstance(result, CampaignResult):
        caption = "The parameter error is the median, over the campaigns, of the true model's largest relative error."
        yield Plot("How the campaigns end", caption, of_plans.outcomes(result))
    elif isinstance(result, SampleResult):
        yield Plot("Posteriors", "Each parameter's draws, with its credible interval.", of_fits.posteriors(result))
    elif isinstance(result, SimulationResult):
        yield Plot("Simulated responses", "", of_rows.simulation(result))
    elif isinstance(result, PredictionResult):
        caption = f"With the {percent(result.confidence)} confidence band of each curve."
        yield Plot("Predictions", caption, of_rows.predictions(result))
    elif isinstance(result, AnalysisResult):
        yield from (Plot(each.title, "", of_rows.analysis(each)) for each in result.tables.values())
    if fitted:
        yield from _of_data(contents, fitted)
    if isinstance(result, FitResult):
        yield from _in_depth(contents, result)
