"""One `[models.LABEL]` as a fitting problem: its parts, and the parameters that they share."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from adsorb_jax.data.replicates import pooling_notices, summarise, unlike_input_notices
from adsorb_jax.errors import InputError, Notice, listing, suggest
from adsorb_jax.estimation.misfit import shows_uptake
from adsorb_jax.estimation.problem import Parameter, Part, Problem
from adsorb_jax.model.bound import BoundModel
from adsorb_jax.model.formula import Formula
from adsorb_jax.model.quantity import Quantity
from adsorb_jax.study.datasets import measured
from adsorb_jax.study.noise import noise_for
from adsorb_jax.study.roles import Binding, parameter
from adsorb_jax.study.schema.sections import ModelSection
from adsorb_jax.study.schema.validation import at
from adsorb_jax.study.units import QuantityUnits

_FEW_REPLICATES = 6


@dataclass(frozen=True)
class ModelEntry:
    """A model of the study, or its copy for one group of rows. Only a joint model has several bindings."""

    study: str
    key: str
    section: ModelSection
    bindings: Mapping[str, Binding]  # by part; the only part of an ordinary model has no name
    group: str | None = None


@dataclass
class FitProblem:
    problem: Problem
    scales: list[QuantityUnits]  # of the parameters
    notices: list[Notice]

    @property
    def shows_no_uptake(self) -> bool:
        found = [each for part in self.problem.parts for each in _uptake(self.problem, part).values()]
        return bool(found) and not any(found)


def _uptake(problem: Problem, part: Part) -> dict[str, bool]:
    """Whether any is seen, for each solute that the model takes up and the data tell of."""
    with np.errstate(all="ignore"):
        sorbed = part.model.model.sorbed(problem.columns(part))
    return {name: shows_uptake(each) for name, each in sorbed.items() if np.isfinite(each).any()}


@dataclass
class _ParameterIndex:
    """The problem's parameters, each entered once however many parts use it."""

    entry: ModelEntry
    parameters: dict[str, Parameter] = field(default_factory=dict)
    scales: dict[str, QuantityUnits] = field(default_factory=dict)

    def place(self, name: str, estimated: Parameter, scale: QuantityUnits) -> int:
        if name not in self.parameters:
            self.parameters[name], self.scales[name] = dataclasses.replace(estimated, alias=name), scale
        first, unit = self.parameters[name].quantity, scale.quantity.unit
        if first.unit != unit and not (first.any_unit or scale.quantity.any_unit):
            raise InputError(
                f"{self.entry.study}, models.{self.entry.key}: the parts share '{name}', but one has it in "
                f"{first.unit} and another in {unit}. "
                "Give their data the same units, or list it in a part's own `parameters`."
            )
        return list(self.parameters).index(name)


def _noise_notices(part: Part) -> list[Notice]:
    data, axis, source = part.data, part.model.model.axis, part.noise.from_replicates
    notices = [*part.noise.notices, *(unlike_input_notices(data, axis) if source else ())]
    for index, name in enumerate(data.responses if source else ()):
        replicates = summarise(data, axis, index)
        if replicates and source == "pooled":
            notices += pooling_notices(name, replicates)
        elif replicates and (fewest := min(group.count for group in replicates.groups)) < _FEW_REPLICATES:
            message = (
                f"Weights from {fewest} replicates are rough: with three or four, 95 % intervals may hold the truth "
                "only 60 to 85 % of the time, and the χ² test often rejects a true model. "
                "Use --bootstrap 1000, or pool the variances if they agree."
            )
            notices.append(Notice("rough_weights", message))
    return notices


def _part(name: str, binding: Binding, entered: _ParameterIndex) -> tuple[Part, list[Notice]]:
    if binding.sheet is None:
        raise InputError(f'{binding.study}: there are no data to fit. Add [data] with file = "runs.csv".')
    sheet, data, notices = measured(binding, binding.sheet)
    own = entered.entry.section.parts[name].parameters if name else {}
    index = np.zeros((len(data.mean), len(binding.parameters)), dtype=int)
    for column, each in enumerate(binding.parameters):
        stem, scale = f"{name}.{each.name}" if each.name in own else each.name, binding.scales[each.name]
        groups = data.group_labels.get(each.name, np.full(len(index), ""))
        for group in dict.fromkeys(groups.tolist()):
            index[groups == group, column] = entered.place(f"{stem}[{group}]" if group else stem, each, scale)

    noise, noise_index = noise_for(binding, data.responses, sheet, data), {}
    used = {each for text in noise.formulas for each in Formula.parse(text).names}
    for constant, entry in ((key, each) for key, each in binding.spec.noise.parameters.items() if key in used):
        scale = QuantityUnits.unconverted(Quantity(constant))
        with at(binding.study, f"noise.parameters.{constant}"):
            noise_index[constant] = entered.place(constant, parameter(entry, scale), scale)
    part = Part(name, BoundModel(binding.model, binding.estimated, data.responses), data, noise, index, noise_index)
    alone = Problem((part,), tuple(entered.parameters.values()))
    for solute in (solute for solute, seen in _uptake(alone, part).items() if not seen):
        message = (
            f"There is no measurable uptake{solute and ' of '}{solute}: no amount adsorbed stands above the noise. "
            "If there should be, check the columns: are two swapped, or in other units?"
        )
        notices = [*notices, Notice("no_uptake", message)]
    return part, notices + binding.model.check_data(alone.columns(part))


def _check_size(entry: ModelEntry, problem: Problem) -> None:
    where = f"{entry.study}, models.{entry.key}" + (f", group '{entry.group}'" if entry.group else "")
    if not all(part.model.estimated for part in problem.parts):
        raise InputError(f"{where}: no parameter is left to fit. List some under `parameters`, or use `simulate`.")
    # Priors can stand in for rows, but cannot say how large the noise is.
    priors = sum(each.prior_sd is not None for each in problem.parameters)
    if problem.dof + (0 if problem.scales_covariance else priors) < 1:
        raise InputError(
            f"{where}: {problem.parts[0].data.source} has too few rows: {problem.size} measurements for "
            f"{len(problem.parameters)} parameters ({listing(problem.names)}). A fit needs more measurements than "
            "parameters: add rows, fix a parameter under the model's `conditions`, or remove the model."
        )


def build_fit_problem(entry: ModelEntry) -> FitProblem:
    entered = _ParameterIndex(entry)
    parts, notices = zip(*(_part(name, binding, entered) for name, binding in entry.bindings.items()), strict=True)
    problem = Problem(parts, tuple(entered.parameters.values()))
    _check_size(entry, problem)
    known = [*problem.names, *(name for binding in entry.bindings.values() for name in binding.fixed)]
    for name, text in entry.section.derived.items():
        with at(entry.study, f"models.{entry.key}.derived.{name}"):
            for used in (each for each in Formula.parse(text).names if each not in known):
                raise InputError(f"'{used}' in '{text}' is neither estimated nor fixed. {suggest(used, known)}")
    found = [*(each for own in notices for each in own), *(each for part in parts for each in _noise_notices(part))]
    return FitProblem(problem, list(entered.scales.values()), found)
