"""Building a registered model from a study's options."""

from collections.abc import Sequence
from typing import Any

from adsorb_jax.errors import InputError, suggest
from adsorb_jax.model.base import AbstractModel
from adsorb_jax.model.extended import profiles_of, with_profiles
from adsorb_jax.model.extending import extend
from adsorb_jax.model.registry import load

COMMON_KEYS = ("temperature_laws", "reference_temperature", "computed", "profiles")


def _check_choice(key: str, given: Any, choices: Sequence[str], several: bool) -> None:
    if several and not (isinstance(given, list | tuple) and given):
        raise InputError(f'`{key}` must be a list such as ["{choices[0]}"], not {given!r}. {suggest("", choices)}')
    for each in given if several else [given]:
        if each not in choices:
            what = f"one of the {key}" if several else f"a known {key}"
            raise InputError(f"'{each}' is not {what}. {suggest(str(each), choices)}")


def make_model(kind: str, **options: Any) -> AbstractModel:
    """Build a registered model, for example `make_model("batch_equilibrium", isotherm="sips")`.

    Args:
        kind: One of the kinds that `models()` lists.
        **options: The keys of a study's `[models.LABEL]` that pick the equations. `parameters` is allowed, and unused.

    Returns:
        The model, which is a pure JAX function of its inputs by name.
    """

    model_class: type[AbstractModel] = load("models", kind)
    common = {key: options.pop(key) for key in COMMON_KEYS if key in options}
    if "parameters" in options and "parameters" not in model_class.options:
        options.pop("parameters")  # a study's starting values and bounds; the model takes every input when it is called
    if "conditions" in options and "conditions" not in model_class.options:
        raise InputError("Leave `conditions` out: a model takes every input by name when it is called.")
    for key in options:
        if key not in model_class.options:
            allowed = ["kind", *model_class.options, "parameters", "conditions", *COMMON_KEYS]
            raise InputError(f"'{key}' is not a key of a {kind} model. {suggest(key, allowed)}")
    for key, option in model_class.options.items():
        choices = option.choices() if option.choices else None
        if key not in options and option.required:
            remedy = f" {suggest('', choices)}" if choices else ""
            raise InputError(f"A {kind} model needs the key '{key}'.{remedy}")
        if key in options and choices and not option.compound:
            _check_choice(key, options[key], choices, option.several)
    model = extend(model_class.from_options(**options), {}, **common)
    unit = model.inputs[model.axis].unit if model.axis else ""
    return with_profiles(model, [form.in_unit(unit, unit) for form in profiles_of(model)])
