"""Every public name with its arguments and members, and every command with its flags, as lines of text."""

import dataclasses
import enum
import importlib
import inspect

import typer
from pydantic import BaseModel

MODULES = ("adsorb_jax", "adsorb_jax.plots", "adsorb_jax.toolkit", "transport", "kinetics.polymerization")


def _arguments(name, function):
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return
    for place, each in enumerate(parameters):
        yield f"{name}({each.name}{f' at {place}' if each.kind is each.POSITIONAL_OR_KEYWORD else ''})"
        if each.default is not each.empty:
            yield f"{name}({each.name} is optional)"


def _members(name, kind):
    own = [base for base in kind.__mro__ if base.__module__.startswith(("adsorb_jax", "transport", "kinetics"))]
    names = {each for base in own for each in vars(base)}
    names |= {each.name for each in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    for member in sorted(each for each in names if not each.startswith("_")):
        yield f"{name}.{member}"
        if inspect.isfunction(getattr(kind, member, None)):
            yield from _arguments(f"{name}.{member}", getattr(kind, member))


def _keys(prefix, hint):
    if isinstance(hint, type) and issubclass(hint, BaseModel):
        for key, field in hint.model_fields.items():
            yield f"{prefix}.{key}"
            yield from _keys(f"{prefix}.{key}", field.annotation)
    for each in getattr(hint, "__args__", ()):
        yield from _keys(prefix, each)


def surface(study_file):
    for module in MODULES:
        for name in importlib.import_module(module).__all__:
            found, name = getattr(importlib.import_module(module), name), f"{module}.{name}"
            yield name
            if callable(found) and not isinstance(found, enum.EnumType) and "typing" not in type(found).__module__:
                yield from _arguments(name, found)
            if inspect.isclass(found):
                yield from _members(name, found)
    for name, command in typer.main.get_command(
        importlib.import_module("adsorb_jax.cli.commands").app
    ).commands.items():
        yield from (f"adsorb-jax {name} {flag}" for each in command.params for flag in each.opts)
    yield from _keys("study", study_file)
