"""Keeping the first release's names for hooks that have since been renamed."""

import dataclasses
from operator import attrgetter
from typing import Any

import equinox as eqx

RENAMED_HOOKS = {
    "doubts": "check_data",
    "remarks": "check_predictions",
    "misgivings": "check_estimates",
    "jitter": "solver_noise",
    "scattered": "multistart",
    "imitating": "embed",
}


def _mirror_hooks(cls: type) -> None:
    """Give a class both names of each hook, from the nearest class that defines either.

    So an override under one name is called under the other, and `super()` finds its parent's under both.
    """
    for names in RENAMED_HOOKS.items():
        defined = next(
            (found for base in cls.__mro__ if (found := {n: vars(base)[n] for n in names if n in vars(base)})), {}
        )
        if len(defined) == 1:
            ((name, hook),) = defined.items()
            is_field = isinstance(hook, dataclasses.Field) or "ClassVar" not in str(
                vars(cls).get("__annotations__", {}).get(name, "ClassVar")
            )
            setattr(cls, names[names[0] == name], property(attrgetter(name)) if is_field else hook)


class AbstractPlugin(eqx.Module):
    """The base of the classes that other packages subclass."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        _mirror_hooks(cls)
