"""What a user may say about a bare table, checked."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from adsorb_jax.data.amounts import unit_written
from adsorb_jax.data.cells import Mark, read_number
from adsorb_jax.data.recognition.columns import QUANTITIES, locate
from adsorb_jax.data.recognition.experiments import EXPERIMENTS, Kind
from adsorb_jax.data.table import Table
from adsorb_jax.errors import InputError, listing, suggest
from adsorb_jax.model import units
from adsorb_jax.study.schema.validation import at, validate
from adsorb_jax.study.schema.values import Amount

INPUTS = ("c0", "volume", "mass", "dose", "flow", "length", "diameter", "p0")
_FACTS = ("molar_mass", "adsorptive")

Calibration = str | os.PathLike[str] | float | Sequence[float]


class Options(NamedTuple):
    sheet: str | None
    rows: str | None
    columns: Mapping[str, Sequence[str | int]]
    where: Mapping[str, Sequence[Any]]
    conditions: Mapping[str, Any]
    models: Sequence[str]
    by: Sequence[str]
    decimal: Mark | None
    units: Mapping[str, str]
    calibration: Calibration | None
    experiment: str | None

    @property
    def kind(self) -> Kind | None:
        if self.experiment is not None and self.experiment not in EXPERIMENTS:
            raise InputError(f"--experiment cannot be '{self.experiment}'. {suggest(self.experiment, EXPERIMENTS)}")
        return EXPERIMENTS.get(self.experiment or "")

    def amounts(self) -> dict[str, Amount]:
        for name in (name for name in self.conditions if name not in (*INPUTS, *_FACTS)):
            raise InputError(f"--condition: '{name}' is not an input that it sets. {suggest(name, INPUTS + _FACTS)}")
        given = {name: each for name, each in self.conditions.items() if name != "adsorptive"}
        checked = validate({"conditions": given, "models": {"any": {"kind": ""}}}, "--condition").conditions
        for name in (name for name, each in checked.items() if isinstance(each, list) or each.number <= 0):
            raise InputError(f"--condition: {name} must be one amount above zero, not {given[name]!r}.")
        return {name: each for name, each in checked.items() if isinstance(each, Amount)}

    def molar_mass(self) -> float | None:
        given = self.amounts().get("molar_mass")
        with at("--condition", "molar_mass"):
            return given and units.conversion(given.unit or "g/mol", "g/mol")(given.number)

    def stated_units(self, table: Table) -> tuple[dict[str, str], dict[int, str]]:
        """By quantity, and by the place of a column that was named by its header or number."""
        by_name, by_place = {}, {}
        for key, written in self.units.items():
            unit = unit_written(written)
            if unit is None:
                raise InputError(f"--unit: '{written}' is not a known unit. Write it like mg/L, mL, min or K.")
            if key in QUANTITIES:
                by_name[key] = unit
            elif table.find(key) is None and not re.fullmatch(r"\d+|[A-Z]", key):
                names = [*QUANTITIES, *filter(None, table.headers)]
                raise InputError(f"--unit: '{key}' is neither a quantity nor a header. {suggest(key, names)}")
            else:
                by_place[locate(table, key)] = unit
        return by_name, by_place

    def line(self) -> dict[str, Any]:
        """As the keys of [data.calibration]."""
        given = self.calibration
        if given is None:
            return {}
        numbers: list[Any]
        if isinstance(given, str | os.PathLike):
            text = os.fspath(given)
            numbers = [read_number(each.strip(), ".") for each in text.split(",")]
            if Path(text).is_file() or re.search(r"[^-+−.,;\d\seE]", text):
                return {"standards": text}
        else:
            numbers = np.ravel(np.asarray(given, dtype=float)).tolist()
        if len(numbers) not in (1, 2) or None in numbers or not numbers[0] or not np.isfinite(numbers).all():
            raise InputError(
                f"--calibration: {given!r} is neither a file nor a line. Give the slope and the intercept with decimal "
                "points, as in --calibration 0.0213,0.004."
            )
        return dict(zip(("slope", "intercept"), numbers, strict=False))

    def filters(self, table: Table) -> tuple[dict[str, list[Any]], np.ndarray]:
        """A number typed on the command line matches however the table writes it."""
        filters, keep = {}, np.ones(len(table.rows), dtype=bool)
        for written, labels in self.where.items():
            header, own = table.headers[locate(table, written)], []
            for label in labels:
                number = read_number(label, "," if "," in label else ".") if isinstance(label, str) else None
                own.append(number if number is not None and table.matches(header, number).any() else label)
                if not table.matches(header, own[-1]).any():
                    remedy = suggest(str(label), dict.fromkeys(filter(None, table.text(header))))
                    raise InputError(f"--where: no row of {table.source} has '{label}' under '{header}'. {remedy}")
            filters[header] = own
            keep &= np.any([table.matches(header, each) for each in own], axis=0)
        if not keep.any():
            raise InputError(f"--where: no row of {table.source} matches in all of {listing(filters)}. Loosen one.")
        return filters, keep

    def groups(self, table: Table) -> list[str] | None:
        """None leaves them to the table."""
        if [each.lower() for each in self.by] == ["none"] and table.find("none") is None:
            return []
        return list(dict.fromkeys(table.headers[locate(table, each)] for each in self.by)) or None
