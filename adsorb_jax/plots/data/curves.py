"""Fitted curves through the data, and the residuals, in the units reported."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from adsorb_jax.data.cells import is_number
from adsorb_jax.data.dataset import group_rows
from adsorb_jax.data.table import Table
from adsorb_jax.estimation.residuals import Residuals
from adsorb_jax.isotherms.flask import Flask
from adsorb_jax.model import units
from adsorb_jax.model.base import AbstractModel
from adsorb_jax.model.extended import Extended
from adsorb_jax.results.names import lowered, usual_symbol
from adsorb_jax.results.parameters import FitSummary
from adsorb_jax.study.fits import Fits
from adsorb_jax.study.roles import Binding
from adsorb_jax.study.study import StudyContents
from adsorb_jax.verbs.predict import predictions_of

Columns = Mapping[str, np.ndarray]

_POINTS, _DYNAMIC_POINTS = 128, 32
_MOST_SERIES, _MOST_TIMES = 10, 512
_ALIKE = 0.1  # inputs this close are one level, weighed or pipetted twice


class Axis(NamedTuple):
    name: str
    unit: str


class FittedCurve(NamedTuple):
    """Each is two rows, x and y. The band's edges are paths of their own, as a flask's errors move both."""

    line: np.ndarray
    low: np.ndarray
    high: np.ndarray


class Series(NamedTuple):
    label: str
    points: np.ndarray
    curves: dict[str, FittedCurve]  # by model, the most probable first


class Picture(NamedTuple):
    title: str
    x: Axis
    y: Axis
    series: list[Series]


def _axis(binding: Binding, name: str) -> Axis:
    """Under its usual symbol, where the model is one of a laboratory's table."""
    unit, kind = binding.scales[name].reported, binding.kind
    if kind not in ("isotherm", "batch_equilibrium", "uptake", "breakthrough", "reaction_order"):
        return Axis(name, unit)
    if name == "q":
        return Axis(lowered("q_t" if kind == "uptake" else "q_e"), unit)
    if name == "c" and kind == "isotherm":
        own = binding.scales[name].quantity.unit
        if not own and not binding.has_unknown_units:
            return Axis(lowered("a_w" if binding.spec.data.adsorptive == "water" else "p/p_0"), "")
        is_gas = own not in ("", "mg/L") and units.compatible(own, "kPa")
        return Axis("p" if is_gas else usual_symbol("ce"), unit)
    return Axis(usual_symbol(name), unit)


def ranked(fits: Fits, labels: Sequence[str]) -> list[str]:
    """Those that could be fitted, the most probable first."""
    solved = [label for label in labels if not fits.estimates[label].failed]
    return sorted(
        solved,
        key=lambda e: (
            bool(fits.estimates[e].limit),
            -(fits.standings[e].rank.probability or 0),
            fits.estimates[e].objective,
        ),
    )


def _levels(values: np.ndarray) -> np.ndarray:
    """Values that differ only as two weighings do count as one."""
    distinct, place = np.unique(values, return_inverse=True)
    level = np.append(0, np.cumsum(np.diff(distinct) > 0.01 * np.abs(distinct[1:])))
    tight = all(
        np.ptp(own := distinct[level == e]) <= _ALIKE * np.abs(own).max() for e in range(min(level[-1] + 1, 50))
    )
    return level[place] if tight else place


def along_and_series(
    columns: Columns, axis: str | None, labels: Sequence[np.ndarray] = ()
) -> tuple[str | None, np.ndarray, list[str]]:
    """The input to draw along, each row's series, and the inputs that tell the series apart."""
    levels = {name: _levels(each) for name, each in columns.items()}
    along = axis or max(levels, key=lambda name: levels[name].max(), default=None)
    others = [name for name, each in levels.items() if name != along and each.max()]
    rows = len(next(iter(columns.values()), ()))
    return along, group_rows([*(levels[name] for name in others), *labels], rows), others


def _curve(
    binding: Binding, reading: FitSummary, misfit: Residuals, at: Columns, groups: Mapping[str, str]
) -> np.ndarray:
    """Axes: value, low and high; points; responses. In working units."""
    columns = {name: binding.scales[name].to_reported(each) for name, each in at.items()}
    count, parameters = len(next(iter(at.values()))), binding.spec.models[binding.label].parameters
    columns |= {str(parameters[name].per): np.full(count, label) for name, label in groups.items()}
    found = predictions_of(binding, reading, misfit, Table.from_columns(columns, "curve"))
    bands = np.array([[(e.value, e.low, e.high) for e in row.responses.values()] for row in found.rows], dtype=float)
    outward = [binding.scales[name].to_reported for name in misfit.part.data.responses]
    return (np.moveaxis(bands, -1, 0) - [each.offset for each in outward]) / [each.scale for each in outward]


def _grid(values: np.ndarray, dynamic: bool) -> np.ndarray:
    low, high, count = values.min(), values.max(), _DYNAMIC_POINTS if dynamic else _POINTS
    if dynamic and len(times := np.unique(values)) > count:  # a chromatogram's front is between two of them
        return times[:: len(times) // _MOST_TIMES + 1]
    if dynamic or 0 <= low < high / 3:
        return np.linspace(0 if dynamic else 0.01, 1, count) ** (2 if dynamic else 3) * high
    return np.linspace(low, high, count)


class _Rival(NamedTuple):
    binding: Binding
    reading: FitSummary
    misfit: Residuals


def _rivals(contents: StudyContents, fits: Fits, labels: Sequence[str], place: int) -> dict[str, _Rival]:
    rivals = {}
    for label in labels:
        fit = fits.estimates[label]
        reading = FitSummary(fit.limit[1] if fit.limit else fit, fits.problems[label].scales, contents.spec.fit)
        binding = list(contents.entries[label].bindings.values())[place]
        rivals[label] = _Rival(binding, reading, reading.fit.local_fit.residuals_by_part[place])
    first = next(iter(rivals.values())).misfit.part.data

    def alike(each: _Rival) -> bool:
        own = each.misfit.part.data
        same = all(np.array_equal(e, first.conditions.get(name, ())) for name, e in own.conditions.items())
        return same and np.array_equal(own.mean, first.mean) and own.group_labels.keys() <= first.group_labels.keys()

    return {label: each for label, each in rivals.items() if alike(each)}


def _curves(rivals: Mapping[str, _Rival], at: Columns, groups: Mapping[str, str]) -> dict[str, np.ndarray]:
    return {
        label: _curve(*each, {n: at[n] for n in data.conditions}, {n: groups[n] for n in data.group_labels})
        for label, each in rivals.items()
        for data in [each.misfit.part.data]
    }


def _with_computed(model: AbstractModel, columns: Columns) -> Columns:
    return model.completed(columns, np) if isinstance(model, Extended) else columns


def _flask_of_one_isotherm(model: AbstractModel, conditions: Columns) -> Flask | None:
    """The flask, if only its isotherm is unknown and that is the same in every row."""
    flask, replaced = model, set[str]()
    if isinstance(model, Extended):
        flask, replaced = model.inner, {*model.constants, *dict(model.computed)}
    if not isinstance(flask, Flask) or "c0" not in conditions:
        return None
    known, own = _with_computed(model, conditions).keys(), flask.isotherm.parameters.keys()
    others = flask.inputs.keys() - own - {name for each in flask.alternatives for name in each}
    dosed = any(known >= set(each) for each in flask.alternatives)
    return flask if dosed and known >= others and not (known | replaced) & own else None


def _of_flasks(title: str, rivals: Mapping[str, _Rival], flask: Flask) -> Picture:
    """On the isotherm's own axes, flasks of any dose lie on one curve."""
    binding, _, misfit = next(iter(rivals.values()))
    data, outward = misfit.part.data, binding.scales["ce"].to_reported

    def loading(columns: Columns) -> np.ndarray:
        return flask.points(_with_computed(misfit.part.model.model, columns))[1]

    c, q = data.columns()["ce"], loading(data.columns())
    at = {name: np.full(_POINTS, np.median(each)) for name, each in data.conditions.items()}
    dose = 1 / loading({**at, "c0": np.ones(_POINTS), "ce": np.zeros(_POINTS)})[0]
    at["c0"] = _grid(np.append(0, (c + dose * q)[np.isfinite(q)]), dynamic=False)
    curves = {
        label: FittedCurve(*(np.stack([outward(ce), loading({**at, "ce": ce})]) for ce in found[..., 0]))
        for label, found in _curves(rivals, at, {}).items()
    }
    unit = binding.scales["ce"].reported
    series = [Series("", np.stack([outward(c), q]), curves)]
    return Picture(
        title, Axis(usual_symbol("ce"), unit), Axis(lowered("q_e"), unit and flask.isotherm_units[1]), series
    )


def _pictures(title: str, rivals: dict[str, _Rival]) -> Iterator[Picture]:
    label, (binding, _, misfit) = next(iter(rivals.items()))
    data, model, scales = misfit.part.data, misfit.part.model.model, binding.scales
    if not data.group_labels and (flask := _flask_of_one_isotherm(model, data.conditions)):
        yield _of_flasks(title, rivals, flask)
        return
    along, series_of_row, others = along_and_series(data.conditions, model.axis, list(data.group_labels.values()))
    count, observed = series_of_row.max(initial=0) + 1, data.columns()
    if along is None or count > _MOST_SERIES or (count > 1 and np.median(np.bincount(series_of_row)) < 2):
        # With no curve to draw, the measurements are set against the predictions.
        for index, name in enumerate(data.responses):
            points = scales[name].to_reported(np.stack([misfit.prediction[:, index], observed[name]]))
            ends, unit = np.tile([np.nanmin(points), np.nanmax(points)], (2, 1)), scales[name].reported
            series = Series("", points, {label: FittedCurve(ends, ends * np.nan, ends * np.nan)})
            yield Picture(title, Axis(f"predicted {name}", unit), Axis(f"measured {name}", unit), [series])
        return
    drawn, found = rivals if count == 1 else {label: rivals[label]}, []
    for rows in (series_of_row == each for each in range(count)):
        grid = _grid(data.conditions[along][rows], bool(model.axis))
        at = {name: np.full(len(grid), np.median(each[rows])) for name, each in data.conditions.items()} | {along: grid}
        groups = {name: str(each[rows][0]) for name, each in data.group_labels.items()}
        words = [
            f"{_axis(binding, n).name} = {scales[n].to_reported(at[n][0]):.4g} {scales[n].reported}".strip()
            for n in others
        ]
        named = [] if others == ["temperature"] and binding.spec.fit.across else dict.fromkeys(groups.values())
        found.append((", ".join([*named, *words]), rows, grid, _curves(drawn, at, groups)))
    x = scales[along].to_reported
    for index, name in enumerate(data.responses):
        y = scales[name].to_reported
        all_series = [
            Series(
                words,
                np.stack([x(observed[along][rows]), y(observed[name][rows])]),
                {
                    key: FittedCurve(*(np.stack([x(grid), y(e)]) for e in own[..., index]))
                    for key, own in curves.items()
                },
            )
            for words, rows, grid, curves in found
        ]
        yield Picture(title, _axis(binding, along), _axis(binding, name), all_series)


def _title(contents: StudyContents, label: str, part: str) -> str:
    entry, fit = contents.entries[label], contents.spec.fit
    group = entry.group
    if group and len(fit.group_headers) == 1 and is_number(group):  # 25 says little without its header
        group = f"{fit.group_headers[0]} = {group}"
    return ", ".join(filter(None, [group, "all temperatures" * (entry.key in fit.across), part]))


def fitted_pictures(contents: StudyContents, fits: Fits, labels: Sequence[str]) -> Iterator[Picture]:
    """`labels` are rivals, fitted to the same measurements."""
    for place, part in enumerate(contents.entries[labels[0]].bindings):
        yield from _pictures(_title(contents, labels[0], part), _rivals(contents, fits, labels, place))


def residual_pictures(contents: StudyContents, fits: Fits, labels: Sequence[str]) -> Iterator[Picture]:
    """A series for each model, in standard deviations of the noise: as stated, or as the first model estimates it."""
    for place, part in enumerate(contents.entries[labels[0]].bindings):
        rivals = _rivals(contents, fits, labels, place)
        binding, _, first = next(iter(rivals.values()))
        data = first.part.data
        along = along_and_series(data.conditions, first.part.model.model.axis)[0]
        x = binding.scales[along].to_reported(data.conditions[along]) if along else data.row_numbers
        for index, name in enumerate(data.responses):
            present, series = data.count[:, index] > 0, []
            is_plain = first.part.noise.combinations is not None
            spread = first.residuals.std(axis=0) if is_plain else np.sqrt(first.factors)
            for label, (_, _, misfit) in rivals.items():
                residuals = misfit.residuals if is_plain else misfit.whitened
                with np.errstate(all="ignore"):
                    series.append(Series(label, np.stack([x, (residuals / spread)[:, index]])[:, present], {}))
            axis = _axis(binding, along) if along else Axis("row", "")
            yield Picture(
                _title(contents, labels[0], part),
                axis,
                Axis(f"residual of {_axis(binding, name).name} / σ", ""),
                series,
            )
