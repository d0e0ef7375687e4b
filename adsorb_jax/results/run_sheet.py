"""A proposal as a CSV to fill in: the data so far, if any, and beneath them a row for each new measurement."""

import csv
import dataclasses
import io
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import count
from pathlib import Path

import numpy as np

from adsorb_jax.data.cells import Stored, guarded
from adsorb_jax.errors import InputError, Notice, listing
from adsorb_jax.model import units
from adsorb_jax.model.extended import profiles_of
from adsorb_jax.model.profiles import Profile
from adsorb_jax.results.design import Reading, Run, by_level
from adsorb_jax.study.design.problem import StudyDesign
from adsorb_jax.study.roles import Source
from adsorb_jax.study.sheet import PLANNED_RUN, Sheet

Cells = dict[str, str]


def require_free(path: Path) -> None:
    if path.exists() or path.is_symlink():
        raise InputError(f"{path} already exists, and may hold measurements. Name a new file for the run sheet.")
    if not path.parent.is_dir():
        raise InputError(f"{path} cannot be written, because {path.parent} is not a folder. Name another file.")
    if path.suffix.lower() in (".xlsx", ".xls", ".ods"):
        raise InputError(f"{path}: a run sheet is a CSV file, which any spreadsheet opens. End its name in .csv.")


class _Layout:
    """The data's own columns, and a new one for each quantity that they lack."""

    def __init__(self, setup: StudyDesign, runs: Sequence[Run]) -> None:
        self.setup, self.binding = setup, setup.models[0].binding
        self.sheet: Sheet | None = self.binding.sheet
        table = self.sheet.whole if self.sheet else None
        self.headers = list(table.headers) if table else []
        self.old = [list(row) for row in table.rows] if table else []
        self.comma = bool(table and (table.decimal == "," or (table.decimal is None and table.marks_shown == {","})))
        self.places: dict[str, tuple[str, str]] = {}  # each input's header and unit
        self.unfilled: list[str] = []
        self.logged = [form.name for form in profiles_of(self.binding.model) if form.logs is not None]
        self.scales = setup.scales | {
            form.name: setup.scales[form.levels[0]] for form in profiles_of(self.binding.model)
        }
        self._add(PLANNED_RUN, "")
        if self.sheet:
            self._beside_data(self.sheet, runs)
            return
        # Of inputs that stand in for each other, those that are measured out are the ones to record.
        names, alternatives = list(self._conditions(runs[0])), self.binding.model.alternatives
        preferred = next((each for each in alternatives if set(each) <= set(names)), ())
        for name in (name for name in names if name in preferred or not any(name in each for each in alternatives)):
            self._add_input(name, self.scales[name].planned, "")
        for name in setup.models[0].predictor.model.measured:
            self._add(self._header(name, setup.scales[name].reported), "")

    def _conditions(self, run: Run) -> dict[str, Reading]:
        """A logged profile has one column, and a row at each of its times. Others have a column for each level."""
        courses = {name: each for name, each in (run.profiles or {}).items() if name in self.logged}
        found = by_level(
            dataclasses.replace(run, profiles={n: e for n, e in (run.profiles or {}).items() if n not in courses})
        )
        if not courses:
            return found
        axis = str(self.binding.model.axis)
        samples, knots = np.ravel(found[axis]), np.concatenate([each.times for each in courses.values()])
        times = np.sort(np.append(samples, np.setdiff1d(knots, samples)))
        for name, each in courses.items():
            knots, levels = (np.tile(values, (len(times), 1)) for values in (each.times, each.levels))
            found[name] = Profile(knots, levels, each.shape == "linear").at(times).tolist()
        return found | {axis: times.tolist()}

    def text(self, value: float) -> str:
        return f"{value:.6g}".replace(".", "," if self.comma else ".")

    def exported(self, cell: str) -> str:
        return cell.replace(".", ",") if self.comma and type(cell) is Stored else guarded(cell)

    def _header(self, name: str, unit: str) -> str:
        return f"{name} ({unit})" if unit else name

    def _add(self, header: str, before: str) -> None:
        if header not in self.headers:
            self.headers.append(header)
            self.old = [[*row, before] for row in self.old]

    def _add_input(self, name: str, unit: str, before: str) -> None:
        self.places[name] = self._header(name, unit), unit
        self._add(self.places[name][0], before)

    def _beside_data(self, sheet: Sheet, runs: Sequence[Run]) -> None:
        binding, stated = self.binding, self._conditions(runs[0])
        whole = {name: form.name for form in profiles_of(binding.model) for name in form.levels}
        for name, source in binding.sources(planned=False).items():
            scale, header = binding.scales[name], sheet.header(name)
            if name in whole and header is not None and header == sheet.header(whole[name]):
                self._beside_one_column(name, whole[name], str(sheet.table.find(header)), scale.column)
            elif source in (Source.MAPPED_COLUMN, Source.HEADER):
                if header is not None and name in stated:
                    self.places[name] = str(sheet.table.find(header)), scale.column
                else:
                    self.unfilled.append(header or f"the columns that give {name}")
            elif name in stated:
                unit = self.setup.scales[name].planned
                before = float(units.conversion(scale.quantity.unit, unit)(np.array(binding.fixed[name])))
                if not all(np.allclose(by_level(run)[name], before, rtol=1e-9, atol=0) for run in runs):
                    self._add_input(name, unit, f"{before:.14g}".replace(".", "," if self.comma else "."))
        if self.unfilled:
            self._add("recipe", "")

    def _beside_one_column(self, level: str, name: str, header: str, unit: str) -> None:
        """The data have one column for a profile: its log, or the constant that each level of their runs had."""
        if name in self.logged:
            self.places[name] = header, unit
            return
        self._add_input(level, unit, "")
        self.old = [[*row[:-1], row[self.headers.index(header)]] for row in self.old]

    def _fresh(self, header: str | None, prefix: str) -> Iterator[str]:
        """Endless labels that the column does not hold yet."""
        taken = {row[self.headers.index(header)] for row in self.old} if header in self.headers else set()
        first = max((int(each[len(prefix) :]) for each in taken if re.fullmatch(rf"{prefix}\d+", each)), default=0)
        return (f"{prefix}{number}" for number in count(first + 1))

    def _constant_cells(self) -> Cells:
        """What new rows need to be kept by the study, and to fall in the right group."""
        if not self.sheet:
            return {}
        spec, cells = self.binding.spec, {}
        for header, (label, *_) in self.sheet.section.where.items():
            cells[header] = (
                label if isinstance(label, str) else str(label) if isinstance(label, bool) else self.text(label)
            )
        for header in filter(None, (e.per for e in spec.models[self.binding.label].parameters.values())):
            cells[header] = spec.design.group or ""
        for header in spec.fit.group_headers:  # the sheet holds the group's rows alone
            cells[header] = self.sheet.table.text(header)[0]
        return cells

    def rows(self, runs: Sequence[Run], replicates: int) -> list[list[str]]:
        section, table = (self.sheet.section, self.sheet.table) if self.sheet else (None, None)
        # Replicates that several columns mark have no label to be given.
        marker = section.replicates if section and isinstance(section.replicates, str) else None
        labels = {key: table.find(key) for key in (marker, section.run) if key} if section and table else {}
        numbers, rows = self._fresh(PLANNED_RUN, ""), []
        conditions = self._fresh(labels.get(marker or ""), "planned ")
        flasks = self._fresh(labels.get(section.run or "") if section else None, "run ")
        constant = {str(table.find(key)): cell for key, cell in self._constant_cells().items() if table}
        for run in runs:
            condition = next(conditions)
            for _ in range(round(run.weight) * replicates):
                cells = constant | {PLANNED_RUN: next(numbers)}
                if section and section.run:
                    cells[str(labels[section.run])] = next(flasks)
                if section and marker and marker != section.run:
                    cells[str(labels[marker])] = condition
                rows += [[each.get(header, "") for header in self.headers] for each in self._samples(run, cells)]
        return rows

    def _samples(self, run: Run, cells: Cells) -> list[Cells]:
        conditions = self._conditions(run)
        samples = max((len(each) for each in conditions.values() if isinstance(each, list)), default=1)
        rows = []
        for sample in range(samples):
            values = {n: each[sample] if isinstance(each, list) else each for n, each in conditions.items()}
            rows.append(cells | self._inputs(values))
        return rows

    def _inputs(self, values: Mapping[str, float]) -> Cells:
        planned = {name: self.scales[name].planned for name in values}
        cells = {h: self.text(units.conversion(planned[n], unit)(values[n])) for n, (h, unit) in self.places.items()}
        words = " and ".join(f"{name} = {self.text(value)} {planned[name]}".strip() for name, value in values.items())
        return cells | ({"recipe": words} if self.unfilled else {})


def write_run_sheet(path: Path, setup: StudyDesign, runs: Sequence[Run], replicates: int) -> list[Notice]:
    sheet, forms = setup.models[0].binding.sheet, profiles_of(setup.models[0].binding.model)
    if sheet and not sheet.section.run and any(form.logs is not None for form in forms):
        raise InputError(
            f"{sheet.table.source}: a run sheet adds runs, which must be told from the logged one. "
            'Add a column of labels, and run = "…" under [data].'
        )
    layout, text = _Layout(setup, runs), io.StringIO()
    writer = csv.writer(text, delimiter=";" if layout.comma else ",", lineterminator="\n")
    stated = list(layout.sheet.whole.stated_units) if layout.sheet else []
    top = [layout.headers, *filter(None, [stated])]
    writer.writerows(map(layout.exported, row) for row in [*top, *layout.old, *layout.rows(runs, replicates)])
    try:
        # Without the byte-order mark, Excel would misread µ and its like.
        with path.open("x", encoding="utf-8" if text.getvalue().isascii() else "utf-8-sig", newline="") as file:
            file.write(text.getvalue())
    except OSError as error:
        raise InputError(f"{path} cannot be written ({error.strerror}). Name another file.") from error
    message = f"{path}: fill in {listing(layout.unfilled)} too, from the column 'recipe'."
    return [Notice("run_sheet_incomplete", message)] if layout.unfilled else []
