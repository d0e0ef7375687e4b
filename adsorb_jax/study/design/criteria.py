"""From a criterion's name to the object that computes it."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from adsorb_jax.core.criteria import discrimination, precision
from adsorb_jax.core.criteria.base import AbstractCriterion
from adsorb_jax.core.criteria.compound import Compromise
from adsorb_jax.core.criteria.robust import InformationGain, Robust
from adsorb_jax.core.information import Information
from adsorb_jax.errors import InputError, listing, suggest
from adsorb_jax.model.formula import Formula
from adsorb_jax.planning.targets import Predictions, Quantities, Target
from adsorb_jax.study.design.models import RivalModel
from adsorb_jax.study.design.space import region_of
from adsorb_jax.study.schema.design import DesignSection
from adsorb_jax.study.schema.validation import at
from adsorb_jax.study.study import StudyContents

_NAMED: dict[str, Callable[[DesignSection, int], AbstractCriterion]] = {
    "d": lambda *_: precision.DOptimality(),
    "a": lambda *_: precision.AOptimality(),
    "c": lambda *_: precision.COptimality(),
    "e": lambda *_: precision.EOptimality(),
    "ds": lambda *_: precision.DsOptimality(),
    "g": lambda *_: precision.GOptimality(),
    "i": lambda *_: precision.IOptimality(),
    "hunter_reiner": lambda *_: discrimination.HunterReiner(),
    "roth": lambda *_: discrimination.Roth(),
    "box_hill": lambda *_: discrimination.BoxHill(),
    "hill_hunter": lambda *_: discrimination.BoxHill(),
    "buzzi_ferraris": lambda *_: discrimination.BuzziFerraris(),
    "buzzi_ferraris_1990": lambda *_: discrimination.BuzziFerraris(with_trace=True),
    "buzzi_ferraris_all": lambda *_: discrimination.BuzziFerrarisAll(),
    "schwaab_2006": lambda section, _: discrimination.BuzziFerraris(section.z),
    "schwaab_2008": lambda section, _: discrimination.BuzziFerraris(section.z, posterior=True),
    "t": lambda *_: discrimination.TOptimality(),
    "eig": lambda _, seed: InformationGain(np.int64(seed)),
}


def stated_name(contents: StudyContents) -> str | None:
    """What results call the study's criterion, if it states one."""
    given = contents.spec.design.criterion
    if given is None or isinstance(given, str):
        return given
    name = getattr(given, "__name__", type(given).__name__)
    return f"own {name}" if name in (*_NAMED, "compromise", "random", "even") else name.replace("<lambda>", "own")


def _is_own(contents: StudyContents, name: str) -> bool:
    return callable(contents.spec.design.criterion) and name == stated_name(contents)


def criterion_named(contents: StudyContents, name: str) -> AbstractCriterion:
    """Before it knows the models."""
    section = contents.spec.design
    if _is_own(contents, name):
        if isinstance(section.criterion, type):
            raise InputError(f"{contents.name}, design.criterion: {name} is a class. Give an instance, {name}().")
        is_core = isinstance(section.criterion, AbstractCriterion)
        return section.criterion if is_core else precision.OwnCriterion(function=section.criterion)
    if name == "compromise":
        parts: list[Any] = [criterion_named(contents, each) for each in (section.discrimination, section.precision)]
        return Compromise(parts[0], parts[1], section.weight)
    return _NAMED[name](section, contents.spec.seed)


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


def _check_function(contents: StudyContents, function: Any, parameters: int) -> None:
    try:
        found = jax.eval_shape(lambda factor: jnp.asarray(function(Information(factor))), np.eye(parameters))
    except Exception as error:  # the user's code can raise anything
        cause = f"{type(error).__name__}: {error}".partition("\n")[0]
        raise InputError(
            f"{contents.name}, design.criterion: JAX cannot trace the function ({cause}). It is given a "
            "core.Information, whose `matrix` is the array, and must be written with jax.numpy."
        ) from error
    if found.shape:
        raise InputError(f"{contents.name}, design.criterion: the function must return one number, not {found.shape}.")


def target_of(contents: StudyContents, name: str, criterion: AbstractCriterion, model: RivalModel) -> Target | None:
    """What the criterion's precision part judges. One that is given in Python takes the parameters in sorted order."""
    part, section = criterion.precision_criterion, contents.spec.design
    if part is None:
        return None
    if not model.parameters:
        raise InputError(f"{contents.name}, models.{model.label}: every parameter is fixed. Leave one to estimate.")
    if part.judges in ("predictions", "mean_prediction") and part.targets is None:
        each_run = model.predictor.measurements // (len(model.predictor.samples) or 1)
        return Predictions(region_of(contents, [model.binding], each_run), part.judges == "mean_prediction")
    written = section.target if part.judges == "quantities" else []
    if part.needs_targets and not written and part.targets is None:
        remedy = "its `targets`" if _is_own(contents, name) else f"a `target`, and `precision` to be {name}"
        raise InputError(f"{contents.name}, design: {name} needs {remedy}.")
    if isinstance(part, precision.OwnCriterion):
        _check_function(contents, part.function, len(model.names))
    with at(contents.name, "design.criterion"):
        part.gradients(len(model.names))
    every = sorted(model.names) if _is_own(contents, name) else model.names
    return _quantities(contents, model, list(dict.fromkeys(written or every)))


def criterion_for(
    contents: StudyContents, name: str, models: Sequence[RivalModel], informed: bool
) -> AbstractCriterion:
    """It has yet to get its targets. `informed` says that data have given every model a covariance."""
    criterion, first = criterion_named(contents, name), models[0]
    criterion = criterion.inner if isinstance(criterion, Robust) else criterion
    for model in models if criterion.needs_covariances and not informed else ():
        if vague := [each.name for each in model.parameters if each.prior_sd is None]:
            built = {each: criterion_named(contents, each) for each in _NAMED}
            others = (key for key, each in built.items() if each.discriminates and not each.needs_covariances)
            raise InputError(
                f"{contents.name}, models.{model.label}: {name} needs the uncertainty of {listing(vague)}. With no "
                f"data, give each an `sd`, or use {listing(others)}."
            )
    in_one_unit = len({first.binding.scales[each].reported for each in first.predictor.model.measured}) == 1
    variance = first.predictor.noise.single_variance
    return criterion.for_responses(in_one_unit, variance and variance * np.asarray(first.predictor.reported[0])[0] ** 2)


def takes_draws(contents: StudyContents) -> bool:
    """Whether the stated criterion is one over draws of the parameters."""
    criterion = (name := stated_name(contents)) and criterion_named(contents, name)
    return isinstance(criterion, Robust) or bool(criterion and criterion.needs_draws)
