"""Adsorption information files (AIF), and records of NIST's isotherm database (ISODB), as tables."""

import dataclasses
import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from adsorb_jax.data.cells import Stored, read_number
from adsorb_jax.data.table import Table
from adsorb_jax.errors import InputError

_BRANCHES = {"adsorption": "_adsorp_", "desorption": "_desorp_"}
_AXES = ("pressure", "pressure_relative", "relative_pressure", "fugacity")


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


def branch_table(source: str, columns: dict[str, list[Any]], pressure: str, loading: str, gas: str | None) -> Table:
    """Of an analyser's columns, under AIF's names. The unit of pressure may say that it is relative."""
    stated = {name: loading if "amount" in name else pressure for name in columns if re.match("p|fug|amount", name)}
    stated |= dict.fromkeys(stated.keys() & {"pressure_relative", "relative_pressure"}, "")
    if re.search(r"(?i)rel|p ?/ ?p[0o]|%", pressure):
        columns = {"p/p0" if name == "pressure" else name: each for name, each in columns.items()}
        columns = {n: each for n, each in columns.items() if n not in ("p0", "pressure_saturation")}
        stated["p/p0"] = "%" * ("%" in pressure)
    return dataclasses.replace(_table(source, columns, stated), adsorptive=gas or None)


def read_aif(text: str, path: Path) -> dict[str, Table]:
    """A table for each branch."""
    from gemmi import cif

    try:
        block = cif.read_string(text).sole_block()
    except (ValueError, RuntimeError) as error:
        raise InputError(f"{path} is not a valid AIF file ({error}). Export it again.") from error

    def item(name: str) -> str:
        return cif.as_string(block.find_value(name) or "''")

    pressure, loading = item("_units_pressure"), item("_units_loading") or item("_units_sorbed_amount")
    if loading and not re.search(r"/|-1|%", loading) and item("_units_mass"):
        loading = f"{loading}/{item('_units_mass')}"
    tables = {}
    for branch, prefix in _BRANCHES.items():
        if loop := next(filter(None, (block.find_loop(prefix + each).get_loop() for each in _AXES)), None):
            columns = {
                tag.removeprefix(prefix): [None if cif.is_null(each) else cif.as_string(each) for each in values]
                for place, tag in enumerate(loop.tags)
                for values in [loop.values[place :: loop.width()]]
            }
            saturation = item("_exptl_p0") or item("_adsorptive_pressure_saturation")
            if saturation and not columns.keys() & {"p0", "pressure_saturation"}:
                columns["p0"] = [saturation] * loop.length()
            gas = item("_exptl_adsorptive") or item("_adsorptive_name") or item("_exptl_adsorptive_name")
            tables[branch] = branch_table(f"{path} ({branch})", columns, pressure, loading, gas)
    if not tables:
        raise InputError(f"{path} has no loop with _adsorp_pressure, _adsorp_fugacity or the like. Export it again.")
    return tables


def read_isodb(text: str, path: Path) -> Table:
    try:
        record = json.loads(text)
        points, species = record["isotherm_data"], record["adsorbates"]
        columns: dict[str, list[Any]] = {"pressure": [each["pressure"] for each in points]}
        stated = {"pressure": record.get("pressureUnits") or ""}
        dissolved = str(record.get("compositionType")).startswith("concentration")
        entries: dict[str, list[dict[str, Any]]] = {
            str(one.get("name") or place + 1): [
                next((e for e in each["species_data"] if e.get("InChIKey") == one.get("InChIKey")), {})
                for each in points
            ]
            for place, one in enumerate(species)
        }
        # A solvent or a carrier gas is listed, but has no loading.
        held = {name: own for name, own in entries.items() if any(each.get("adsorption") for each in own)} or entries
        for name, own in held.items():
            of, shares = f" of {name}" * (len(held) > 1), [each.get("composition") for each in own]
            if dissolved or of:
                share = "concentration" if dissolved else "fraction"
                columns[share + of], stated[share + of] = shares, dissolved * (record.get("concentrationUnits") or "")
            elif str(record.get("compositionType")).startswith("relhumidity"):
                columns["relative humidity"], stated["relative humidity"] = (
                    shares,
                    "%" * any((each or 0) > 1 for each in shares),
                )
            elif len(species) > 1 and record.get("compositionType") == "molefraction":
                columns["pressure"] = [total * each for total, each in zip(columns["pressure"], shares, strict=True)]
            loadings = [each.get("adsorption") for each in own]
            if not of and not any(loadings):
                loadings = [each.get("total_adsorption") for each in points]
            columns["loading" + of], stated["loading" + of] = loadings, record.get("adsorptionUnits") or ""
        if stated["pressure"].upper() == "RELATIVE":
            columns = {"p/p0" if name == "pressure" else name: each for name, each in columns.items()}
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON ({error}). Download it again.") from error
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"{path} is JSON, but not one isotherm of NIST's database, with `isotherm_data` and `adsorbates`. "
            "Give such a record, or a table."
        ) from error
    table = _table(str(path), columns, {name: str(unit) for name, unit in stated.items()})
    return dataclasses.replace(table, adsorptive=next(iter(held), None))
