"""The report's plots, as matplotlib figures. `figure.savefig("fit.pdf")` writes SVG, PNG or PDF."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from adsorb_jax.errors import ComputationError, InputError
from adsorb_jax.plots import of_fits, of_plans, of_rows
from adsorb_jax.plots.data.likelihood import likelihood_cloud
from adsorb_jax.plots.panels import figure
from adsorb_jax.results.analysis import AnalysisResult
from adsorb_jax.results.design import CampaignResult, DesignResult, SweepResult
from adsorb_jax.results.fit import PredictionResult, SampleResult, SimulationResult
from adsorb_jax.study.loading import StudyLike, contents_of
from adsorb_jax.study.study import StudyContents

__all__ = [
    "analysis",
    "criterion",
    "curves",
    "equivalence",
    "front",
    "input_profiles",
    "outcomes",
    "posteriors",
    "predictions",
    "profiles",
    "regions",
    "residuals",
    "simulation",
    "sweep",
]


def _one(contents: StudyContents, model: str | None) -> str:
    for labels in of_fits.rivals(contents, [model] if model else None):
        return labels[0]
    raise ComputationError(f"{model} could not be fitted, so there is nothing to draw.")


def curves(study: StudyLike, models: Sequence[str] | None = None) -> Figure:
    """The data with the most probable models' curves, or those of `models`, and the first one's band."""
    return figure(of_fits.curves(contents_of(study), models))


def residuals(study: StudyLike, models: Sequence[str] | None = None) -> Figure:
    """In standard deviations of the noise."""
    return figure(of_fits.residuals(contents_of(study), models))


def profiles(study: StudyLike, model: str | None = None) -> Figure:
    """The profile likelihood of each parameter of one model: by default, the most probable."""
    contents = contents_of(study)
    return figure(of_fits.profiles(contents, _one(contents, model)))


def regions(study: StudyLike, model: str | None = None) -> Figure:
    """Joint confidence regions of pairs of parameters: the ellipse, and the likelihood region if it is bounded."""
    contents = contents_of(study)
    label = _one(contents, model)
    cloud = likelihood_cloud(of_fits.reading_of(contents, label), contents.spec.seed)
    return figure(of_fits.regions(contents, label, cloud))


def posteriors(result: SampleResult, models: Sequence[str] | None = None) -> Figure:
    """Each parameter's draws, from the files that `sample` wrote."""
    return figure(of_fits.posteriors(result, models))


def criterion(study: StudyLike, result: DesignResult) -> Figure:
    """The criterion along each design variable, with the proposal marked; for a continuous design, `equivalence`."""
    return figure(of_plans.proposal(contents_of(study), result))


def equivalence(study: StudyLike, result: DesignResult) -> Figure:
    """What each run would be worth to a continuous design. At the optimum, none is above the design's own."""
    contents = contents_of(study)
    if not of_plans.is_continuous(contents):
        raise InputError('The equivalence theorem is about continuous designs. Set runs = "continuous" under [design].')
    return figure(of_plans.proposal(contents, result))


def input_profiles(result: DesignResult | SweepResult) -> Figure:
    """How each input that has a profile is to change during the proposed runs."""
    return figure(of_plans.input_profiles(result))


def front(result: DesignResult) -> Figure:
    """The Pareto front of a compromise."""
    return figure(of_plans.front(result))


def sweep(result: SweepResult) -> Figure:
    """The best value at each level of each variable, from the sweep's folder."""
    return figure(of_plans.sweep(result))


def outcomes(result: CampaignResult) -> Figure:
    """How each strategy's campaigns stand after each run."""
    return figure(of_plans.outcomes(result))


def simulation(result: SimulationResult) -> Figure:
    """Each response along the input that varies most."""
    return figure(of_rows.simulation(result))


def predictions(result: PredictionResult) -> Figure:
    """As `simulation`, with the curves' bands."""
    return figure(of_rows.predictions(result))


def analysis(result: AnalysisResult) -> Figure:
    """The tables of an analysis that are curves or surfaces."""
    return figure(
        [
            each._replace(title=each.title or table.title)
            for table in result.tables.values()
            for each in of_rows.analysis(table)
        ]
    )
