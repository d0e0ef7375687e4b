"""Adsorption information files (AIF), and records of NIST's isotherm database (ISODB), as tables."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from adsorb_jax.data.cells import Stored, read_number
from adsorb_jax.data.table import Table
from adsorb_jax.errors import InputError

_BRANCHES = {"adsorption": "_adsorp_", "desorption": "_desorp_"}


def is_aif(text: str) -> bool:
    return bool(re.search(r"^\s*_(ad|de)sorp_", text, re.MULTILINE) and re.search(r"^\s*data_", text, re.MULTILINE))


def is_json(text: str) -> bool:
    return bool(re.match(r'\s*(\[\s*)?\{\s*"', text))


def _table(source: str, columns: dict[str, list[Any]], units: dict[str, str]) -> Table:
    def cell(value: Any) -> str:
        number: Any = read_number(value, ".") if isinstance(value, str) else value
        return "" if value is None else Stored.of(number) if type(number) in (int, float) else str(value)

    rows = [list(map(cell, row)) for row in zip(*columns.values(), strict=True)]
    stated = tuple(units.get(name, "") for name in columns)
    return Table(source, tuple(columns), rows, np.arange(1, len(rows) + 1), stated_units=stated)


def read_aif(text: str, path: Path) -> dict[str, Table]:
    """A table for each branch."""
    from gemmi import cif

    try:
        block = cif.read_string(text).sole_block()
    except (ValueError, RuntimeError) as error:
        raise InputError(f"{path} is not a valid AIF file ({error}). Export it again.") from error

    def item(name: str) -> str:
        return cif.as_string(block.find_value(name) or "''")

    pressure, loading = item("_units_pressure"), item("_units_loading")
    if loading and not re.search(r"/|-1|%", loading) and item("_units_mass"):
        loading = f"{loading}/{item('_units_mass')}"
    tables = {}
    for branch, prefix in _BRANCHES.items():
        if loop := block.find_loop(f"{prefix}pressure").get_loop():
            columns = {
                tag.removeprefix(prefix): [None if cif.is_null(each) else cif.as_string(each) for each in values]
                for place, tag in enumerate(loop.tags)
                for values in [loop.values[place :: loop.width()]]
            }
            stated = {name: loading if "amount" in name else pressure for name in columns if re.match("p|amount", name)}
            tables[branch] = _table(f"{path} ({branch})", columns, stated)
    if not tables:
        raise InputError(f"{path} has no loop with _adsorp_pressure or _desorp_pressure. Export it again.")
    return tables


def read_isodb(text: str, path: Path) -> Table:
    try:
        record = json.loads(text)
        points, species = record["isotherm_data"], record["adsorbates"]
        columns: dict[str, list[Any]] = {"pressure": [each["pressure"] for each in points]}
        stated = {"pressure": record.get("pressureUnits") or ""}
        dissolved = str(record.get("compositionType")).startswith("concentration")
        for place, adsorbate in enumerate(species):
            own: list[dict[str, Any]] = [
                next((e for e in each["species_data"] if e.get("InChIKey") == adsorbate.get("InChIKey")), {})
                for each in points
            ]
            of = f" of {adsorbate.get('name') or place + 1}" if len(species) > 1 else ""
            if dissolved or of:
                share = "concentration" if dissolved else "fraction"
                columns[share + of] = [each.get("composition") for each in own]
                stated[share + of] = record.get("concentrationUnits") or ""
            columns["loading" + of] = [each.get("adsorption") for each in own]
            stated["loading" + of] = record.get("adsorptionUnits") or ""
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON ({error}). Download it again.") from error
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"{path} is JSON, but not one isotherm of NIST's database, with `isotherm_data` and `adsorbates`. "
            "Give such a record, or a table."
        ) from error
    return _table(str(path), columns, {name: str(unit) for name, unit in stated.items()})
