"""Sorption analysers' own exports, which the extra `adsorption-file-parser` reads."""

import logging
import re
from collections.abc import Mapping, Sequence
from importlib.util import find_spec
from pathlib import Path

from adsorb_jax.data.isotherm_files import branch_table
from adsorb_jax.data.table import Table

INSTALL = "To read an instrument's own export, install the extra: pip install 'adsorb-jax[instruments]'."

_TEXTS = {
    r"Quantachrome Instruments": ("qnt", "txt-raw"),
    r"BELSORP-max|Instrument S/N|装置情報": ("bel", "dat"),
    r"^(File Name|Date of measurement|ファイル名|測定日),": ("bel", "csv"),
}
_SHEETS = {"DVS Data": ("smsdvs", "xlsx"), "AdsDes": ("bel", "xl"), "Isotherm Tabular Report": ("mic", "xl")}
_COLUMNS = ("pressure", "pressure_relative", "pressure_saturation", "amount")

Export = tuple[str, str]  # the maker and the format, as the parser names them


def export_in_text(text: str, path: Path) -> Export | None:
    head = "\n".join(text[:4000].split("\n")[:8])
    found = (each for mark, each in _TEXTS.items() if re.search(mark, head, re.MULTILINE))
    return ("3p", "jwgbt") if path.suffix.lower() == ".jwgbt" else next(found, None)


def export_in_workbook(sheets: Mapping[str, Sequence[Sequence[str]]]) -> Export | None:
    head = " ".join(cell for rows in sheets.values() for row in rows[:5] for cell in row)
    if re.search(r"3Flex|Full Report Set|Micromeritics|MicroActive", head):
        return "mic", "xl"
    if "Isotherm" in sheets and {"Info", "Summary"} & set(sheets):
        return "3p", "xl"
    return next((each for name, each in _SHEETS.items() if name in sheets), None)


def is_installed() -> bool:
    return find_spec("adsorption_file_parser") is not None


def read_export(path: Path, export: Export, is_japanese: bool = False) -> dict[str, Table]:
    """A table for each branch. None if the parser cannot read it, since it may yet be an ordinary table."""
    import adsorption_file_parser as parser

    logging.getLogger(parser.__name__).disabled = True  # it writes to standard output, which --json needs
    try:
        about, data = parser.read(path, *export, **({"lang": "JPN"} if is_japanese else {}))
    except Exception:  # a file that is not quite its maker's raises anything
        return {}
    mode = str(about.get("pressure_mode"))
    pressure = about.get("units_pressure") or ("relative %" if "%" in mode else "relative")
    amount, mass = about.get("units_sorbed_amount"), about.get("units_mass")
    loading = amount or "%" * (about.get("sorbed_amount_basis") == "percent")
    loading += f"/{mass}" if amount and mass and "/" not in amount else ""
    if export[0] == "qnt" and "/" not in str(about.get("original_loading_string")) and about.get("adsnt_sample_mass"):
        data["amount"] = [each / about["adsnt_sample_mass"] for each in data.get("amount", ())]  # of the whole sample
    branches, tables = data.get("branch", ()), {}
    for number, name in enumerate(("adsorption", "desorption")):
        rows = [row for row, each in enumerate(branches) if each == number]
        columns = {key: [data[key][row] for row in rows] for key in _COLUMNS if len(data.get(key, ())) == len(branches)}
        if rows and "amount" in columns:
            tables[name] = branch_table(f"{path} ({name})", columns, pressure, loading, about.get("adsorptive_name"))
    return tables
