"""What a study says of a profile as a whole, said of each of its levels, which are a model's inputs."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

from adsorb_jax.errors import InputError
from adsorb_jax.model.base import AbstractModel
from adsorb_jax.model.extended import profiles_of
from adsorb_jax.model.profiles import ProfileForm
from adsorb_jax.study.schema.design import SpaceEntry
from adsorb_jax.study.schema.sections import AbstractModelSection, ModelSection, StudyFile
from adsorb_jax.study.schema.validation import at
from adsorb_jax.study.schema.values import is_list
from adsorb_jax.study.sheet import Sheet


def with_listed_parameters(content: Mapping[str, Any], study: str) -> dict[str, Any]:
    """The study as written, with a list of starting values for a profile's levels taken apart."""

    def table(owner: Any, key: str) -> Mapping[str, Any]:
        return owner[key] if isinstance(owner, Mapping) and isinstance(owner.get(key), Mapping) else {}

    def taken_apart(key: str, section: Any) -> Any:
        stated, parameters = {**table(content, "profiles"), **table(section, "profiles")}, {}
        for name, given in table(section, "parameters").items():
            entry = given if isinstance(given, Mapping) else {"value": given}
            if name not in stated or not is_list(entry.get("value")):
                parameters[name] = given
                continue
            with at(study, f"models.{key}"):
                form = ProfileForm.of(name, stated[name])
                values = form.spread(list(entry["value"]), f"parameters.{name}")
            parameters |= {level: {**entry, "value": each} for level, each in zip(form.levels, values, strict=True)}
        parts = {name: taken_apart(f"{key}.parts.{name}", each) for name, each in table(section, "parts").items()}
        changes = {name: each for name, each in (("parameters", parameters), ("parts", parts)) if each}
        return {**section, **changes} if changes else section

    models = {key: taken_apart(key, each) for key, each in table(content, "models").items()}
    return {**content, "models": models} if models else dict(content)


def _by_level(entries: Mapping[str, Any], models: Sequence[AbstractModel], study: str, key: str) -> dict[str, Any]:
    """An entry for one level alone comes first. The whole one stays for any model that takes it as a constant."""
    found: dict[str, Any] = {}
    for name, given in entries.items():
        forms = [form for model in models for form in profiles_of(model) if form.name == name]
        for form in forms:
            with at(study, f"{key}.{name}"):
                own = form.spread(given if isinstance(given, list) else [given] * len(form.levels), "it")
            found |= {level: entries.get(level, each) for level, each in zip(form.levels, own, strict=True)}
        if not forms or (not isinstance(given, list) and any(name in model.inputs for model in models)):
            found[name] = given
    return found


def _check_steps(space: Mapping[str, SpaceEntry], models: Sequence[AbstractModel], study: str) -> None:
    varied = {name for model in models for form in profiles_of(model) for name in (form.name, *form.levels)}
    for name, step in ((name, each.max_step) for name, each in space.items() if each.max_step):
        if name not in varied or step.number <= 0:
            raise InputError(
                f"{study}, design.space.{name}.max_step: it must be above zero, and is for an input that has a profile."
            )


def with_levels(spec: StudyFile, models: Mapping[str, AbstractModel], study: str) -> StudyFile:
    """`models` are by key, which for a part of a joint one is LABEL.parts.NAME."""
    everyone = list(models.values())
    _check_steps(spec.design.space, everyone, study)
    if not any(map(profiles_of, everyone)):
        return spec

    def changed(section: Any, key: str, owners: Sequence[AbstractModel], *fields: str) -> Any:
        given = {name: getattr(section, name) for name in fields if getattr(section, name)}
        return section.model_copy(update={n: _by_level(each, owners, study, f"{key}{n}") for n, each in given.items()})

    def model(key: str, section: AbstractModelSection) -> Any:
        owners = [each for name, each in models.items() if name == key or name.startswith(f"{key}.parts.")]
        found = changed(section, f"models.{key}.", owners, "conditions", "parameters")
        parts = section.parts if isinstance(section, ModelSection) else {}
        return (
            found.model_copy(update={"parts": {n: model(f"{key}.parts.{n}", e) for n, e in parts.items()}})
            if parts
            else found
        )

    def with_runs(section: Any, key: str, field: str) -> Any:
        if not isinstance(runs := getattr(section, field), list):
            return section
        return section.model_copy(update={field: [_by_level(run, everyone, study, f"{key}.{field}") for run in runs]})

    changes = {
        "models": {key: model(key, each) for key, each in spec.models.items()},
        "datasets": {n: changed(each, f"datasets.{n}.", everyone, "conditions") for n, each in spec.datasets.items()},
        "design": with_runs(changed(spec.design, "design.", everyone, "space", "region"), "design", "existing"),
        "campaign": with_runs(spec.campaign, "campaign", "start"),
    }
    found: StudyFile = changed(spec, "", everyone, "conditions").model_copy(update=changes)
    return found


def with_level_columns(sheet: Sheet, model: AbstractModel) -> Sheet:
    """A level with no column of its own is read from that of its profile, which is a log or else a constant."""
    columns = dict(sheet.section.columns)
    for form in profiles_of(model):
        if form.logs is not None and not sheet.has(form.name):
            raise InputError(
                f"{sheet.study}, profiles.{form.name}: it is logged, but {sheet.table.source} has no column "
                f"'{form.name}'. Name the column under [data.columns]."
            )
        if sheet.has(form.name):
            entry = sheet.entry(form.name)
            entry = entry.model_copy(update={"column": sheet.header(form.name), "unit": sheet.unit(form.name)})
            columns |= {name: entry for name in form.levels if form.logs is not None or not sheet.has(name)}
    if columns == sheet.section.columns:
        return sheet
    return dataclasses.replace(sheet, section=sheet.section.model_copy(update={"columns": columns}))
