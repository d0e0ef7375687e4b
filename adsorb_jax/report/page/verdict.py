"""What a result comes to, in plain words."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from adsorb_jax.report.designs import aim, efficiency, recipe
from adsorb_jax.report.fits import no_model, rivals, suffices
from adsorb_jax.report.text import amount, joined, number, percent
from adsorb_jax.results.analysis import AnalysisResult
from adsorb_jax.results.design import CampaignResult, DesignResult, SweepResult
from adsorb_jax.results.fit import (
    FitResult,
    ModelResult,
    ParameterResult,
    PredictionResult,
    SampleResult,
    SimulationResult,
)

MOST_GROUPS = 12
_ROUGH = 0.5  # an interval's half-width, as a share of the value
_UNSOUND_DRAWS = {"chains_disagree", "divergences", "few_effective_draws"}


class Point(NamedTuple):
    lead: str
    text: str
    items: tuple[str, ...] = ()
    note: str = ""


def _with_error(value: float, error: float) -> str:
    """To the error's second digit."""
    size, place = (int(f"{each:.1e}".partition("e")[2]) for each in (value, error))
    if -5 < place < 2 and size < 6:
        return f"{value:.{1 - place}f} ± {error:.{1 - place}f}"
    return f"{number(value, min(max(size - place + 2, 1), 7))} ± {number(error, 2)}"


def _trust(name: str, each: ParameterResult, confidence: float) -> str:
    if each.lower_bound is not None:
        return f"{name} is known only to be above {number(each.lower_bound, 3)} {each.unit}".strip() + "."
    if each.status == "at_bound":
        return f"{name} ended on its bound, {amount(each.value or 0.0, each.unit)}, so it has no error bar."
    if each.value is None or each.stderr is None or each.low is None or each.high is None:
        return f"{name} cannot be told from these data. Do not quote a value."
    stated = f"{name} = {_with_error(each.value, each.stderr)} {each.unit}".strip()
    by_profile = each.profile_ends is not None
    low, high = (each.profile_low, each.profile_high) if by_profile else (each.low, each.high)
    if low is None or high is None:
        side = f"above {number(low, 3)}" if low is not None else "" if high is None else f"below {number(high, 3)}"
        shown = f"show only that it is {side}" if side else "limit it on neither side"
        return f"{stated}: not to be trusted, since at {percent(confidence)} the data {shown}."
    interval = f"{percent(confidence)}{' by profile' * by_profile}: {number(low, 3)} to {number(high, 3)}"
    share = (high - low) / 2 / abs(each.value) if each.value else float("inf")
    words = "well determined" if share < _ROUGH / 2 else "only roughly known" if share < 2 * _ROUGH else "poorly known"
    return f"{stated}: {words} ({interval})."


def is_profiled(model: ModelResult) -> bool:
    return any(each.profile_ends for each in model.parameters.values())


def _survivors(models: Mapping[str, ModelResult]) -> str:
    fitted = {label: each for label, each in models.items() if each.objective is not None}
    kept, out, unranked = ([n for n, each in fitted.items() if each.adequate is v] for v in (True, False, None))
    tested, words = any(each.adequacy is not None for each in fitted.values()), []
    if opening := no_model(models):
        words.append(opening)
    elif len(models) == 1 and fitted and not tested:
        words.append(f"{joined(fitted)} is the only model, and with the noise unknown there is no χ² test of it.")
    elif kept:
        words.append(
            f"Only {kept[0]} survives."
            if len(kept) == 1 and len(models) > 1
            else f"{kept[0]} fits to within the noise."
            if len(kept) == 1
            else f"{joined(kept)} survive, and these data cannot choose among them."
        )
    words += filter(None, [suffices(models)])
    if out and not opening:
        words.append(
            f"{joined(out)} {'is' if len(out) == 1 else 'are'} {'rejected by the data' if tested else 'worse'}."
        )
    if unranked and len(models) > 1:
        words.append(f"These rows cannot rank {joined(unranked)}.")
    if failed := [label for label in models if label not in fitted]:
        words.append(f"{joined(failed)} could not be fitted.")
    if kept and len(models) > 1 and not tested:
        words.append("With the noise unknown this is a ranking, not a test: look at the residuals too.")
    return " ".join(words)


def leaders(result: FitResult) -> dict[str, dict[str, ModelResult]]:
    """Each set of rivals under the label of its most probable."""
    return {
        min(own, key=lambda e: (own[e].objective is None, bool(own[e].collapsed_to))): own for own in rivals(result)
    }


def of_fit(result: FitResult) -> Iterator[Point]:
    groups = leaders(result)
    for best, models in list(groups.items())[:MOST_GROUPS]:
        model = models[best]
        of = f" for {model.group or joined(model.responses)}" if len(groups) > 1 else ""
        yield Point(f"Which models survive{of}", _survivors(models))
        if model.adequate is False or not model.converged:
            why = "is rejected" if model.converged else "has no converged fit"
            yield Point(f"Which parameters to trust{of}", f"None: even the best model, {best}, {why}.")
        else:
            lines = tuple(_trust(name, each, result.confidence) for name, each in model.parameters.items())
            which = f"{best}, the most probable" if len(models) > 1 else best
            rivalled = sum(bool(each.adequate) for each in models.values()) > 1
            note = f"These hold only if {best} is the right model, which is not settled." * rivalled
            note += " Quite different values fit as well: see the warnings." * bool(model.other_minima)
            yield Point(f"Which parameters to trust{of}", f"Of {which} (± one standard error):", lines, note.strip())
    if len(groups) > MOST_GROUPS:
        yield Point("More groups", f"The tables below hold the other {len(groups) - MOST_GROUPS}.")


def of_design(result: DesignResult) -> Iterator[Point]:
    runs, weighed = result.rounded.runs if result.rounded else result.runs, any(e.weight != 1 for e in result.runs)
    leads = [f"{e.weight} × " if result.rounded else f"{100 * e.weight:.3g} % at " if weighed else "" for e in runs]
    times = f", each {result.replicates} times" * (result.replicates > 1)
    purpose = aim(result.criterion, result.pair, result.models)
    lines = Counter(lead + recipe(result.units, each.conditions) for lead, each in zip(leads, runs, strict=True))
    items = tuple(f"{count} × {line}" if count > 1 else line for line, count in lines.items())
    yield Point("What to run next", f"{purpose[0].upper()}{purpose[1:]}{times}:", items)
    if result.existing:
        yield Point("Your own design", f"It {efficiency(result.existing)}.")
    if result.advice:
        yield Point("Where the campaign stands", result.advice.message)


def of_sweep(result: SweepResult) -> Iterator[Point]:
    text = f"The best of {result.candidates:,} candidates, {aim(result.criterion, result.best.pair, result.models)}:"
    yield Point("What to run next", text, (recipe(result.units, result.best.conditions),))


def of_campaign(result: CampaignResult) -> Iterator[Point]:
    ends = sorted(((name, each[-1]) for name, each in result.strategies.items()), key=lambda each: -each[1].right)
    items = tuple(
        f"{name}: {100 * end.right:.0f} % right, {100 * end.wrong:.0f} % wrong, {100 * end.undecided:.0f} % undecided; "
        f"parameters typically off by {number(100 * end.parameter_error, 2)} %."
        for name, end in ends
    )
    count = result.campaigns * len(result.scenarios)
    text = (
        f"After {ends[0][1].runs} runs, of {count:,} simulated campaigns each (good to {100 / count**0.5:.2g} points):"
    )
    yield Point("How the strategies end", text, items)


def of_posterior(result: SampleResult) -> Iterator[Point]:
    order = sorted(result.models.items(), key=lambda e: -e[1].loo.elpd if e[1].loo else float("inf"))
    for label, model in [each for each in order if each[1].parameters][:3]:
        if _UNSOUND_DRAWS & {each.code for each in model.warnings}:
            yield Point(f"The posterior of {label}", "Its draws failed their checks, so do not quote them yet.")
            continue
        items = tuple(
            f"{name} = {amount(each.median, each.unit)} ({number(each.low, 3)} to {number(each.high, 3)})"
            for name, each in model.parameters.items()
        )
        yield Point(f"The posterior of {label}", f"Medians, with {percent(result.confidence)} intervals:", items)


def of_rows(result: SimulationResult | PredictionResult) -> Iterator[Point]:
    counts = [f"{label} ({len(each.rows):,} rows)" for label, each in result.models.items()]
    basis = "the values given, with nothing fitted" if isinstance(result, SimulationResult) else "the fits, with bands"
    yield Point("What was predicted", f"{joined(counts)}, from {basis}.")


def of_analysis(result: AnalysisResult) -> Iterator[Point]:
    yield Point(f"The analysis {result.analysis}", "Below are:", tuple(each.title for each in result.tables.values()))
