"""What to make of a proposal: its warnings, and whether the campaign should go on, switch or stop."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from adsorb_jax.core.criteria.discrimination import BuzziFerraris
from adsorb_jax.errors import Notice, listing
from adsorb_jax.model import units
from adsorb_jax.planning import continuous
from adsorb_jax.planning.campaigns.stopping import same_curve
from adsorb_jax.planning.candidates import CandidateSet
from adsorb_jax.planning.evaluation import Proposal
from adsorb_jax.results.design import Advice, Reading, Run, by_level
from adsorb_jax.study.design import selection
from adsorb_jax.study.design.models import RivalModel, entry_key
from adsorb_jax.study.design.problem import StudyDesign
from adsorb_jax.study.study import StudyContents

_STEEP = 30.0
_SAME_CONDITION = 0.02


def _outlook(setup: StudyDesign, proposals: Sequence[Proposal]) -> list[Notice]:
    """Buzzi-Ferraris's rule: a gap smaller than its own standard deviation in each measurement is lost in it."""
    plan, criterion = setup.plan, setup.plan.criterion
    if not isinstance(criterion, BuzziFerraris):
        return []
    weights = [float(criterion.weight([plan.priors[m] for m in each.design.model_set])) for each in proposals]
    plain = [each.value / weight for each, weight in zip(proposals, weights, strict=True)]
    needed = round(proposals[0].design.weights.sum() * plan.predictors[0].measurements)
    if plain[0] >= needed or (plan.budget is not None and proposals[0].design.weights[0] != 1):
        return []
    if max(plain) >= needed:
        pair = " and ".join(setup.pair(proposals[int(np.argmax(plain))].design.model_set) or ())
        message = (
            f"This run is unlikely to tell its pair apart ({plain[0]:.3g} before weighting; it takes {needed}). "
            f"The less probable {pair} could be ({max(plain):.3g}): set z = 0 to aim at them."
        )
        return [Notice("weak_pair", message)]
    message = (
        f"Discrimination looks hopeless: nowhere in the design space do two models differ by more than the "
        f"uncertainty of their difference (the best unweighted value is {max(plain):.3g}, and it takes {needed}). "
        "Widen the space, lower the noise, or accept the simplest model in play."
    )
    return [Notice("discrimination_hopeless", message)]


def cautions(setup: StudyDesign, proposals: Sequence[Proposal], is_continuous: bool) -> list[Notice]:
    best, found = proposals[0], []
    if best.steepness >= _STEEP:
        message = (
            "The criterion has no maximum here: it keeps rising towards conditions where the model or the noise "
            "breaks down, so this is no run to make. Narrow [design.space], or give the noise an `sd`."
        )
        found.append(Notice("no_maximum", message))
    if best.singular:
        message = (
            f"These runs estimate the target but not every parameter of {setup.labels[0]}, and only if the values "
            "assumed are right. Add other runs before you fit the model."
        )
        found.append(Notice("singular_design", message))
    if is_continuous and best.bound is None:
        message = f"{setup.criterion} is not concave in the weights, so no bound on the efficiency can be proven."
        found.append(Notice("no_bound", message))
    if best.bound is not None and best.bound < continuous.ENOUGH:
        message = f"The search stopped at an efficiency bound of {best.bound:.5f}, so a better design may exist."
        found.append(Notice("bound_not_reached", message))
    if setup.plan.criterion.needs_draws and best.value > math.log(setup.plan.draws) - 2:
        message = (
            f"With {setup.plan.draws} draws the gain cannot show above {math.log(setup.plan.draws):.2f}, so this is "
            'too low, and good designs look alike. Raise `draws`, or use criterion = "d" over the same draws.'
        )
        found.append(Notice("gain_saturated", message))
    return found + _outlook(setup, proposals)


def _made_before(setup: StudyDesign, conditions: Mapping[str, Reading]) -> bool:
    model = setup.models[0]
    assert model.part
    data, same = model.part.data, np.ones(len(model.part.data.mean), dtype=bool)
    for name, column in data.conditions.items():
        if name not in conditions and name not in model.binding.fixed:
            return False
        if name in conditions and not isinstance(value := conditions[name], list):
            inward = units.conversion(setup.scales[name].planned, model.binding.scales[name].quantity.unit)
            same &= np.isclose(column, inward(value), rtol=_SAME_CONDITION, atol=0)
    return bool(same.any()) and not setup.space.samples


def _common_core(contents: StudyContents, setup: StudyDesign, candidate_set: CandidateSet) -> str | None:
    """The survivor that every other one holds as a special case, and has become."""
    assert setup.fits
    keys = [entry_key(contents, label) for label in setup.labels]
    for small, key in enumerate(keys):
        others = [large for large in range(len(keys)) if large != small]
        if all((key, keys[large]) in setup.fits.nested for large in others) and setup.plan.draws == 1:
            usable, own = candidate_set.usable(range(len(keys))), candidate_set.predicted(small)[0]
            if not setup.plan.rivals and all(
                same_curve(own, candidate_set.predicted(m)[0])[usable].all() for m in others
            ):
                return setup.labels[small]
    return None


def _worst_error(model: RivalModel) -> tuple[str, float]:
    assert model.fit
    predictor = model.predictor
    with np.errstate(all="ignore"):
        errors = model.fit.uncertainty.errors[model.kept] * np.abs(np.asarray(predictor.scale) / predictor.parameters)
    errors = np.where(np.isnan(errors), np.inf, errors)
    return model.names[int(np.argmax(errors))], float(errors.max())


def _for_one_model(contents: StudyContents, setup: StudyDesign) -> Advice:
    model, target = setup.models[0], contents.spec.campaign.target_error
    name, error = _worst_error(model)
    state = (
        f"{name} has the largest relative error, {100 * error:.3g} %" if error < np.inf else f"{name} is not yet fixed"
    )
    if len(setup.survivors) > 1:
        return Advice("go_on", "rivals_remain", None, f"Go on. Still in play: {listing(setup.survivors)}.")
    if target is not None and error <= target:
        return Advice("stop", "precise_enough", model.label, f"Stop: {model.label} is precise enough; {state}.")
    if len(selection.entrants(contents)) > 1:
        message = f"Switch to precision: {model.label} is the one model left, and {state}."
        return Advice("switch", "one_model_left", model.label, message)
    return Advice("go_on", "imprecise", model.label, f"Go on while you need sharper estimates: {state}.")


def advise(
    contents: StudyContents,
    setup: StudyDesign,
    candidate_set: CandidateSet,
    runs: Sequence[Run],
    notices: Sequence[Notice],
) -> Advice:
    rules = selection.stopping_of(contents)
    if setup.fits is None:
        return Advice("go_on", "no_data", None, "Make these runs, add them as [data], and ask again.")
    keys = [entry_key(contents, label) for label in setup.survivors]
    if all(setup.fits.standings[key].own_support < rules.level for key in keys):
        blank = all(setup.fits.problems[key].shows_no_uptake for key in keys)
        state = "the data show no uptake" if blank else f"{listing(setup.survivors)} cannot describe the data"
        message = f"Stop: {state}, so this run rests on a wrong model. Add models, or check the data."
        return Advice("stop", "no_uptake" if blank else "lack_of_fit", None, message)
    if len(setup.models) == 1:
        return _for_one_model(contents, setup)
    if rules.on_collapse and (core := _common_core(contents, setup, candidate_set)):
        message = (
            f"Switch to precision: the other survivors have all become {core}, to within the noise. "
            f'Set models = ["{core}"] and criterion = "d" under [design].'
        )
        return Advice("switch", "collapsed", core, message)
    hopeless = any(each.code == "discrimination_hopeless" for each in notices)
    if (rules.on_repeat or hopeless) and all(_made_before(setup, by_level(each)) for each in runs):
        message = f"Stop: the best run repeats one already made. Still in play: {listing(setup.survivors)}."
        return Advice("stop", "repeated_design", None, message)
    return Advice("go_on", "rivals_remain", None, f"Go on. Still in play: {listing(setup.survivors)}.")
