"""The whole study that a table and a few options imply."""

import dataclasses
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from adsorb_jax.data.calibration import CalibrationLine, read_standards
from adsorb_jax.data.reading import TablePart, read_table
from adsorb_jax.data.recognition import checks
from adsorb_jax.data.recognition.columns import Column, Finder, cells_of, chosen_columns, values_of
from adsorb_jax.data.recognition.experiments import OF_A_BED, Experiment, recognise
from adsorb_jax.data.recognition.headers import Meaning, by_name, meaning_of
from adsorb_jax.data.recognition.series import Series, find_series
from adsorb_jax.data.recognition.settings import is_setting, temperature_unit
from adsorb_jax.data.recognition.wide import side_by_side
from adsorb_jax.data.summaries import summaries, without
from adsorb_jax.data.table import Table
from adsorb_jax.errors import InputError, Notice, listing
from adsorb_jax.study.from_table.choosing import choose, kind_of
from adsorb_jax.study.from_table.drafting import WHAT, Draft
from adsorb_jax.study.from_table.options import INPUTS, Options
from adsorb_jax.study.schema.sections import FORMAT, CurvesSection, span_of
from adsorb_jax.study.schema.values import Amount
from adsorb_jax.study.side_by_side import stack_curves

_OF_A_FLASK = ("c0", "volume", "mass", "dose")
_SPECIES = re.compile(r"(C[dorsu]|Pb|Zn|Ni|Hg|As|Fe|Mn|Ag)\W*[IV\d]*\W*|CO2?|[NOH]2|C\d?H\d+|(?i:(m?eth|prop)[ae]ne)")


class Implied(NamedTuple):
    content: dict[str, Any]  # with no `file`
    table: Table
    assumptions: list[str]
    notices: list[Notice]


def _spans(numbers: np.ndarray) -> str:
    numbers = np.unique(numbers)
    stretches = np.split(numbers, np.flatnonzero(np.diff(numbers) != 1) + 1)
    return listing((f"{each[0]} to {each[-1]}" if len(each) > 1 else each[0] for each in stretches), most=1000)


class _Reading:
    """A table on its way to a study: `data` gathers the keys of [data] that repeat each step."""

    def __init__(self, table: Table, options: Options) -> None:
        if not table.rows:
            raise InputError(f"{table.source} has no rows under its headers. Add the measurements.")
        self.options, self.wanted = options, options.kind or kind_of(options.models)
        self.data: dict[str, Any] = {"sheet": table.sheet, "rows": options.rows, "decimal": options.decimal}
        self.assumptions: list[str] = []
        self.notices: list[Notice] = []
        self.table = self._kept(table)
        self.finder = self._finder()
        self.line = self._calibrate()
        self.amounts = {name: each for name, each in options.amounts().items() if name in INPUTS}
        self.experiment = self._recognise()
        if options.rows is None and self.is_whole and not self.data.get("curves"):
            checks.refuse_other_tables(self._with_summaries, self.experiment)
        checks.refuse_results(self.table)
        may_be_points = set(options.models) <= {"henry"}
        self.series = find_series(self.finder, self.experiment, self._asked, may_be_points)
        self._leave_out_strays()
        labels = self.data.get("curves", {}).get("labels", ())
        if labels and all(map(_SPECIES.fullmatch, labels)):
            message = (
                f"{listing(dict.fromkeys(labels))} are fitted as separate experiments. If they were measured together, "
                "they are a mixture and compete, which needs a study file with `components`."
            )
            self.notices.append(Notice("two_readings", message))

    def _kept(self, table: Table) -> Table:
        options, totals = self.options, summaries(table)
        chosen = self._located(table)
        places = [each.place for own in chosen.values() for each in own]
        # A response that the user chose is the only curve.
        is_one = chosen.keys() & {"q", "ce", "ratio", "absorbance"} or chosen.keys() >= {"time", "c"}
        self._label = None
        if wide := None if is_one else side_by_side(table, places, self.wanted, options.amounts()):
            self.data["curves"], self._label = wide._asdict(), wide.header
            table = stack_curves(CurvesSection(**wide._asdict()), table, table.source)
            self.options = options._replace(columns={n: [e.header for e in own] for n, own in chosen.items()})
            self.assumptions.append(
                f"The columns side by side are {len(set(wide.labels))} curves: {listing(dict.fromkeys(wide.labels))}."
            )
        self.data["where"], keep = options.filters(table)
        self.is_whole = bool(keep.all())
        if not self.is_whole:
            self.assumptions += [f"--where leaves out rows {_spans(table.row_numbers[~keep])}."] * (wide is None)
        self._with_summaries = table.select(keep)
        table = without(self._with_summaries, totals)[0]
        self._asked = options.groups(table)
        for header in table.headers:
            meaning = meaning_of(header)
            is_named = is_setting(header) or temperature_unit(header) is not None or header in (self._asked or ())
            table = table.unmerged(header) if is_named or (meaning and meaning.quantity == "c0") else table
        return table

    def _located(self, table: Table) -> dict[str, list[Column]]:
        return chosen_columns(table, self.options.columns)

    def _finder(self) -> Finder:
        self.units, by_place = self.options.stated_units(self.table)
        if by_place:
            stated = (by_place.get(e, self.table.stated_unit_at(e) or "") for e in range(len(self.table.headers)))
            self.table = dataclasses.replace(self.table, stated_units=tuple(stated))
        finder = Finder(self.table, self._located(self.table), list(self.data["where"]))
        finder.overrides = by_place
        if self._label:
            finder.label = self.table.headers.index(self._label)
        return finder

    def _calibrate(self) -> CalibrationLine | None:
        """With a line, the absorbance stands for the concentration."""
        finder, keys = self.finder, self.options.line()
        named = next((name for name in ("absorbance", "ce", "c") if name in finder.chosen), "absorbance")
        if keys or (finder.has("absorbance", "absorbance") and not finder.has(named, "ce", "ct", "c", "outlet")):
            finder.dilution = next(iter(finder.find("dilution", "dilution")), None)
        if "dilution" in finder.chosen:
            finder.dilution = finder.chosen["dilution"][0]
        finder.spent |= {finder.dilution.place} if finder.dilution else set()
        if not keys:
            return None
        line = (
            read_standards(Path(keys["standards"]), self.options.decimal)
            if "standards" in keys
            else CalibrationLine(keys["slope"], keys.get("intercept", 0.0))
        )
        signals = finder.find(named, "absorbance", response=True)
        if not signals:
            raise InputError(
                f"--calibration: {self.table.source} has no column of absorbances. Give --column absorbance=HEADER."
            )
        self.signals = [
            each._replace(meaning=(each.meaning or Meaning("", None))._replace(quantity="c", unit=line.unit, note=None))
            for each in signals
        ]
        finder.stand_in(named, self.signals)
        self.data["calibration"] = keys | ({"dilution": finder.dilution.header} if finder.dilution else {})
        times = f", and is multiplied by {finder.dilution.shown}" if finder.dilution else ""
        if finder.dilution and (blank := np.isnan(values_of(self.table, finder.dilution))).any():
            times += ", or by 1 where that is empty"
            if (blank == (self.table.row_numbers != self.table.row_numbers[0])).all():
                message = (
                    f"{finder.dilution.shown} is filled in the first row alone, and the other samples are taken as "
                    "undiluted. Fill in every row, with 1 for none."
                )
                self.notices.append(Notice("dilution_once", message))
        self.assumptions.append(f"The concentration is read off the calibration line, with {line}{times}.")
        return line

    def _written_once(self) -> dict[str, Column]:
        """Inputs that stand in the first row alone."""
        finder, table = self.finder, self.table
        names = (name for name in (*_OF_A_FLASK, *OF_A_BED) if name not in finder.chosen and name not in self.amounts)
        found = {name: own[0] for name in names if len(own := next(finder.candidates(name), [])) == 1}
        first = table.row_numbers == table.row_numbers[0]
        lone = {n: e for n, e in found.items() if len(first) > 2 and not any(np.array(cells_of(table, e))[~first])}
        return {name: each for name, each in lone.items() if len(set(table.readings_at(each.place)[0])) == 1}

    def _recognise(self) -> Experiment:
        finder, once = self.finder, self._written_once()
        amounts = {
            name: Amount(float(values_of(self.table, each)[0]), each.meaning and each.meaning.unit)
            for name, each in once.items()
        }
        found = recognise(finder, amounts | self.amounts, self.wanted)
        fitted, (along, *_, response) = listing(found.columns), found.columns
        for name, own in finder.chosen.items():
            if own not in found.columns.values() and name not in ("temperature", "dilution", "p0"):
                raise InputError(f"--column: {name} has no use in a fit of {fitted}. Leave it out.")
        usable = {"breakthrough": OF_A_BED, "reaction_order": ("c0",) * (response == "c"), "isotherm": ("p0",)}.get(
            found.kind, _OF_A_FLASK * (response != "q")
        )
        if spare := [name for name in self.amounts if name not in usable]:
            message = f"--condition: {listing(spare)} has no use in {WHAT[found.kind]}, which is a fit of {fitted}."
            if found.kind not in ("breakthrough", "reaction_order"):
                raise InputError(f"{message} Leave it out.")
            self.notices.append(Notice("condition_ignored", f"{message} It is not an uptake from a bath."))
        once = {name: each for name, each in once.items() if name in usable and found.kind != "reaction_order"}
        self.amounts = {name: amounts[name] for name in once} | {n: e for n, e in self.amounts.items() if n in usable}
        if once:
            self.assumptions.append(
                f"Written once, and taken for every row: {listing(e.shown for e in once.values())}."
            )
        finder.spent |= {each.place for each in once.values()}
        for header, zero in (each for each in self.table.clocks if each[0] == found.columns[along][0].header):
            message = (
                f"'{header}' holds readings of a clock, and time is counted from the earliest, {zero}. If a run began "
                "at another moment, give the times since its start instead."
            )
            self.notices.append(Notice("clock_time", message))
        return found

    def _leave_out_strays(self) -> None:
        strays = checks.stray_points(self.table, self.experiment, self.series.by, self.options.rows is not None)
        # Isotherms side by side share their rows' numbers, but not their pressures.
        if not strays or (self._label and self.experiment.kind == "isotherm"):
            return
        self.data["skip_rows"] = list(strays)
        for why in dict.fromkeys(strays.values()):
            rows = _spans(np.array([row for row, each in strays.items() if each == why]))
            self.notices.append(Notice("rows_left_out", f"{self.table.source}: row {rows} left out, being {why}."))
        self.finder.table = self.table = self.table.select([each not in strays for each in self.table.row_numbers])
        self.series = find_series(self.finder, self.experiment, self._asked, self.series.one_point_each)

    def unused(self) -> Iterator[str]:
        used = {each.place for own in self.experiment.columns.values() for each in own} | self.finder.spent
        for each in (Column(place, header, None) for place, header in enumerate(self.table.headers)):
            if each.place not in used and each.header not in self.series.by and any(cells_of(self.table, each)):
                yield each.shown


def _is_a_header(cell: str) -> bool:
    """Not an absorbance, which heads the standards that often stand above a table."""
    meaning = by_name(cell)
    return meaning is not None and meaning.quantity != "absorbance"


def _table(source: Any, options: Options) -> Table:
    if not isinstance(source, str | os.PathLike):
        if options.sheet or options.rows:
            raise InputError("`sheet` and `rows` are for a file. Select the frame's rows instead.")
        return Table.from_columns(source, "data", options.decimal)

    def suits(table: Table) -> bool:
        """A sheet that needs an option is as much a candidate as one that needs none; one of standards is none."""
        try:
            _Reading(table, options)
        except InputError:
            meanings = [each.meaning.quantity for each in Finder(table, {}).free if each.meaning]
            return len(meanings) > 1 and not (
                len(set(meanings)) == 2 and "absorbance" in meanings and "time" not in meanings
            )
        return True

    named = [*options.where, *(each for own in options.columns.values() for each in own)]
    expected = [each for each in named if isinstance(each, str) and len(each) > 1 and not each.isdigit()]
    try:
        part = TablePart(options.sheet, None if options.rows is None else span_of(options.rows), not options.columns)
    except ValueError as error:
        raise InputError(f"--rows: {error}.") from None
    return read_table(Path(source), expected, options.decimal, part, suits, _is_a_header)


def _heated(reading: _Reading, series: Series) -> Column | None:
    """The column of temperatures, if the fit is to make use of them."""
    column = reading.finder.temperature
    if column is None or reading.experiment.components or len(set(cells_of(reading.table, column))) < 2:
        return None
    return column if series.one_point_each or column.header in series.by else None


def imply(source: Any, options: Options) -> Implied:
    table = _table(source, options)
    reading = _Reading(table, options)
    kept, experiment, series, data = reading.table, reading.experiment, reading.series, reading.data
    gas = str(options.conditions.get("adsorptive") or table.adsorptive or "") or None
    draft = Draft(reading.finder, experiment, reading.amounts, reading.units, reading.line)
    if not options.models or {"bet", "gab"} & set(options.models):
        draft.find_saturation(gas)
    heated = _heated(reading, series)
    if heated:
        draft.take_temperatures(heated)
        reading.finder.spent.add(heated.place)
    groups = np.array([", ".join(each) for each in zip(*map(kept.text, series.by), strict=True)] or [""])
    choice = choose(draft, options.models, groups, heated and heated.header, series.one_point_each)
    data["columns"] = draft.columns(with_temperature=bool(choice.across))
    data["adsorptive"] = draft.saturation and (draft.vapour or gas)
    if reading.line and experiment.kind == "uptake":
        data["calibration"]["column"] = reading.signals[0].header
    space = draft.space(over_temperature=series.one_point_each)
    at_equilibrium = experiment.kind in ("isotherm", "batch_equilibrium")
    by = series.by[0] if len(series.by) == 1 else series.by
    content = {
        "format": FORMAT,
        "data": {key: each for key, each in data.items() if each},
        "conditions": {name: each for name, each in draft.stated_conditions().items() if name not in space},
        "fit": {key: each for key, each in (("by", by), ("across", choice.across), ("skip", choice.skip)) if each},
        "models": choice.models,
        "design": {"space": space} if space else {},
    }
    content = {key: each for key, each in content.items() if each}
    if heated and at_equilibrium and choice.across:
        content["thermodynamics"] = {"molar_mass": mass} if (mass := options.molar_mass()) else {}
        content["design"] = {"space": space | draft.space(over_temperature=True)}
    unused = list(reading.unused())
    assumptions = [
        f"The data are rows {table.row_numbers[0]} to {table.row_numbers[-1]} of {table.source}.",
        *draft.assumptions,
        *reading.assumptions,
        *[f"Each {' and '.join(map(repr, series.by))} is fitted on its own."] * bool(series.by),
        *[f"Not used: {listing(unused, 30)}."] * bool(unused),
        "The noise is taken to be the same for every row, and is estimated from the residuals."
        + " Components whose residuals differ tenfold in variance each have their own." * bool(experiment.components),
    ]
    doubts = [*checks.unlike_replicates(kept, experiment), *(() if reading.line else checks.gains(kept, experiment))]
    notices = [*experiment.notices, *draft.notices, *reading.notices, *doubts, *series.notices]
    return Implied(content, table, assumptions, notices)


def _from(folder: Path, file: str | os.PathLike[str]) -> str:
    try:
        return Path(os.path.relpath(Path(file).resolve(), folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return Path(file).resolve().as_posix()


def as_toml(implied: Implied, file: str | os.PathLike[str], folder: Path) -> str:
    """For a study file in `folder`."""
    import tomli_w

    data = {"file": _from(folder, file)} | implied.content["data"]
    if "standards" in data.get("calibration", ()):
        data["calibration"] = data["calibration"] | {"standards": _from(folder, data["calibration"]["standards"])}
    content = implied.content | {"data": data}
    notes = "".join(f"# {''.join(c if c.isprintable() else ' ' for c in each)}\n" for each in implied.assumptions)
    advice = "# [design.space] is the range of the data. Set it to what you can make, and run `adsorb-jax design`.\n"
    return f"{notes}{advice * ('design' in content)}\n{tomli_w.dumps(content)}"
