"""From a recognised experiment to the keys of a study file, with what was assumed on the way."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from adsorb_jax.data.calibration import CalibrationLine
from adsorb_jax.data.recognition.columns import Column, Finder, values_of
from adsorb_jax.data.recognition.experiments import Experiment
from adsorb_jax.data.recognition.headers import is_nitrogen, suits, words_of
from adsorb_jax.errors import InputError, Notice, listing
from adsorb_jax.model import units
from adsorb_jax.study.schema.validation import at
from adsorb_jax.study.schema.values import Amount
from adsorb_jax.study.units import PURE, UNKNOWN

WHAT = {
    "batch_equilibrium": "flasks at equilibrium",
    "isotherm": "an isotherm",
    "uptake": "an uptake curve",
    "breakthrough": "a breakthrough curve",
    "reaction_order": "the progress of a reaction",
}
_FLASK_UNITS = {"volume": "L", "mass": "g", "dose": "g/L"}
_BED_UNITS = {"flow": "mL/min", "length": "cm", "diameter": "cm"}
_MOST_LITRES, _MOST_GRAMS = 5.0, 20.0  # in a laboratory's flask
_WARMEST_CELSIUS, _COLDEST_KELVIN = 150.0, 200.0  # of a temperature that has no unit
_STEADY_P0 = 1e-3


class Draft:
    """`stated` are the units that the user gave, by quantity."""

    def __init__(
        self,
        finder: Finder,
        experiment: Experiment,
        conditions: Mapping[str, Amount],
        stated: Mapping[str, str],
        line: CalibrationLine | None,
    ) -> None:
        table = finder.table
        self.finder, self.table, self.experiment, self.conditions = finder, table, experiment, conditions
        self.line, self._stated = line, self._by_role(stated)
        *_, last = experiment.columns
        self.responses = [f"q_{each}" for each in experiment.components] or [last]
        self.assumptions: list[str] = []
        self.notices: list[Notice] = []
        self.saturation: float | None = None  # in the unit that c is fitted in
        self.vapour: str | None = None
        self.kelvin = np.zeros(0)
        self._over: str | None = None  # what c is divided by, as a formula
        self._divisor = np.ones(1)
        self._temperature: dict[str, Any] = {}
        for name, column in ((name, each) for name, columns in experiment.columns.items() for each in columns):
            if np.isnan(values_of(table, column)).all() and name != "p0":
                table.numbers(column.header)  # names the first cell that is no number, if there is one
                raise InputError(f"{table.source}: {column.shown} is empty in the rows kept. Choose another column.")
        self.units = {name: self._unit(name, columns) for name, columns in experiment.columns.items()}
        self.units |= {name: self._unit_of_condition(name, amount) for name, amount in conditions.items()}
        self._p0 = experiment.columns.pop("p0", None)
        read = [
            f"{name} from {listing(each.shown for each in columns)}"
            + (" (replicates)" if len(columns) > 1 else "")
            + (f" in {self.units[name]}" if self.units[name] not in (None, PURE) else "")
            for name, columns in experiment.columns.items()
        ]
        read += [f"{name} = {each.number:g} {self.units[name] or ''}".strip() for name, each in conditions.items()]
        what = "a mixture's isotherm" if experiment.components else WHAT[experiment.kind]
        self.assumptions[:0] = [f"The table holds {what}: {'; '.join(read)}.", *experiment.assumptions]
        self._share_concentration_unit()
        if bare := [name for name in experiment.columns if not self.units[name]]:
            like = {"time": "min", "q": "mg/g", "volume": "mL"}.get(bare[0], "mg/L")
            self.assumptions.append(
                f"No unit is known for {listing(bare)}, so what depends on it is shown with none. State it as in "
                f'--unit "{bare[0]}={like}".'
            )
        if experiment.kind == "breakthrough":
            self._check_bed()

    def _by_role(self, stated: Mapping[str, str]) -> dict[str, str]:
        """Ce is c in an isotherm and in a curve in time, and c is ce in a flask."""
        names, found = [*self.experiment.columns, *self.conditions, "temperature"], dict[str, str]()
        for name, unit in stated.items():
            own = [e for e in names if e == name or (e.startswith(f"{name}_") and self.experiment.components)]
            own = own or [each for each in names if {each, name} == {"c", "ce"}]
            if not own:
                raise InputError(f"--unit: {name} has no use in a fit of {listing(names[:-1])}. Name one of those.")
            is_pressure = name in ("c", "p0") and units.compatible(unit, "kPa")
            if not (units.compatible(unit, "K") if name == "temperature" else is_pressure or suits(name, unit)):
                raise InputError(f"--unit: '{unit}' is not a unit of {name}. Correct it.")
            found |= dict.fromkeys(own, unit)
        return found

    def values(self, name: str) -> np.ndarray:
        """As they are fitted, one replicate's after another's."""
        found = np.concatenate([values_of(self.table, each) for each in self.experiment.columns[name]])
        if self.line and name in self.responses:
            return self.line.concentration(found, np.resize(self.finder.dilutions, len(found)))
        if name == "c" and self._over:
            return found / np.resize(self._divisor, len(found))
        return found

    @property
    def is_measured(self) -> np.ndarray:
        return np.isfinite(self.values(self.responses[0]))

    def _unit(self, name: str, columns: Sequence[Column]) -> str | None:
        meanings = [each.meaning for each in columns if each.meaning]
        largest = np.fmax.reduce(np.concatenate([values_of(self.table, each) for each in columns]))
        if stated := self._stated.get(name) or self.finder.overrides.get(columns[0].place):
            return self._settled(name, stated, columns[0].shown, largest)
        found = {each.unit for each in meanings if each.unit}
        if len(found) > 1:
            raise InputError(f"{self.table.source}: the columns of {name} are in {listing(found)}. Give them one unit.")
        unit = next(iter(found), None)
        if name == "absorbance" or re.match(r"(?i)bv\b|(number of )?bed vol", columns[0].header):
            return unit or PURE
        if meanings and meanings[0].quantity in ("ratio", "relative_p"):
            in_percent = unit == "%" or largest > (5 if name == "ratio" else 1.5)
            self.assumptions += [f"{columns[0].shown} is read in per cent."] * bool(in_percent and not unit)
            return "%" if in_percent else PURE
        if meanings and meanings[0].note:
            if name in _FLASK_UNITS:
                raise self._refuse_unit(columns[0], name)
            self.assumptions.append(f"'{meanings[0].note}' in {columns[0].shown} is not a known unit.")
        return self._settled(name, unit, columns[0].shown, largest)

    def _refuse_unit(self, column: Column, name: str) -> InputError:
        like = _FLASK_UNITS.get(name, "mg/L")
        return InputError(
            f'{self.table.source}: the unit of {column.shown} is not known. State it, as in --unit "{name}={like}".'
        )

    def _unit_of_condition(self, name: str, amount: Amount) -> str | None:
        unit = self._stated.get(name) or (amount.unit and (units.as_written(amount.unit) or amount.unit))
        return self._settled(name, unit, f"{name} = {amount.number:g}", amount.number)

    def _settled(self, name: str, unit: str | None, shown: str, largest: float) -> str | None:
        if unit in ("ppm", "ppb") and self.experiment.kind != "isotherm":
            read = "mg/L" if unit == "ppm" else "ug/L"
            self.assumptions.append(f"{unit} in {shown} is read as {read}, as in water.")
            return read
        if not unit and name in _BED_UNITS:
            raise InputError(
                f'{self.table.source}: {shown} has no unit. State it, as in --unit "{name}={_BED_UNITS[name]}".'
            )
        if unit or name not in _FLASK_UNITS or (name == "volume" and self.experiment.kind == "breakthrough"):
            return unit
        usual = _FLASK_UNITS[name]
        if self.experiment.kind != "breakthrough" and largest > {"volume": _MOST_LITRES, "mass": _MOST_GRAMS}.get(
            name, np.inf
        ):
            raise InputError(
                f"{self.table.source}: {shown} has no unit, and {largest:g} {usual} is no flask's {name}. "
                f'State the unit, as in --unit "{name}=m{usual}".'
            )
        message = (
            f"{shown} has no unit, and is read in {usual}. If that is wrong, so is every loading: state the unit, as "
            f'in --unit "{name}={usual}".'
        )
        self.notices.append(Notice("doubtful_unit", message))
        return usual

    def _share_concentration_unit(self) -> None:
        pair = [name for name in ("c0", "ce", "c") if name in self.units]
        known = [name for name in pair if self.units[name]]
        if len(pair) == 2 and len(known) == 1:
            for name in (name for name in pair if name not in known):
                for column in (e for e in self.experiment.columns.get(name, ()) if e.meaning and e.meaning.note):
                    raise self._refuse_unit(column, name)
            self.assumptions.append(f"{' and '.join(pair)} are both taken to be in {self.units[known[0]]}.")
            self.units |= dict.fromkeys(pair, self.units[known[0]])

    def _check_bed(self) -> None:
        along, *_, response = self.experiment.columns
        for name in (n for n in (along, "c0", "c") if n in self.units and not self.units[n] and "flow" in self.units):
            like = {"time": "min", "volume": "mL"}.get(name, "mg/L")
            raise InputError(f'{self.table.source}: a capacity needs the unit of {name}, as in --unit "{name}={like}".')
        if response == "c" and "c0" not in self.units:
            message = (
                "The feed's concentration is not given, so c0 is estimated from the plateau, which needs a bed that "
                f'was run to saturation. Give it, as in --condition "c0={np.nanmax(self.values("c")):.2g}'
                f'{" " * bool(self.units["c"])}{self.units["c"] or ""}".'
            )
            self.notices.append(Notice("feed_estimated", message))
        usual = {"c0": "50 mg/L", "flow": "5 mL/min", "mass": "2 g", "length": "10 cm", "diameter": "1 cm"}
        if missing := " ".join(f'--condition "{n}={each}"' for n, each in usual.items() if n not in self.units):
            self.assumptions.append(
                "Yoon-Nelson, Thomas and Bohart-Adams are one curve. For all of their constants and the capacity, give "
                f"the bed's own values, as in {missing}."
            )

    def find_saturation(self, gas: str | None) -> None:
        """Set `saturation` where p/p0 can be had. Nitrogen, and a p0 that drifts, are fitted against p/p0."""
        if self.experiment.kind != "isotherm" or self.experiment.components:
            return
        along, unit = self.experiment.columns["c"][0], self.units["c"]
        of_water = {"aw", "w", "rh", "erh", "water", "humidity", "agua", "h2o"}
        self.vapour = "water" if of_water & {*words_of(along.header), *words_of(gas or "")} else None
        if unit in (PURE, "%"):
            self.saturation, self._over, self._divisor = 1.0, "100" if unit == "%" else None, np.array(100.0)
            return
        if not self._p0 and "p0" not in self.conditions:
            return
        with at(self.table.source, "p0"):
            scale = units.conversion(self.units["p0"] or unit or "", unit or "").scale
        if "p0" in self.conditions:
            p0, over = np.array([self.conditions["p0"].number * scale]), repr(self.conditions["p0"].number * scale)
        else:
            assert self._p0
            p0, over = values_of(self.table, self._p0[0]) * scale, f"(`{self._p0[0].header}` * {scale!r})"
            if not (p0 > 0).any():
                return
            if not (p0 > 0).all():  # it was measured now and then
                p0, over = np.array([typical := float(np.median(p0[p0 > 0]))]), repr(typical)
            self.finder.spent.add(self._p0[0].place)
        if is_nitrogen(gas) or np.ptp(p0) > _STEADY_P0 * p0.max():
            self.saturation, self._over, self._divisor = 1.0, over, p0
            self.assumptions.append("The isotherms are fitted against p/p0.")
        else:
            self.saturation = float(np.mean(p0))
            self.assumptions.append(
                f"bet takes the saturation pressure as {self.saturation:g} {unit or ''}".strip() + "."
            )

    def take_temperatures(self, column: Column) -> None:
        values, own = values_of(self.table, column), column.meaning and column.meaning.unit
        unit = self._stated.get("temperature") or self.finder.overrides.get(column.place) or own
        if not unit:
            is_cryogenic = self.units.get("c") in (PURE, "%") or units.compatible(self.units.get("c") or "g", "kPa")
            is_celsius = np.nanmax(values) < _WARMEST_CELSIUS and not (is_cryogenic and np.nanmin(values) > 60)
            if not is_celsius and not np.nanmin(values) > _COLDEST_KELVIN:
                raise InputError(
                    f"{self.table.source}: {column.shown} could be in K or in °C. Give --unit temperature=K or "
                    "--unit temperature=C."
                )
            unit, short = ("°C", "C") if is_celsius else ("K", "K")
            message = f"{column.shown} has no unit, and is read in {unit}. State it, as in --unit temperature={short}."
            self.notices.append(Notice("doubtful_unit", message))
        with at(self.table.source, "temperature"):
            self.kelvin = units.conversion(unit, "K")(values)
        self._temperature = {"column": column.header, "unit": unit}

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
                f"{self.table.source}: what is fitted is worked out from {name}, which needs one column with a header "
                "of its own. Put replicates beneath each other."
            )
        for row in np.flatnonzero(np.isnan(self.table.numbers(entry["column"]))).tolist():
            if name in self.responses:
                break
            raise InputError(f"{self.table.place(row, entry['column'])}: the cell is empty. Fill it in.")
        return f"`{entry['column']}`" + (f" * {scale!r}" if scale != 1 else "")

    def _first_concentration(self) -> str:
        if "ratio" in self.units:
            raise InputError(
                f'{self.table.source}: an uptake from C/C0 needs c0. Give it, as in --condition "c0=100 mg/L". '
                "If it is a reaction on a catalyst, give --experiment reaction."
            )
        at_start = self.values("c")[np.resize(self.values("time"), len(self.values("c"))) == 0]
        if not len(at_start) or not np.ptp(at_start) < 0.2 * np.max(at_start):
            raise InputError(
                f"{self.table.source} shows no single concentration at time 0. "
                'Give it, as in --condition "c0=100 mg/L", or in a column C0 if the curves differ in it.'
            )
        start = float(np.mean(at_start))
        self.assumptions.append(f"c0 is taken as exact from time 0: {start:g} {self.units['c'] or ''}".strip() + ".")
        if self.line is None:
            return repr(start)
        # It moves with the line, as the later ones do.
        rows = np.resize(self.values("time"), len(self.values("c"))) == 0
        dilution = np.resize(self.finder.dilutions, len(rows))[rows].mean()
        signal = float(start * self.line.slope + dilution * self.line.intercept)
        return f"(({signal!r} - {float(dilution)!r} * calibration_intercept) / calibration_slope)"

    def _loading_from_solution(self) -> dict[str, Any]:
        unit = self.units.get("c", self.units.get("c0"))
        start = self._operand("c0", unit) if "c0" in self.units else self._first_concentration()
        if "ratio" in self.units:
            removed = f"{start} * (1 - {self._operand('ratio', None)}{' / 100' * (self.units['ratio'] == '%')})"
        else:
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

    def _of_a_mixture(self) -> dict[str, Any]:
        found = {name: self._entry(name) for name in self.experiment.columns if name != "pressure"}
        for name in (f"c_{each}" for each in self.experiment.components if "pressure" in self.units):
            partial = f"{self._operand('pressure', None)} * {self._operand(name, None)}"
            found[name] = {"formula": partial, "unit": self.units["pressure"] or UNKNOWN}
        return found

    def columns(self, with_temperature: bool) -> dict[str, Any]:
        experiment, (response, *_) = self.experiment, self.responses
        if experiment.components:
            return self._of_a_mixture()
        if experiment.kind == "uptake" and response != "q":
            found = {"time": self._entry("time"), "q": self._loading_from_solution()}
        else:
            found = {name: self._entry(name) for name in experiment.columns}
        if self._over:
            found["c"] = {"formula": f"{self._operand('c', None)} / {self._over}", "unit": PURE}
        if self.finder.dilution and not self.line:
            if response not in found:
                raise InputError("--column: dilution has no use here, without --calibration. Leave it out.")
            self.assumptions.append(f"{response} is multiplied by {self.finder.dilution.shown}.")
            product = f"{self._operand(response, None)} * `{self.finder.dilution.header}`"
            found[response] = {"formula": product, "unit": found[response]["unit"]}
        return found | ({"temperature": self._temperature} if with_temperature else {})

    def stated_conditions(self) -> dict[str, Any]:
        """Those given, and for planned runs the usual value of each input that has a column."""
        if self.experiment.kind in ("isotherm", "uptake"):
            return {}
        *inputs, _ = self.experiment.columns
        usual = {n: float(f"{np.nanmedian(self.values(n)):.3g}") for n in inputs}
        numbers = usual | {name: each.number for name, each in self.conditions.items()}
        return {name: f"{each!r} {self.units[name]}" if self.units[name] else each for name, each in numbers.items()}

    def space(self, over_temperature: bool) -> dict[str, Any]:
        """The range that the data span."""
        if over_temperature:
            low, high = (float(f"{each(self.kelvin):.5g}") for each in (np.nanmin, np.nanmax))
            return {"temperature": {"min": low, "max": high, "unit": "K"}}
        for name in list(self.experiment.columns)[:-1] if not self.experiment.components else ():
            values = self.values(name)
            values = np.array([float(f"{each:.3g}") for each in np.unique(values[values > 0])])
            if len(values) and values.max() > 1.1 * values.min():
                is_pure = self.units[name] in (None, PURE) or (name == "c" and self._over)
                unit = {} if is_pure else {"unit": self.units[name]}
                top = min(values.max(), 0.999 * (self.saturation or np.inf))
                return {name: {"min": float(values.min()), "max": float(top), **unit}}
        return {}
