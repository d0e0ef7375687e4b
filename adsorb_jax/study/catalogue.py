"""The verb `models`: what the installed kinds are, and what they take."""

from dataclasses import dataclass

from adsorb_jax.model import registry
from adsorb_jax.model.base import AbstractModel
from adsorb_jax.study.document import AbstractDocument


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
    options: dict[str, str]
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


def _variant(kind: str, options: dict[str, str]) -> Variant:
    model = registry.make_model(kind, **options)
    quantities = {
        each.name: QuantityInfo(each.role.value, each.unit, each.domain.name.lower(), each.description)
        for each in model.quantities
    }
    return Variant(options, model.equation, quantities)


def _describe(kind: str) -> KindInfo:
    """One variant for each choice of the first required option, the others at their first choice."""
    model_class: type[AbstractModel] = registry.load("models", kind)
    options = {
        key: OptionInfo(each.description, list(each.choices()) if each.choices else None, each.required)
        for key, each in model_class.options.items()
    }
    required = {key: each.choices or [] for key, each in options.items() if each.required}
    settings: list[dict[str, str]] = (
        [{key: choices[0] for key, choices in required.items()}] if all(required.values()) else []
    )
    for key in list(required)[:1]:
        settings = [{**setting, key: choice} for setting in settings for choice in required[key]]
    description = (model_class.__doc__ or "").strip().partition("\n")[0]
    return KindInfo(description, options, [_variant(kind, each) for each in settings])


def models(kind: str | None = None) -> Catalogue:
    """The equations, options, quantities and units of every installed kind of model, or of one."""
    return Catalogue({name: _describe(name) for name in ([kind] if kind else registry.names("models"))})
