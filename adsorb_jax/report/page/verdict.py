"""What a result comes to, in plain words."""

import dataclasses
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from adsorb_jax.report import comparison
from adsorb_jax.report.designs import aim, efficiency, recipe
from adsorb_jax.report.fits import no_model, rivals, suffices
from adsorb_jax.report.text import amount, joined, number, percent, with_error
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
from adsorb_jax.results.names import model_name, symbol, typeset_unit

MOST_GROUPS = 12
_ROUGH = 0.5  # an interval's half-width, as a share of the value
_UNSOUND_DRAWS = {"chains_disagree", "divergences", "few_effective_draws"}


class Point(NamedTuple):
    lead: str
    text: str
    items: tuple[str, ...] = ()
    note: str = ""


def _trust(name: str, each: ParameterResult, confidence: float) -> str:
    each = dataclasses.replace(each, unit=typeset_unit(each.unit))
    if each.lower_bound is not None:
        return f"{name} is known only to be above {number(each.lower_bound, 3)} {each.unit}".strip() + "."
    if each.status == "at_bound":
        return f"{name} ended on its bound, {amount(each.value or 0.0, each.unit)}, so it has no error bar."
    if each.value is None or each.stderr is None or each.low is None or each.high is None:
        return f"{name} cannot be told from these data. Do not quote a value."
    stated = f"{name} = {with_error(each.value, each.stderr)} {each.unit}".strip()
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
    kept, out, unranked = (
        [model_name(n) for n, each in fitted.items() if each.adequate is v] for v in (True, False, None)
    )
    tested, words = any(each.adequacy is not None for each in fitted.values()), []
    if opening := no_model(models):
        words.append(opening)
    elif len(models) == 1 and fitted and not tested:
        words.append(
            f"{joined(map(model_name, fitted))} is the only model. With the noise unknown there is no χ² test of it."
        )
    elif kept:
        words.append(
            f"Only {kept[0]} survives."
            if len(kept) == 1 and len(models) > 1
            else f"{kept[0]} fits to within the noise."
            if len(kept) == 1
            else f"{joined(kept)} survive, and these data cannot choose among them."
        )
    words += filter(None, [suffices(models, model_name)])
    if out and not opening:
        words.append(
            f"{joined(out)} {'is' if len(out) == 1 else 'are'} {'rejected by the data' if tested else 'worse'}."
        )
    if unranked and len(models) > 1:
        words.append(f"These rows cannot rank {joined(unranked)}.")
    if failed := [model_name(label) for label in models if label not in fitted]:
        words.append(f"{joined(failed)} could not be fitted.")
    if kept and len(models) > 1 and not tested:
        words.append("With the noise unknown this is a ranking, not a test: look at the residuals too.")
    return " ".join(words)


def leaders(result: FitResult) -> dict[str, dict[str, ModelResult]]:
    """Each set of rivals under the label of its most probable."""
    return {
        min(own, key=lambda e: (own[e].objective is None, bool(own[e].collapsed_to))): own for own in rivals(result)
    }


def _trusted(label: str, model: ModelResult, confidence: float) -> tuple[str, ...]:
    return tuple(_trust(symbol(label, name), each, confidence) for name, each in model.parameters.items())


def _of_rivals(result: FitResult, best: str, models: Mapping[str, ModelResult], of: str) -> Iterator[Point]:
    model, name = models[best], model_name(best)
    yield Point(f"Which models survive{of}", _survivors(models))
    if model.adequate is False or not model.converged:
        why = "is rejected" if model.converged else "has no converged fit"
        yield Point(f"Which parameters to trust{of}", f"None: even the best model, {name}, {why}.")
        return
    which = f"{name}, the most probable" if len(models) > 1 else name
    rivalled = sum(bool(each.adequate) for each in models.values()) > 1
    note = f"These hold only if {name} is the right model, which is not settled." * rivalled
    note += " Quite different values fit as well: see the warnings." * bool(model.other_minima)
    lines = _trusted(best, model, result.confidence)
    yield Point(f"Which parameters to trust{of}", f"Of {which} (± one standard error):", lines, note.strip())


def shared_leader(result: FitResult) -> dict[str, ModelResult]:
    """With several groups, the model that serves most of them best, by its label in each."""
    models = comparison.by_model(result)
    if len(comparison.groups_of(models)) < 2 or len({tuple(e.responses) for e in result.models.values()}) > 1:
        return {}
    stem, own = next(iter(models.items()))
    return {f"{stem}[{group}]": each for group, each in own.items()}


def quoted(result: FitResult) -> list[str]:
    """The labels of the models whose parameters the verdict gives."""
    return list(shared_leader(result) or leaders(result))[:MOST_GROUPS]


def _of_groups(result: FitResult, shared: Mapping[str, ModelResult]) -> Iterator[Point]:
    lines, name = [], model_name(next(iter(shared)))
    groups = [own for best, own in leaders(result).items() if not comparison.is_across(result, best)]
    for own in groups[:MOST_GROUPS]:
        kept = [model_name(label) for label, each in own.items() if each.adequate is not False]
        lines.append(f"{next(iter(own.values())).group}: {joined(kept) + '.' if kept else no_model(own) or 'none.'}")
    count = sum(each.adequate is not False for each in shared.values())
    text = f"{name} survives in {'every group' if count == len(groups) else f'{count} of the {len(groups)} groups'}."
    text = f"{text} In each, the most probable first:" if count else "No model describes any group."
    untested = all(each.adequacy is None for each in result.models.values())
    note = "With the noise unknown this is a ranking, not a test: look at the residuals too." * untested
    more = f"The tables below hold the other {len(groups) - MOST_GROUPS} groups. " * (len(groups) > MOST_GROUPS)
    yield Point("Which models survive", text, tuple(lines), more + note)
    lines = []
    for label, model in list(shared.items())[:MOST_GROUPS]:
        found = _trusted(label, model, result.confidence)
        brief = (each.partition(": well determined")[0].removesuffix(".") for each in found)
        is_sound = model.adequate is not False and model.converged
        lines.append(f"{model.group}: {'; '.join(brief) if is_sound else f'none, since {name} is rejected there'}.")
    text = f"Of {name} (± one standard error), well determined unless it says otherwise:"
    yield Point("Which parameters to trust", text, tuple(lines))


def _findings(result: FitResult) -> Iterator[Point]:
    """What rests on the data more than on the model that won."""
    if found := comparison.energies_of(result):
        lines = [f"{group}: " * bool(group) + comparison.in_a_sentence(each) for group, each in found.items()]
        note = comparison.standard_state(first := next(iter(found.values())))
        if first.across in quoted(result):
            note += " They come from the usual straight line of ln K, and the ΔH above from a direct fit of the data."
        yield Point("Thermodynamics", lines[0] if len(lines) == 1 else "", tuple(lines) * (len(lines) > 1), note)
    of_a_bed = {
        **dict.fromkeys(("measured_breakthrough_time", "measured_breakthrough_volume"), "Breakthrough at"),
        **{"stoichiometric_time": "Stoichiometric time", "stoichiometric_volume": "Stoichiometric volume"},
        "capacity": "Capacity",
    }
    for lead, labels, names in (
        ("Surface area", list(result.models), {"surface_area": "BET area"}),
        ("The bed, from the points themselves", quoted(result), of_a_bed),
    ):
        lines = [
            f"{model.group}: " * bool(model.group)
            + f"{words} {with_error(each.value, each.stderr)} {typeset_unit(each.unit)}".strip()
            + f", {each.description}."
            for model in (result.models[label] for label in labels)
            for name, words in names.items()
            if (each := model.derived.get(name)) and each.value is not None
        ]
        yield from [Point(lead, "", tuple(lines))] if lines else ()


def of_fit(result: FitResult) -> Iterator[Point]:
    groups = leaders(result)
    if shared := shared_leader(result):
        yield from _of_groups(result, shared)
    for best, models in list(groups.items())[:MOST_GROUPS] if not shared else ():
        of = f" for {models[best].group or joined(models[best].responses)}" if len(groups) > 1 else ""
        yield from _of_rivals(result, best, models, of)
    if len(groups) > MOST_GROUPS and not shared:
        yield Point("More groups", f"The tables below hold the other {len(groups) - MOST_GROUPS}.")
    yield from _findings(result)


def of_design(result: DesignResult) -> Iterator[Point]:
    runs, weighed = result.rounded.runs if result.rounded else result.runs, any(e.weight != 1 for e in result.runs)
    leads = [f"{e.weight} × " if result.rounded else f"{100 * e.weight:.3g} % at " if weighed else "" for e in runs]
    times = f", each {result.replicates} times" * (result.replicates > 1)
    purpose = aim(
        result.criterion, result.pair and list(map(model_name, result.pair)), list(map(model_name, result.models))
    )
    lines = Counter(
        lead + recipe(result.units, each.conditions, each.profiles) for lead, each in zip(leads, runs, strict=True)
    )
    items = tuple(f"{count} × {line}" if count > 1 else line for line, count in lines.items())
    yield Point("What to run next", f"{purpose[0].upper()}{purpose[1:]}{times}:", items)
    if result.existing:
        yield Point("Your own design", f"It {efficiency(result.existing)}.")
    if result.advice:
        # A label in quotation marks is to be typed.
        named = re.sub(r'(?<![\w"])\w+(?![\w"\[])', lambda word: model_name(word[0]), result.advice.message)
        yield Point("Where the campaign stands", named)


def of_sweep(result: SweepResult) -> Iterator[Point]:
    text = f"The best of {result.candidates:,} candidates, {aim(result.criterion, result.best.pair, result.models)}:"
    yield Point("What to run next", text, (recipe(result.units, result.best.conditions, result.best.profiles),))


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
