"""From `[models]` to entries: each model built, checked against the study's names, and bound to its data."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from adsorb_jax.data.table import Table
from adsorb_jax.errors import InputError, suggest
from adsorb_jax.model import factory, registry
from adsorb_jax.model.base import AbstractModel
from adsorb_jax.model.extended import Extended, profiles_of
from adsorb_jax.model.extending import extend
from adsorb_jax.study.fit_problem import ModelEntry
from adsorb_jax.study.groups import split
from adsorb_jax.study.headers import with_found_columns
from adsorb_jax.study.logs import with_logs
from adsorb_jax.study.profiles import with_levels
from adsorb_jax.study.roles import Binding, bind
from adsorb_jax.study.schema.sections import AbstractModelSection, ModelSection, StudyFile
from adsorb_jax.study.schema.validation import at
from adsorb_jax.study.sheet import open_sheet


class ModelPart(NamedTuple):
    """A model, or a part of a joint one."""

    label: str
    part: str
    dataset: str | None
    section: AbstractModelSection
    model: AbstractModel

    @property
    def key(self) -> str:
        return f"{self.label}.parts.{self.part}" if self.part else self.label


def members_of(spec: StudyFile, study: str, functions: Mapping[str, Any]) -> list[ModelPart]:
    members = []
    for label, section in spec.models.items():
        sections: Mapping[str, AbstractModelSection] = section.parts or {"": section}
        for part, own in sections.items():
            with at(study, f"models.{label}.parts.{part}" if part else f"models.{label}"):
                options = dict(own.model_extra or {})
                if function := functions.get(f"{label}.parts.{part}" if part else label):
                    options["function"] = function
                dataset = section.parts[part].data if part else None
                if dataset is not None and dataset not in spec.datasets:
                    raise InputError(f"there is no [datasets.{dataset}]. {suggest(dataset, spec.datasets)}")
                common = {key: options.pop(key) for key in factory.COMMON_KEYS if key in options}
                taken = {*own.parameters, *own.conditions, *section.parameters, *section.conditions}
                shared = {name: text for name, text in spec.computed.items() if name not in taken}
                model = extend(factory.make_model(own.kind, **options), shared, **common, shared_profiles=spec.profiles)
                members.append(ModelPart(label, part, dataset, own, model))
    return members


def by_levels(spec: StudyFile, members: list[ModelPart], study: str) -> tuple[StudyFile, list[ModelPart]]:
    """The study and its models' sections, with an entry for each level of a profile."""
    _refuse_unknown(study, "profiles", spec.profiles, _inputs(members) | _profiled(members), "an input of any model")
    spec = with_levels(spec, {each.key: each.model for each in members}, study)
    sections = [spec.models[each.label].parts[each.part] if each.part else spec.models[each.label] for each in members]
    return spec, [each._replace(section=section) for each, section in zip(members, sections, strict=True)]


def _profiled(members: Iterable[ModelPart]) -> dict[str, None]:
    return {form.name: None for each in members for form in profiles_of(each.model)}


def _refuse_unknown(study: str, key: str, names: Iterable[str], known: Iterable[str], kind: str) -> None:
    for name in (name for name in names if name not in known):
        raise InputError(f"{study}, {key}: '{name}' is not {kind}. {suggest(name, known)}")


def _inputs(members: Iterable[ModelPart]) -> dict[str, None]:
    return {name: None for each in members for name in each.model.inputs}


def _check_data_names(view: StudyFile, members: list[ModelPart], study: str) -> None:
    inputs, noise = _inputs(members), view.noise
    responses = {name: None for each in members for name in each.model.responses}
    _refuse_unknown(
        study, "data.columns", view.data.columns, inputs | responses | _profiled(members), "a quantity of any model"
    )
    _refuse_unknown(study, "noise.variance", noise.variance, responses, "a response of any model")
    for key, stated in (("noise", noise), ("noise.planned", noise.planned)):
        if stated is not None:
            shares = stated.relative if isinstance(stated.relative, dict) else {}
            _refuse_unknown(study, f"{key}.sd", stated.sd, responses, "a response of any model")
            _refuse_unknown(study, f"{key}.relative", shares, responses, "a response of any model")
            _refuse_unknown(study, f"{key}.input_sd", stated.input_sd, inputs, "an input of any model")
            for name in (name for name, entry in stated.sd.items() if entry.shared):
                raise InputError(f"{study}, {key}.sd.{name}: only an input's error can be `shared`. Remove the key.")
    for name, entry in view.data.columns.items():
        if entry.count is not None and name not in responses:
            raise InputError(f"{study}, data.columns.{name}: only a response can have a `count`. Remove it.")


def _check_names(spec: StudyFile, members: list[ModelPart], study: str) -> None:
    named = {name: None for each in members if isinstance(each.model, Extended) for name in each.model.named}
    _refuse_unknown(study, "computed", spec.computed, _inputs(members) | named, "an input of any model or formula")
    for key, given in (
        ("conditions", spec.conditions),
        ("data.columns", spec.data.columns),
        ("design.space", spec.design.space),
    ):
        for name in (name for name in given if name in named and name not in _inputs(members) | _profiled(members)):
            raise InputError(
                f"{study}, {key}: '{name}' follows from `computed` or a temperature law. Remove one of the two."
            )
    _refuse_unknown(study, "conditions", spec.conditions, _inputs(members), "an input of any model")
    _refuse_unknown(study, "design.space", spec.design.space, _inputs(members), "an input of any model")
    _refuse_unknown(study, "design.models", spec.design.models or [], spec.models, "the label of a model")
    _refuse_unknown(study, "analysis", spec.analysis, registry.names("analyses"), "an analysis")
    for name, dataset in spec.datasets.items():
        users = [each for each in members if each.dataset == name]
        if not users:
            raise InputError(
                f'{study}, datasets.{name}: no part of a joint model has data = "{name}". Use or remove it.'
            )
        _refuse_unknown(
            study, f"datasets.{name}.conditions", dataset.conditions, _inputs(users), "an input of its models"
        )
    for label, section in ((label, section) for label, section in spec.models.items() if section.parts):
        inputs = _inputs(each for each in members if each.label == label)
        for key, names in (("parameters", section.parameters), ("conditions", section.conditions)):
            _refuse_unknown(study, f"models.{label}.{key}", names, inputs, "an input of any part")


def _check_shared_units(bindings: Iterable[Binding]) -> None:
    """A bare number that two kinds share must not mean two things."""
    readings: dict[str, str] = {}
    for binding in bindings:
        spec, sheet = binding.spec, binding.sheet
        for name, scale in binding.scales.items():
            given, space = spec.conditions.get(name, []), spec.design.space.get(name)
            amounts = [*(given if isinstance(given, list) else [given]), *(space.amounts if space else [])]
            bare = any(not each.unit for each in amounts) or (sheet and sheet.has(name) and not sheet.unit(name))
            shared = bare and not scale.quantity.follows_data and scale.bare
            if shared and readings.setdefault(name, scale.bare) != scale.bare:
                raise InputError(
                    f"{binding.study}: one model reads '{name}' in {readings[name]} and another in {scale.bare}. "
                    "Give its unit."
                )


def _as_ordinary(member: ModelPart, whole: ModelSection) -> ModelSection:
    """A part with the joint model's parameters and conditions that concern it. Its own come first."""
    own, inputs = member.section, member.model.inputs
    taken = {*own.parameters, *own.conditions}
    parameters = {name: each for name, each in whole.parameters.items() if name in inputs and name not in taken}
    conditions = {name: each for name, each in whole.conditions.items() if name in inputs and name not in taken}
    changes = {"kind": own.kind, "parameters": parameters | own.parameters, "conditions": conditions | own.conditions}
    return whole.model_copy(update=changes)


def entries_of(
    members: list[ModelPart], spec: StudyFile, study: str, folder: Path, tables: Mapping[str | None, Table]
) -> dict[str, ModelEntry]:
    """`tables` stand in for the files of [data], under None, and of the named datasets."""
    _check_names(spec, members, study)
    bindings: dict[str, Binding] = {}
    for name in dict.fromkeys(each.dataset for each in members):
        users, view, source = [each for each in members if each.dataset == name], spec, study
        if name is not None:
            dataset, source = spec.datasets[name], f"{study} (dataset {name})"
            own = {
                "data": dataset,
                "noise": dataset.noise or spec.noise,
                "conditions": spec.conditions | dataset.conditions,
            }
            view = spec.model_copy(update=own)
        view = view.model_copy(
            update={"models": {each.key: _as_ordinary(each, spec.models[each.label]) for each in users}}
        )
        _check_data_names(view, users, source)
        wanted = {*(q.name for each in users for q in each.model.quantities), *_profiled(users)}
        sheet = open_sheet(view, source, folder, tables.get(name), wanted)
        sheet = sheet and with_found_columns(sheet, view, [(each.key, each.model) for each in users])
        view = view.model_copy(update={"data": sheet.section}) if sheet else view
        bound = {each.key: with_logs(bind(each.model, view, each.key, sheet, source)) for each in users}
        _check_shared_units(bound.values())
        bindings |= bound

    entries: dict[str, ModelEntry] = {}
    for label, section in spec.models.items():
        entries[label] = ModelEntry(
            study, label, section, {each.part: bindings[each.key] for each in members if each.label == label}
        )
    return split(entries, spec, study)
