"""The Python functions that a study names, and their array parameters, which are taken apart before it is checked."""

import runpy
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from adsorb_jax.custom.pytrees import FlatFunction
from adsorb_jax.errors import InputError, suggest
from adsorb_jax.study.schema.validation import at


def _imported(reference: str, folder: Path, allowed: bool) -> Any:
    file, _, name = reference.rpartition(":")
    if not allowed:
        raise InputError(f"'{reference}' is Python code, which can do anything. If you trust it, pass --allow-python.")
    if not file.endswith(".py") or not (folder / file).is_file():
        raise InputError(f"'{reference}' must be \"FILE.py:NAME\", with the file's path relative to the study file.")
    try:
        defined = runpy.run_path(str(folder / file))
    except Exception as error:  # the user's code can raise anything
        raise InputError(f"{file} fails when it is run ({type(error).__name__}: {error}). Correct it.") from error
    if name not in defined:
        raise InputError(f"{file} defines no '{name}'. {suggest(name, [each for each in defined if each[0] != '_'])}")
    return defined[name]


def with_functions(
    content: Mapping[str, Any], study: str, folder: Path, allow_python: bool
) -> tuple[dict[str, Any], dict[str, FlatFunction]]:
    """The study with one number to each parameter, and the function of each `python` model or part, by its key."""
    functions = {}

    def taken_apart(key: str, section: Any) -> Any:
        if not isinstance(section, Mapping):
            return section
        if isinstance(parts := section.get("parts"), Mapping):
            return {
                **section,
                "parts": {name: taken_apart(f"{key}.parts.{name}", each) for name, each in parts.items()},
            }
        function, parameters = section.get("function"), section.get("parameters", {})
        if section.get("kind") != "python" or not isinstance(parameters, Mapping):
            return section
        with at(study, f"models.{key}"):
            function = _imported(function, folder, allow_python) if isinstance(function, str) else function
            if not callable(function):
                return section
            functions[key] = flat = FlatFunction(function, parameters)
        return {**section, "parameters": flat.parameters} if parameters else section

    models = content.get("models")
    changed = (
        {"models": {key: taken_apart(key, each) for key, each in models.items()}} if isinstance(models, Mapping) else {}
    )
    return {**content, **changed}, functions
