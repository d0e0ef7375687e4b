"""From `[design.space]` to the planner's space, and runs that a user gives as points of it."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from adsorb_jax.errors import InputError, listing, suggest
from adsorb_jax.model import units
from adsorb_jax.model.extended import profiles_of
from adsorb_jax.planning.levels import Levels
from adsorb_jax.planning.space import Chain, Points, Range, Space
from adsorb_jax.study.candidates import listed_columns, read_runs
from adsorb_jax.study.roles import Binding, Source
from adsorb_jax.study.schema.design import RunList, SpaceEntry
from adsorb_jax.study.schema.validation import at
from adsorb_jax.study.schema.values import Amount
from adsorb_jax.study.study import StudyContents
from adsorb_jax.study.units import QuantityUnits

_MOST_REGION_RUNS = 512


def common_scales(bindings: Sequence[Binding]) -> dict[str, QuantityUnits]:
    return {name: scale for binding in reversed(bindings) for name, scale in binding.scales.items()}


def sample_names(contents: StudyContents, binding: Binding) -> tuple[str, ...]:
    return tuple(f"{binding.model.time_input} {index + 1}" for index in range(contents.spec.design.samples or 0))


def _planned(amount: Amount, scale: QuantityUnits) -> float:
    scale.working(amount)
    return units.conversion(amount.unit or scale.bare, scale.planned)(amount.number)


def _variable(entry: SpaceEntry, scale: QuantityUnits) -> Range | np.ndarray:
    values = [_planned(each, scale) for each in entry.amounts]
    if entry.values is not None:
        return np.array(list(dict.fromkeys(values)))
    low, high = values
    if low >= high:
        raise InputError(f"`min` ({entry.min}) must be below `max` ({entry.max}). For one value, write a list.")
    if entry.scale == "log" and low <= 0:
        raise InputError(f'scale = "log" needs a `min` above zero, not {entry.min}.')
    return Range(low, high, entry.points, entry.scale == "log")


def _variables(contents: StudyContents, bindings: Sequence[Binding]) -> dict[str, Range | Levels]:
    if not contents.spec.design.space:
        raise InputError(
            f"{contents.name}: there is no [design.space]. List what you can choose, such as "
            "c0 = { min = 1, max = 1000 }."
        )
    chosen = {name for each in bindings for name, source in each.sources(True).items() if source is Source.SPACE}
    variables, scales = {}, common_scales(bindings)
    for name, entry in contents.spec.design.space.items():
        column = contents.candidates.get(name)
        with at(contents.name, "design.candidates" if column else f"design.space.{name}"):
            if name not in chosen:
                raise InputError(
                    f"'{name}' does not change the predictions of {listing(each.label for each in bindings)}: "
                    "it is estimated, fixed for the model, or replaced by another input. Remove it."
                )
            variables[name] = column.planned(scales[name]) if column else _variable(entry, scales[name])
    return variables


def chains_of(contents: StudyContents, bindings: Sequence[Binding]) -> tuple[Chain, ...]:
    """The levels that are chosen of each profile, and its times."""
    space, scales, found = contents.spec.design.space, common_scales(bindings), []
    for form in (form for each in bindings for form in profiles_of(each.model)):
        steps = [space[name].max_step if name in space else None for name in form.levels]
        units_of = [
            (space[name].unit or scales[name].bare, scales[name].planned) for name in form.levels if name in space
        ]
        with at(contents.name, f"design.space.{form.name}.max_step"):
            limits = [units.conversion(e.unit or units_of[0][0], units_of[0][1]).scale * e.number for e in steps if e]
        found.append(Chain(tuple(name for name in form.levels if name in space), min(limits, default=math.inf)))
        found.append(Chain(tuple(name for name in form.time_names if name and name in space), None))
    return tuple(dict.fromkeys(each for each in found if len(each.names) > 1))


def space_of(contents: StudyContents, bindings: Sequence[Binding]) -> Space:
    section, variables, axis = contents.spec.design, _variables(contents, bindings), bindings[0].model.time_input
    chains = chains_of(contents, bindings)
    if section.samples is None:
        return Space(variables, len(contents.candidates), chains=chains)
    with at(contents.name, "design.samples"):
        for each in (each for each in bindings if each.model.time_input is None or each.model.time_input != axis):
            raise InputError(f"{each.label} has no time axis to sample along. Use `runs` instead.")
        if axis not in variables or axis in contents.candidates:
            raise InputError(f"there are no times to choose from. Give '{axis}' under [design.space].")
    time, scale, gap = variables.pop(str(axis)), bindings[0].scales[str(axis)], 0.0
    if section.min_gap is not None:
        with at(contents.name, "design.min_gap"):
            if section.min_gap.number <= 0:
                raise InputError(f"it must be above zero, not {section.min_gap}.")
            gap = units.conversion(section.min_gap.unit or scale.bare, scale.planned).scale * section.min_gap.number
    times = dict.fromkeys(sample_names(contents, bindings[0]), time)
    return Space(variables | times, len(contents.candidates), section.samples, gap, chains)


def region_of(contents: StudyContents, bindings: Sequence[Binding], measurements: int) -> dict[str, np.ndarray]:
    """The runs whose predictions matter: a grid of the space, with the entries of [design.region] in place."""
    variables, scales, tabled = _variables(contents, bindings), common_scales(bindings), len(contents.candidates)
    for name, entry in contents.spec.design.region.items():
        with at(contents.name, f"design.region.{name}"):
            if name not in variables:
                raise InputError(f"'{name}' is not a design variable. {suggest(name, variables)}")
            if name in contents.candidates and not set(contents.candidates) <= set(contents.spec.design.region):
                raise InputError(f"give all the columns of the candidates, or none: {listing(contents.candidates)}.")
            variables[name], tabled = _variable(entry, scales[name]), 0 if name in contents.candidates else tabled
    most = max(_MOST_REGION_RUNS // measurements, 16)
    grid = Space(variables, tabled, chains=chains_of(contents, bindings)).coarse(most)
    if grid.size > 16 * most:
        raise InputError(f"{contents.name}, design.region: {grid.size:,} runs are too many. Give it fewer, or ranges.")
    return grid.columns(range(grid.size))


def _from_file(contents: StudyContents, file: str, scales: Mapping[str, QuantityUnits]) -> dict[str, list[list[float]]]:
    names = [*scales, "weight"]
    columns = listed_columns(contents.spec, read_runs(contents.spec, contents.folder / file, names), names)
    numbers = {
        name: each.planned(scales[name])[:] if name in scales else each.numbers for name, each in columns.items()
    }
    return {name: each[:, None].tolist() for name, each in numbers.items()}


def _from_list(runs: RunList, scales: Mapping[str, QuantityUnits]) -> dict[str, list[list[float]]]:
    found: dict[str, list[list[float]]] = {}
    for name in dict.fromkeys(name for run in runs for name in run):
        if name not in scales and name != "weight":
            raise InputError(f"'{name}' is not an input of a run. {suggest(name, [*scales, 'weight'])}")
        for number, run in enumerate(runs, start=1):
            if name not in run:
                raise InputError(f"run {number} has no '{name}', but another has. Give it in each.")
            amounts = given if isinstance(given := run[name], list) else [given]
            found.setdefault(name, []).append(
                [_planned(e, scales[name]) if name in scales else e.number for e in amounts]
            )
    return found


def given_runs(
    contents: StudyContents, bindings: Sequence[Binding], space: Space, given: str | RunList, key: str
) -> tuple[Points, np.ndarray]:
    """Points, which may lie outside the space, and their weights."""
    first, everything = bindings[0], common_scales(bindings)
    fixed = {name: each for name, each in first.fixed.items() if name not in contents.spec.design.space}
    scales = {name: everything[name] for name in (*contents.spec.design.space, *fixed)}
    with at(contents.name, key):
        found = _from_file(contents, given, scales) if isinstance(given, str) else _from_list(given, scales)
        for name in (name for name in found if name in fixed and first.sources(True).get(name)):
            stated = np.ravel(units.conversion(scales[name].quantity.unit, scales[name].planned)(np.array(fixed[name])))
            if not all(len(run) == len(stated) and np.allclose(run, stated, rtol=1e-6, atol=0) for run in found[name]):
                raise InputError(f"'{name}' differs from its value under [conditions]. Put it in [design.space].")
        axis, columns = first.model.time_input if space.samples else None, []
        for name in [*(name for name in contents.spec.design.space if name != axis), *filter(None, [axis])]:
            if name not in found:
                raise InputError(f"the runs have no '{name}'. Give every design variable.")
            if {len(run) for run in found[name]} != {count := space.samples if name == axis else 1}:
                raise InputError(
                    f"each run needs {count} of '{name}'. Runs with several are written in the study file."
                )
            columns.append(np.array(found[name]))
        weights = np.array([run[0] for run in found.get("weight", [[1.0]] * len(columns[0]))])
        if not (weights > 0).all():
            raise InputError("every `weight` must be above zero. Delete the runs that have none.")
    return np.hstack(columns), weights
