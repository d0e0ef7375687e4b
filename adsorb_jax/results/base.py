"""Results as JSON, as tables and as files."""

import dataclasses
import json
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from adsorb_jax.errors import InputError, suggest
from adsorb_jax.execution.files import require_place, write_output
from adsorb_jax.results import export, tables
from adsorb_jax.results.replacing import write_table

FORMAT = 1
SAVED_AS = (".json", ".csv", ".xlsx")


def _plain(value: Any) -> Any:
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if dataclasses.is_dataclass(value):
        # Where null has a meaning of its own, a key that was not asked for is left out.
        asked = [each for each in dataclasses.fields(value) if getattr(value, each.metadata.get("with", ""), True)]
        return {each.name: _plain(getattr(value, each.name)) for each in asked}
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return value


class AbstractDocument:
    """A dataclass that a command can print as one JSON document."""

    def to_dict(self) -> dict[str, Any]:
        """Plain dicts, lists and numbers, with None for anything that is not finite."""
        return {"format": FORMAT, **_plain(self)}

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), indent=2, allow_nan=False)


class AbstractResult(AbstractDocument):
    """What a verb returns. A notebook shows it as tables."""

    def to_tables(self) -> dict[str, list[dict[str, Any]]]:
        """Flat tables by name, the main one first. `pandas.DataFrame` takes each."""
        return tables.tabulate(type(self).__name__, self.to_dict())

    def save(self, path: str | os.PathLike[str], table: str | None = None) -> None:
        """By the name's ending: JSON that `load_result` reads back whole, a workbook of the tables, or one as CSV."""
        path = Path(path)
        require_place(path, SAVED_AS)
        if path.suffix.lower() == ".json":
            return write_output(path, f"{self.to_json()}\n".encode())
        tables = self.to_tables()
        if table is not None and table not in tables:
            raise InputError(f"This result has no table '{table}'. {suggest(table, tables)}")
        tables = tables if table is None else {table: tables[table]}
        if path.suffix.lower() == ".csv":
            return write_table(path, export.as_csv(next(iter(tables.values()), [])))
        write_output(path, export.as_workbook(tables))

    def _repr_html_(self) -> str:
        return export.as_html(self.to_tables())
