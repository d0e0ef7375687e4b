"""From a recognised experiment to the keys of a study file, with what was assumed on the way."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from adsorb_jax.data.recognition.columns import Column, cells_of, values_of
from adsorb_jax.data.recognition.experiments import Experiment
from adsorb_jax.data.table import Table
from adsorb_jax.errors import InputError, Notice, listing, suggest
from adsorb_jax.model import factory, registry, units
from adsorb_jax.study.schema.validation import at
from adsorb_jax.study.schema.values import Amount
from adsorb_jax.study.units import UNKNOWN

_ISOTHERMS = (
    *("henry", "langmuir", "freundlich", "jovanovic", "temkin"),
    *("sips", "toth", "redlich_peterson", "khan", "moreau", "bi_langmuir"),
)
_WHAT = {"batch_equilibrium": "flasks at equilibrium", "isotherm": "an isotherm", "uptake": "an uptake curve"}
_FLASK_UNITS = {"volume": "L", "mass": "g", "dose": "g/L"}
_MOST_LITRES, _MOST_GRAMS = 5.0, 20.0  # in a laboratory's flask


class Draft:
    def __init__(self, table: Table, experiment: Experiment, conditions: Mapping[str, Amount]) -> None:
        self.table, self.experiment, self.conditions = table, experiment, conditions
        self.assumptions: list[str] = []
        self.notices: list[Notice] = []
        for column in (each for columns in experiment.columns.values() for each in columns):
            if np.isnan(values_of(table, column)).all():
                table.numbers(column.header)  # names the first cell that is no number, if there is one
                raise InputError(f"{table.source}: {column.shown} is empty in the rows kept. Choose another column.")
        self.units = {name: self._unit(name, columns) for name, columns in experiment.columns.items()}
        self.units |= {name: self._unit_of_condition(name, amount) for name, amount in conditions.items()}
        read = [
            f"{name} from {listing(each.shown for each in columns)}"
            + (" (replicates)" if len(columns) > 1 else "")
            + (f" in {self.units[name]}" if self.units[name] else "")
            for name, columns in experiment.columns.items()
        ]
        read += [f"{name} = {each.number:g} {self.units[name] or ''}".strip() for name, each in conditions.items()]
        self.assumptions[:0] = [
            f"The table holds {_WHAT[experiment.kind]}: {'; '.join(read)}.",
            *experiment.assumptions,
        ]
        self._share_concentration_unit()
        if bare := [name for name in experiment.columns if not self.units[name]]:
            self.assumptions.append(f"No unit is known for {listing(bare)}, so what depends on it is shown with none.")

    def _values(self, name: str) -> np.ndarray:
        return np.concatenate([values_of(self.table, each) for each in self.experiment.columns[name]])

    def _unit(self, name: str, columns: Sequence[Column]) -> str | None:
        meanings = [each.meaning for each in columns if each.meaning]
        found = {each.unit for each in meanings if each.unit}
        if len(found) > 1:
            raise InputError(f"{self.table.source}: the columns of {name} are in {listing(found)}. Give them one unit.")
        unit = next(iter(found), None)
        if meanings and meanings[0].note:
            if name in _FLASK_UNITS:
                raise self._refuse_unit(columns[0])
            self.assumptions.append(f"'{meanings[0].note}' in {columns[0].shown} is not a known unit.")
        return self._settled(name, unit, columns[0].shown, np.fmax.reduce(self._values(name)))

    def _refuse_unit(self, column: Column) -> InputError:
        return InputError(f"{self.table.source}: the unit of {column.shown} is not known. Write it like mg/L, mL or g.")

    def _unit_of_condition(self, name: str, amount: Amount) -> str | None:
        unit = amount.unit and (units.as_written(amount.unit) or amount.unit)
        return self._settled(name, unit, f"{name} = {amount.number:g}", amount.number)

    def _settled(self, name: str, unit: str | None, shown: str, largest: float) -> str | None:
        if unit in ("ppm", "ppb") and self.experiment.kind != "isotherm":
            read = "mg/L" if unit == "ppm" else "ug/L"
            self.assumptions.append(f"{unit} in {shown} is read as {read}, as in water.")
            return read
        if unit or name not in _FLASK_UNITS:
            return unit
        usual = _FLASK_UNITS[name]
        if largest > {"volume": _MOST_LITRES, "mass": _MOST_GRAMS}.get(name, np.inf):
            raise InputError(
                f"{self.table.source}: {shown} has no unit, and {largest:g} {usual} is no flask's {name}. Put the unit "
                f"in the header, as in '{name} (m{usual})', or use --condition \"{name}={largest:g} m{usual}\"."
            )
        message = f"{shown} has no unit, and is read in {usual}. If that is wrong, so is every loading: give the unit."
        self.notices.append(Notice("doubtful_unit", message))
        return usual

    def _share_concentration_unit(self) -> None:
        pair = [name for name in ("c0", "ce", "c") if name in self.units]
        known = [name for name in pair if self.units[name]]
        if len(pair) == 2 and len(known) == 1:
            columns = [each for name in pair for each in self.experiment.columns.get(name, ())]
            for column in (each for each in columns if each.meaning and each.meaning.note):
                raise self._refuse_unit(column)
            self.assumptions.append(f"{' and '.join(pair)} are both taken to be in {self.units[known[0]]}.")
            self.units |= dict.fromkeys(pair, self.units[known[0]])

    def _entry(self, name: str) -> dict[str, Any]:
        columns, headers = self.experiment.columns[name], self.table.headers
        named = [e.header if e.header and headers.count(e.header) == 1 else e.place + 1 for e in columns]
        place = {"column": named[0]} if len(named) == 1 and isinstance(named[0], str) else {"columns": named}
        return place | {"unit": self.units[name] or UNKNOWN}

    def _operand(self, name: str, unit: str | None) -> str:
        """A column or a condition in a formula, converted to `unit`."""
        with at(self.table.source, name):
            scale = units.conversion(self.units[name] or "", unit).scale if unit else 1.0
        if name in self.conditions:
            return repr(self.conditions[name].number * scale)
        entry = self._entry(name)
        if "column" not in entry or "`" in entry["column"]:
            raise InputError(
                f"{self.table.source}: q is worked out from {name}, which needs one column with a header of its own. "
                "Put replicates beneath each other, or add columns of qt."
            )
        for row in np.flatnonzero(np.isnan(self.table.numbers(entry["column"]))).tolist() if name != "c" else ():
            raise InputError(f"{self.table.place(row, entry['column'])}: the cell is empty. Fill it in.")
        return f"`{entry['column']}`" + (f" * {scale!r}" if scale != 1 else "")

    def _loading_from_solution(self) -> dict[str, Any]:
        unit = self.units["c"]
        if "c0" in self.units:
            start = self._operand("c0", unit)
        else:
            at_start = self._values("c")[np.resize(self._values("time"), len(self._values("c"))) == 0]
            if not len(at_start) or not np.ptp(at_start) < 0.2 * np.max(at_start):
                raise InputError(
                    f"{self.table.source} shows no single concentration at time 0. "
                    'Give it, as in --condition "c0=100 mg/L", or keep one curve with --where HEADER=VALUE.'
                )
            start = repr(float(np.mean(at_start)))
            self.assumptions.append(f"c0 is taken as exact from time 0: {float(start):g} {unit or ''}".strip() + ".")
        removed = f"({start} - {self._operand('c', None)})"
        if not ("dose" in self.units or {"mass", "volume"} <= self.units.keys()):
            self.assumptions.append("Without both mass and volume, q is c0 - c: what each volume has lost.")
            return {"formula": removed, "unit": unit or UNKNOWN}
        solute, liquid = units.split_concentration("c", unit or "mg/L")
        if "dose" in self.units:
            per_solid = f"/ ({self._operand('dose', f'g/{liquid}')})"
        else:
            per_solid = f"* ({self._operand('volume', liquid)}) / ({self._operand('mass', 'g')})"
        self.assumptions.append("q is (c0 - c) volume / mass, with no correction for the samples withdrawn.")
        return {"formula": f"{removed} {per_solid}", "unit": f"{solute}/g" if unit else UNKNOWN}

    def columns(self) -> dict[str, Any]:
        if self.experiment.kind == "uptake" and "c" in self.experiment.columns:
            return {"time": self._entry("time"), "q": self._loading_from_solution()}
        return {name: self._entry(name) for name in self.experiment.columns}

    def stated_conditions(self) -> dict[str, Any]:
        """Those given, and for planned flasks the usual value of each input but c0."""
        if self.experiment.kind != "batch_equilibrium":
            return {}
        usual = {n: float(f"{np.nanmedian(self._values(n)):.3g}") for n in _FLASK_UNITS if n in self.experiment.columns}
        numbers = usual | {name: each.number for name, each in self.conditions.items()}
        return {name: f"{each!r} {self.units[name]}" if self.units[name] else each for name, each in numbers.items()}

    def space(self) -> dict[str, Any]:
        """The range that the data span."""
        for name in list(self.experiment.columns)[:-1]:
            values = self._values(name)
            values = np.array([float(f"{each:.3g}") for each in np.unique(values[values > 0])])
            if len(values) and values.max() > 1.1 * values.min():
                unit = {"unit": self.units[name]} if self.units[name] else {}
                return {name: {"min": float(values.min()), "max": float(values.max()), **unit}}
        return {}

    def models(self, wanted: Sequence[str]) -> dict[str, Any]:
        kind, along = self.experiment.kind, next(iter(self.experiment.columns))
        option = "law" if kind == "uptake" else "isotherm"
        choices = list(registry.load("models", kind).options[option].choices())
        for name in (name for name in wanted if name not in choices):
            raise InputError(f"--model: '{name}' is not a model of {_WHAT[kind]}. {suggest(name, choices)}")
        meaning = self.experiment.columns[along][0].meaning
        relative = meaning is not None and meaning.quantity == "relative_p"
        names = list(wanted) or self._suitable(
            kind, option, choices if kind == "uptake" else [*_ISOTHERMS, *["bet"] * relative]
        )
        return {name: {"kind": kind, option: name} for name in names}

    def _suitable(self, kind: str, option: str, names: list[str]) -> list[str]:
        *inputs, response = self.experiment.columns
        measured = np.isfinite(self._values(response))
        points = np.stack([np.resize(self._values(name), len(measured)) for name in inputs or [response]], axis=1)[
            measured
        ]
        if (
            kind != "uptake"
            and (self._values("c" if kind == "isotherm" else inputs[0] if inputs else response) <= 0).any()
        ):
            names = [each for each in names if each != "temkin"]
            self.assumptions.append("temkin is not fitted: it has no value at a concentration of zero.")
        # A ranking by AICc needs three rows more than a model has parameters.
        most = min(max(len(points) - 3, min(len(points) - 1, 2)), len(np.unique(points, axis=0)))
        sizes = {
            name: sum(each.follows_data for each in factory.make_model(kind, **{option: name}).inputs.values())
            for name in names
        }
        kept = [name for name in names if sizes[name] <= most] or names[:1]
        if len(kept) < len(names):
            left = listing(each for each in names if each not in kept)
            self.assumptions.append(f"With {len(points)} measurements, there are too few to judge {left}.")
        return kept

    def note_unused(self, spent: Collection[int]) -> None:
        used = {each.place for own in self.experiment.columns.values() for each in own} | set(spent)
        columns = (Column(place, header, None) for place, header in enumerate(self.table.headers) if place not in used)
        unused = [each.shown for each in columns if any(cells_of(self.table, each))]
        self.assumptions += [f"Not used: {listing(unused, 30)}."] if unused else []
