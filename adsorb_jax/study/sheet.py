"""The study's table, after `where` and `exclude`, read by quantity."""

import dataclasses
import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from jaxtyping import Bool, Float

from adsorb_jax.data.calibration import CalibrationLine, read_standards
from adsorb_jax.data.reading import TablePart, read_table
from adsorb_jax.data.recognition.columns import QUANTITIES
from adsorb_jax.data.recognition.headers import meaning_of
from adsorb_jax.data.recognition.settings import temperature_unit
from adsorb_jax.data.summaries import summaries, without
from adsorb_jax.data.table import Table
from adsorb_jax.errors import InputError, Notice, listing, suggest
from adsorb_jax.model import units
from adsorb_jax.model.formula import Formula
from adsorb_jax.study.schema.sections import AbstractDataSection, ColumnEntry, StudyFile
from adsorb_jax.study.schema.validation import at
from adsorb_jax.study.schema.values import Filter
from adsorb_jax.study.side_by_side import stack, stack_curves

Column = Float[np.ndarray, " rows"]

_NOTE = re.compile(r"[^(\[]*?(?:, | / )(.+)|.*?[(\[]\s*(.+?)\s*[)\]]")
_BEYOND_THE_STANDARDS = 1.1

PLANNED_RUN = "planned_run"  # the column that marks a run sheet


@dataclass(frozen=True)
class Sheet:
    table: Table
    section: AbstractDataSection
    study: str
    whole: Table  # with the rows that the study leaves out
    notices: tuple[Notice, ...] = ()
    folder: Path = Path()
    case_matters: bool = False  # as in a formula, where T and t differ
    line: CalibrationLine | None = None

    @property
    def calibrated(self) -> str | None:
        """The header whose numbers are read off the line."""
        if self.section.calibration is None:
            return None
        return self.section.calibration.column or self.header("c" if "c" in self.section.columns else "ce")

    def entry(self, name: str) -> ColumnEntry:
        return self.section.columns.get(name) or ColumnEntry()

    def header(self, name: str) -> str | None:
        """The header that `name` is read from; None for a formula."""
        entry = self.entry(name)
        return None if entry.formula is not None else entry.column or name

    def has(self, name: str) -> bool:
        header = self.header(name)
        if self.case_matters and name not in self.section.columns:
            return name in self.table.headers
        return header is None or self.table.find(header) is not None

    def select(self, keep: Bool[np.ndarray, " rows"]) -> "Sheet":
        return dataclasses.replace(self, table=self.table.select(keep))

    def unit(self, name: str) -> str | None:
        """The unit given for a column: in its entry, or else by the table."""
        header = self.header(name) or ""
        if self.line and header == self.calibrated:
            return self.entry(name).unit or self.line.unit
        return self.entry(name).unit or unit_of_column(self.table, header, name)

    def place(self, row: int, name: str) -> str:
        header = self.header(name)
        if header is None:
            return f"{self.table.source}, row {self.table.row_numbers[row]}, formula '{self.entry(name).formula}'"
        return self.table.place(row, header)

    def numbers(self, header: str, key: str) -> Column:
        with at(self.study, key):
            self.table.text(header)
        if self.line and self.section.calibration and header == self.calibrated:
            dilution = self.section.calibration.dilution
            factors = self.numbers(dilution, "data.calibration.dilution") if dilution else np.ones(1)
            for row in np.flatnonzero(factors < 1).tolist():
                raise InputError(
                    f"{self.table.place(row, str(dilution))}: a dilution cannot be {factors[row]:g}. Write how many "
                    "times the sample was diluted, such as 10, and 1 for none."
                )
            return self.line.concentration(self.table.numbers(header), factors)
        return self.table.numbers(header)

    def labels(self, header: str | list[str] | None, key: str) -> np.ndarray | None:
        """Several columns make one label, which is blank if any of them is."""
        with at(self.study, key):
            if isinstance(header, list):
                cells = zip(*map(self.table.text, header), strict=True)
                return np.array([", ".join(row) if all(row) else "" for row in cells])
            return None if header is None else np.array(self.table.text(header))

    def groups(self, header: str | list[str], key: str) -> np.ndarray:
        """Each row's group, which must not be blank."""
        labels = np.asarray(self.labels(header, key))
        for row in np.flatnonzero(labels == "").tolist():
            blank = next(e for e in ([header] if isinstance(header, str) else header) if not self.table.text(e)[row])
            raise InputError(f"{self.table.place(row, blank)}: the row has no group. Fill the cell or exclude the row.")
        return labels

    def values(self, name: str) -> Column:
        """A quantity's numbers as written, NaN where a cell is empty."""
        key, header = f"data.columns.{name}", self.header(name)
        if header is not None:
            return self.numbers(header, key)
        with at(self.study, key):
            formula = Formula.parse(self.entry(name).formula or "")
        own = {f"calibration_{e}": getattr(self.line, e) for e in ("slope", "intercept")} if self.line else {}
        rows = len(self.table.rows)
        operands = {e: np.full(rows, own[e]) if e in own else self.numbers(e, key) for e in formula.names}
        with np.errstate(all="ignore"):
            values = formula.evaluate(operands, np) + np.zeros(len(self.table.rows))
        empty = np.isnan(list(operands.values())).any(axis=0)
        for row in np.flatnonzero(~np.isfinite(values) & ~empty).tolist():
            raise InputError(f"{self.place(row, name)}: the result is {values[row]}. Correct the row or exclude it.")
        return np.where(empty, np.nan, values)


def note_in_header(header: str) -> str | None:
    """What stands where a unit would: in brackets, or after a comma or a slash."""
    found = _NOTE.fullmatch(header)
    return found and (found[1] or found[2])


def unit_in_header(header: str) -> str | None:
    note = note_in_header(header)
    return note if note and units.is_unit(note) else None


def unit_of_column(table: Table, header: str, name: str | None = None) -> str | None:
    """In its header, or in the row of units.

    A suffix such as that of V_mL counts only for a `name` that tables have, since in c_M it may be a species.
    """
    stated = table.stated_unit(header)
    if name == "temperature" and (degrees := temperature_unit(header, stated)):
        return degrees
    found = unit_in_header(header) or (stated and (units.as_written(stated) or stated))
    meaning = meaning_of(header, stated) if name in QUANTITIES and header != name else None
    if not meaning or not meaning.unit:
        return found
    # The header's own spelling is kept, unless it means something else to pint, as ML is a megalitre.
    is_same = found and units.compatible(found, meaning.unit) and units.conversion(found, meaning.unit).scale == 1
    return found if is_same else meaning.unit


def header_with_unit(table: Table, name: str) -> str | None:
    """The only header that is the name followed by a unit, as in "mass (mg)"."""
    found = [each for each in table.headers if re.match(rf"{re.escape(name)}\s*[(\[]", each) and unit_in_header(each)]
    return found[0] if len(found) == 1 else None


def _of_run_sheet(section: AbstractDataSection, table: Table, quantities: Collection[str]) -> AbstractDataSection:
    """A run sheet's own headers carry units, and need no entry under [data.columns]."""
    if PLANNED_RUN not in table.headers:
        return section
    headers = {name: header_with_unit(table, name) for name in quantities if name not in table.headers}
    own = {name: ColumnEntry(column=header) for name, header in headers.items() if header}
    return section.model_copy(update={"columns": own | section.columns})


def _matching(table: Table, wanted: Filter, study: str, key: str) -> tuple[Bool[np.ndarray, " rows"], list[Notice]]:
    """The rows that match in every column named, and a warning for each value that matches nothing."""
    rows, notices = np.ones(len(table.rows), dtype=bool), []
    for header, labels in wanted.items():
        with at(study, f"{key}.{header}"):
            matches = [table.matches(header, label) for label in labels]
        rows &= np.any(matches, axis=0)
        for label in (label for label, match in zip(labels, matches, strict=True) if not match.any()):
            remedy = suggest(str(label), dict.fromkeys(filter(None, table.text(header))))
            notices.append(Notice("filter_matches_nothing", f"{key}.{header}: no row has {label!r}. {remedy}"))
    return rows, notices


def _calibrated(sheet: Sheet) -> Sheet:
    section = sheet.section.calibration
    if section is None:
        return sheet
    if section.standards is None:
        return dataclasses.replace(sheet, line=CalibrationLine(section.slope or 1.0, section.intercept))
    line = read_standards(sheet.folder / section.standards, sheet.section.decimal)
    above = sheet.numbers(str(sheet.calibrated), "data.calibration") > _BEYOND_THE_STANDARDS * line.highest
    message = (
        f"{sheet.table.source}, row {listing(dict.fromkeys(sheet.table.row_numbers[above]))}: the absorbance is above "
        f"that of the strongest standard ({line.highest:g}), where the line may not hold. Dilute, and measure again."
    )
    notices = [Notice("beyond_calibration", message)] * bool(above.any())
    return dataclasses.replace(sheet, line=line, notices=(*sheet.notices, *notices))


def _expected_headers(spec: StudyFile, quantities: Collection[str]) -> set[str]:
    section = spec.data
    headers = {PLANNED_RUN, *quantities, *section.where, *section.exclude, section.run}
    headers |= set(section.replicates) if isinstance(section.replicates, list) else {section.replicates}
    headers |= {section.calibration.column, section.calibration.dilution} if section.calibration else set()
    for entry in section.columns.values():
        headers |= {entry.column, entry.variance, entry.sd, *re.findall(r"\w+", entry.formula or "")}
        headers |= {
            *re.findall(r"`([^`]+)`", entry.formula or ""),
            *(e for e in entry.columns or () if isinstance(e, str)),
        }
    return {header for header in headers if header}


def open_sheet(
    spec: StudyFile, study: str, folder: Path, given: Table | None, quantities: Collection[str]
) -> Sheet | None:
    """The rows that the study keeps, or None if it has no data."""
    section: AbstractDataSection = spec.data
    if given is None and section.file is None:
        if section.model_fields_set:
            raise InputError(f'{study}, data: there is no `file`. Add file = "runs.csv", or remove [data].')
        return None
    expected, part = _expected_headers(spec, quantities), TablePart(section.sheet, section.span)
    table = given or read_table(folder / str(section.file), expected, section.decimal, part)
    if not table.rows:
        raise InputError(f"{table.source} has no rows under its headers. Add the measurements.")
    totals = summaries(table)
    if section.skip_rows and PLANNED_RUN not in table.headers:  # a run sheet is written without them
        table = table.select([each not in section.skip_rows for each in table.row_numbers.tolist()])
    table = stack_curves(section.curves, table, study) if section.curves else table
    section, table = stack(section, table, study)
    keep, notices = _matching(table, section.where, study, "data.where")
    if section.exclude:
        dropped, unmatched = _matching(table, section.exclude, study, "data.exclude")
        if not unmatched and not dropped.any():
            unmatched = [
                Notice("filter_matches_nothing", "data.exclude: no row matches in all of its columns at once.")
            ]
        keep, notices = keep & ~dropped, notices + unmatched
    if not keep.any():
        remedy = notices[0].message if notices else "Loosen them."
        raise InputError(f"{study}, data: `where` and `exclude` leave no row of {table.source}. {remedy}")
    kept, left_out = without(table.select(keep), totals)
    for header in spec.fit.group_headers:
        kept = kept.unmerged(header)
    section = _of_run_sheet(section, table, quantities)
    return _calibrated(Sheet(kept, section, study, table, (*table.notices, *notices, *left_out), folder))


def rows_left_out(sheet: Sheet, rows: Bool[np.ndarray, " rows"], responses: Collection[str]) -> list[Notice]:
    if not rows.any():
        return []
    numbers = listing(dict.fromkeys(sheet.table.row_numbers[rows]), most=1000)
    message = f"{sheet.table.source}: rows without a value of {' or '.join(responses)} are left out: {numbers}."
    return [Notice("rows_left_out", message)]
