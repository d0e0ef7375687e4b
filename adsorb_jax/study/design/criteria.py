"""From a criterion's name to the object that computes it."""

from collections.abc import Sequence
from typing import Any, get_args

import numpy as np

from adsorb_jax.errors import InputError, listing, suggest
from adsorb_jax.model.formula import Formula
from adsorb_jax.planning.criteria import discrimination, precision
from adsorb_jax.planning.criteria.base import AbstractCriterion
from adsorb_jax.planning.criteria.compromise import Compromise
from adsorb_jax.planning.criteria.uncertain import InformationGain
from adsorb_jax.planning.targets import Predictions, Quantities
from adsorb_jax.study.design.models import RivalModel
from adsorb_jax.study.design.space import region_of
from adsorb_jax.study.schema.design import Precision
from adsorb_jax.study.schema.validation import at
from adsorb_jax.study.study import StudyContents

FOR_ONE_MODEL = (*get_args(Precision), "eig")

_PRECISION: dict[str, Any] = {
    "d": precision.DOptimality,
    "a": precision.AOptimality,
    "c": precision.AOptimality,
    "e": precision.EOptimality,
    "ds": precision.DsOptimality,
    "g": precision.GOptimality,
    "i": precision.IOptimality,
}
_NEED_NO_COVARIANCE = ("hunter_reiner", "roth", "schwaab_2008", "t")


def _quantities(contents: StudyContents, model: RivalModel, written: Sequence[str]) -> Quantities:
    """The user's formulas are in the units reported, and the models' own constants in their working units."""
    bindings, own = model.entry.bindings.values(), model.entry.section.derived
    built_in = {each.name: each.formula for b in bindings for each in b.model.derived if each.name not in own}
    fixed = {name: (each, b.scales[name]) for b in bindings for name, each in b.fixed.items() if not np.ndim(each)}
    known, formulas = [*model.names, *fixed], []
    for text in written:
        with at(contents.name, "design.target"):
            formulas.append(f"`{text}`" if text in model.names else own.get(text) or built_in.get(text) or text)
            names = Formula.parse(formulas[-1]).names
            for name in (name for name in names if name not in known):
                remedy = suggest(name, [*model.names, *own, *built_in])
                raise InputError(f"'{name}' is not a parameter of {model.label}. {remedy}")
            if not set(names) & set(model.names):
                raise InputError(f"'{text}' holds no estimated parameter. Use any of: {listing(model.names)}.")
    working = np.array([text in built_in and text not in model.names for text in written])
    scale = np.where(working[:, None], 1.0, [each.to_reported.scale for each in model.scales])
    offset = np.where(working[:, None], 0.0, [each.to_reported.offset for each in model.scales])
    values: Any = {n: np.where(working, v, s.to_reported(v)) for n, (v, s) in fixed.items() if n not in model.names}
    return Quantities(tuple(formulas), tuple(model.names), (scale, offset), values, contents.spec.design.relative)


def _precision(contents: StudyContents, name: str, model: RivalModel) -> AbstractCriterion:
    if not model.parameters:
        raise InputError(f"{contents.name}, models.{model.label}: every parameter is fixed. Leave one to estimate.")
    target: Quantities | Predictions
    if name in ("g", "i"):
        each_run = model.predictor.measurements // (len(model.predictor.samples) or 1)
        target = Predictions(region_of(contents, [model.binding], each_run))
    else:
        written = contents.spec.design.target if name != "d" else []
        if name in ("c", "ds") and not written:
            raise InputError(f"{contents.name}, design: {name} needs a `target`, and `precision` to be {name}.")
        target = _quantities(contents, model, list(dict.fromkeys(written or model.names)))
    return _PRECISION[name](target, np.zeros((0, 0)))


def _discrimination(
    contents: StudyContents, name: str, models: Sequence[RivalModel], informed: bool
) -> AbstractCriterion:
    first = models[0]
    for model in () if informed or name in _NEED_NO_COVARIANCE else models:
        if vague := [each.name for each in model.parameters if each.prior_sd is None]:
            raise InputError(
                f"{contents.name}, models.{model.label}: {name} needs the uncertainty of {listing(vague)}. With no "
                f"data, give each an `sd`, or use {listing(_NEED_NO_COVARIANCE)}."
            )
    standardised = len({first.binding.scales[each].reported for each in first.predictor.model.measured}) > 1
    variance, stretch = first.predictor.noise.single_variance, np.asarray(first.predictor.reported[0])
    z = contents.spec.design.z
    return {
        "hunter_reiner": discrimination.HunterReiner(standardised),
        "roth": discrimination.Roth(standardised),
        "box_hill": discrimination.BoxHill(),
        "hill_hunter": discrimination.BoxHill(),
        "buzzi_ferraris": discrimination.BuzziFerraris(),
        "buzzi_ferraris_1990": discrimination.BuzziFerraris(with_trace=True),
        "buzzi_ferraris_all": discrimination.BuzziFerrarisAll(),
        "schwaab_2006": discrimination.BuzziFerraris(z),
        "schwaab_2008": discrimination.BuzziFerraris(z, posterior=True),
        "t": discrimination.TOptimality(1.0 if variance is None or standardised else variance * stretch[0] ** 2),
    }[name]


def criterion_of(contents: StudyContents, name: str, models: Sequence[RivalModel], informed: bool) -> AbstractCriterion:
    """It has yet to be aimed. `informed` says that data have given every model a covariance."""
    section = contents.spec.design
    if name == "eig":
        return InformationGain(np.int64(contents.spec.seed))
    if name == "compromise":
        apart = _discrimination(contents, section.discrimination, models, informed)
        return Compromise(apart, _precision(contents, section.precision, models[0]), section.weight)
    return (
        _precision(contents, name, models[0])
        if name in _PRECISION
        else _discrimination(contents, name, models, informed)
    )
