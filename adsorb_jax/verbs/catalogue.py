"""The verb `models`: what the installed kinds are, and what they take."""

from dataclasses import dataclass
from typing import Any

from adsorb_jax.errors import InputError
from adsorb_jax.model import factory, registry
from adsorb_jax.model.base import AbstractModel
from adsorb_jax.results.base import AbstractDocument


@dataclass(frozen=True)
class QuantityInfo:
    role: str
    unit: str
    domain: str
    description: str


@dataclass(frozen=True)
class OptionInfo:
    description: str
    choices: list[str] | None
    required: bool


@dataclass(frozen=True)
class Variant:
    options: dict[str, Any]
    equation: str
    quantities: dict[str, QuantityInfo]


@dataclass(frozen=True)
class KindInfo:
    description: str
    options: dict[str, OptionInfo]
    variants: list[Variant]


@dataclass(frozen=True)
class Catalogue(AbstractDocument):
    kinds: dict[str, KindInfo]


def _variant(kind: str, options: dict[str, Any]) -> Variant | None:
    try:
        model = factory.make_model(kind, **options)
    except InputError:  # such as an isotherm that this kind cannot hold
        return None
    quantities = {
        each.name: QuantityInfo(each.role.value, each.unit, each.domain.name.lower(), each.description)
        for each in model.quantities
    }
    return Variant(options, model.equation, quantities)


def _describe(kind: str) -> KindInfo:
    """One variant for each choice of the first required option, the others at their first choice, or all of a list."""
    model_class: type[AbstractModel] = registry.load("models", kind)
    options = {
        key: OptionInfo(each.description, list(each.choices()) if each.choices else None, each.required)
        for key, each in model_class.options.items()
    }
    examples = {key: [each.example] for key, each in model_class.options.items() if each.example is not None}
    required = {key: each.choices or examples.get(key, []) for key, each in options.items() if each.required}
    settings: list[dict[str, Any]] = []
    if all(required.values()):
        settings = [{key: each if model_class.options[key].several else each[0] for key, each in required.items()}]
    for key in list(required)[:1]:
        settings = [{**setting, key: choice} for setting in settings for choice in required[key]]
    description = (model_class.__doc__ or "").strip().partition("\n")[0]
    return KindInfo(description, options, [found for each in settings if (found := _variant(kind, each))])


def models(kind: str | None = None) -> Catalogue:
    """The equations, options, quantities and units of every installed kind of model, or of one."""
    return Catalogue({name: _describe(name) for name in ([kind] if kind else registry.names("models"))})
