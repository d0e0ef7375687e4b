"""Columns that a study does not name, found by their headers as a bare table's are."""

import dataclasses
from collections.abc import Collection, Sequence

from adsorb_jax.data.recognition.headers import by_name
from adsorb_jax.data.recognition.settings import temperature_unit
from adsorb_jax.data.table import Table
from adsorb_jax.model.base import AbstractModel
from adsorb_jax.model.extended import profiles_of
from adsorb_jax.model.quantity import Quantity, Role
from adsorb_jax.study.schema.sections import ColumnEntry, StudyFile
from adsorb_jax.study.sheet import Sheet, header_with_unit

_MEANINGS = {"c": ("c", "ct", "outlet", "ce", "p"), "q": ("q", "qe", "qt"), "volume": ("volume", "throughput")}


def _header(table: Table, quantity: Quantity, taken: Collection[str | None]) -> str | None:
    """The only one that is its name with a unit or, unless the model is the user's own, that means it."""
    if (exact := header_with_unit(table, quantity.name)) or quantity.any_unit:
        return exact
    free = [each for each in table.headers if each not in taken]
    if quantity.name == "temperature":
        found = [each for each in free if temperature_unit(each, table.stated_unit(each))]
    else:
        meanings = {each: by_name(each, table.stated_unit(each)) for each in free}
        wanted = _MEANINGS.get(quantity.name, (quantity.name,))
        found = [each for each in free if (own := meanings[each]) and own.quantity in wanted and not own.note]
    return found[0] if len(found) == 1 else None


def with_found_columns(sheet: Sheet, spec: StudyFile, models: Sequence[tuple[str, AbstractModel]]) -> Sheet:
    """Only for what a model would otherwise lack, so that no study that names enough is read differently."""
    columns = dict(sheet.section.columns)
    for label, model in models:
        own = spec.models[label]
        # A list of sample times is for planned runs, and says nothing of the data's.
        constants = {name for name, each in (spec.conditions | own.conditions).items() if not isinstance(each, list)}
        stated = {*constants, *own.parameters}

        def has(name: str, stated: Collection[str] = stated) -> bool:
            entry = columns.get(name) or ColumnEntry()
            return bool(entry.column or entry.formula or sheet.has(name)) or name in stated

        spare = {name for names in model.alternatives for name in names}
        taken = [each.column for each in columns.values()]
        whole = {form.name: form.whole(model.inputs) for form in profiles_of(model)}
        found = {
            each.name: _header(sheet.table, each, taken)
            for each in (*model.quantities, *whole.values())
            if each.role is not Role.PARAMETER and not has(each.name)
        }
        enough = [names for names in model.alternatives if all(has(name) or found.get(name) for name in names)]
        chosen = min(enough, key=lambda names: not all(map(has, names)), default=())
        lacks_a_response = not any(map(has, model.responses))
        for name, header in ((name, each) for name, each in found.items() if each):
            if name in model.responses:
                is_needed = lacks_a_response
            elif name in whole:
                is_needed = True
            else:
                # An optional input changes a result, unless it only serves the constants derived from it.
                is_spare = model.inputs[name].optional and (model.axis or not all(sheet.table.text(header)))
                is_needed = name in chosen or not (name in spare or is_spare)
            if is_needed:
                columns[name] = (columns.get(name) or ColumnEntry()).model_copy(update={"column": header})
    return dataclasses.replace(sheet, section=sheet.section.model_copy(update={"columns": columns}))
