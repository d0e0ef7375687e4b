"""A function of arrays and pytrees, as one of named scalars such as `theta[0]` and `net.layers[1].bias[2]`."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from adsorb_jax.core.transforms import is_float
from adsorb_jax.errors import InputError

_ENTRY_KEYS = {"value", "min", "max", "sd", "unit", "per"}
_MOST_PARAMETERS = 2000


def _is_numbers(given: Any) -> bool:
    if isinstance(given, list | tuple):
        return bool(given) and all(map(_is_numbers, given)) and len(set(map(np.shape, given))) == 1
    return isinstance(given, int | float | np.number) and not isinstance(given, bool)


def _as_floats(tree: Any) -> Any:
    """A list of numbers is an array. A module's integers are settings, so only its arrays of floats count."""
    if isinstance(tree, eqx.Module):
        return tree
    if _is_numbers(tree) or eqx.is_array(tree):
        return np.asarray(tree, float)
    is_leaf = jax.tree_util.all_leaves([tree])
    return tree if is_leaf else jax.tree.map(_as_floats, tree, is_leaf=lambda each: each is not tree)


def _arrays(name: str, tree: Any) -> Iterator[tuple[list[str], Any]]:
    """Each array of floats, with the names of its numbers."""
    for path, leaf in jax.tree.leaves_with_path(eqx.filter(tree, eqx.is_inexact_array)):
        stem = name + "".join(f".{key.key}" if hasattr(key, "key") else str(key) for key in path)
        yield [stem + (str(list(place)).replace(" ", "") if place else "") for place in np.ndindex(leaf.shape)], leaf


class FlatFunction:
    """`function` with the pytrees among its `parameters` taken apart. A module's own fields can be parameters too.

    It is compared by identity, so what JAX traced for another study, with other globals, is not reused.
    """

    def __init__(self, function: Callable[..., Any], parameters: Mapping[str, Any]) -> None:
        self.function, self.name = function, getattr(function, "__name__", type(function).__name__)
        declared = inspect.signature(function).parameters
        if any(each.kind in (each.POSITIONAL_ONLY, each.VAR_POSITIONAL) for each in declared.values()):
            raise InputError("the function must take each quantity by name, without * or /.")
        self.takes_any = any(each.kind is each.VAR_KEYWORD for each in declared.values())
        named = {name: each for name, each in declared.items() if each.kind is not each.VAR_KEYWORD}
        self._fields = [
            n for n in parameters if n not in named and isinstance(function, eqx.Module) and hasattr(function, n)
        ]
        self._templates: dict[str, Any] = {}
        self.parameters: dict[str, Any] = {}  # as a study states them, one number each
        for name, entry in parameters.items():
            self.parameters |= self._take_apart(name, entry)
        if len(self.parameters) > _MOST_PARAMETERS:
            raise InputError(
                f"there are {len(self.parameters):,} parameters, and a study fits at most {_MOST_PARAMETERS:,}. "
                "Hold some fixed, or use adsorb_jax.core."
            )
        listed = [name for name in parameters if name in named or name in self._fields or self.takes_any]
        self.names = list(
            dict.fromkeys([*(name for name, each in named.items() if each.default is each.empty), *listed])
        )

    def _take_apart(self, name: str, entry: Any) -> dict[str, Any]:
        keys = (
            dict(entry) if isinstance(entry, Mapping) and (not entry or set(entry) & _ENTRY_KEYS) else {"value": entry}
        )
        value = keys.get("value", getattr(self.function, name) if name in self._fields else None)
        if isinstance(value, str | None) or (_is_numbers(value) and not np.ndim(value)):
            return {name: entry if value is None or "value" in keys else {**keys, "value": value}}
        self._templates[name] = template = _as_floats(value)
        found: dict[str, Any] = {each: {} for names, _ in _arrays(name, template) for each in names}
        if not found:
            raise InputError(f"parameters.{name} holds no floating-point number. Give an array, or a pytree of them.")
        for key, given in {**keys, "value": value}.items():
            if isinstance(given, str) or (_is_numbers(given) and not np.ndim(given)):
                numbers = dict.fromkeys(found, given)
            else:
                numbers = {
                    n: e
                    for names, leaf in _arrays(name, _as_floats(given))
                    for n, e in zip(names, np.ravel(leaf).tolist(), strict=True)
                }
            if numbers.keys() != found.keys():
                raise InputError(f"parameters.{name}.{key} must be one number, or be shaped like the value.")
            for each, number in numbers.items():
                found[each] |= {} if key in ("min", "max") and number in (-np.inf, np.inf) else {key: number}
        return found

    @property
    def scalars(self) -> list[str]:
        """The names of all the inputs, once taken apart."""
        found = (
            ([e for names, _ in _arrays(n, self._templates[n]) for e in names] if n in self._templates else [n])
            for n in self.names
        )
        return [each for names in found for each in names]

    def flattened(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """`values` with any pytree that is given whole taken apart. Its arrays may have leading axes."""
        found = {name: each for name, each in values.items() if name not in self._templates}
        for name in values.keys() & self._templates.keys():
            is_array = eqx.is_array(self._templates[name])
            given = [jnp.asarray(values[name])] if is_array else jax.tree.leaves(eqx.filter(values[name], is_float))
            for (names, like), leaf in zip(_arrays(name, self._templates[name]), map(jnp.asarray, given), strict=True):
                numbers = leaf.reshape(*leaf.shape[: leaf.ndim - like.ndim], like.size)
                found |= {each: numbers[..., place] for place, each in enumerate(names)}
        return found

    def __call__(self, **values: Any) -> Any:
        whole = {name: values[name] for name in self.names if name not in self._templates}
        for name, template in self._templates.items():
            arrays, others = eqx.partition(template, eqx.is_inexact_array)
            leaves = [
                jnp.stack([values[each] for each in names]).reshape(like.shape)
                for names, like in _arrays(name, template)
            ]
            whole[name] = eqx.combine(jax.tree.unflatten(jax.tree.structure(arrays), leaves), others)
        function = self.function
        if self._fields:
            function = eqx.tree_at(
                lambda own: [getattr(own, name) for name in self._fields],
                function,
                [whole.pop(name) for name in self._fields],
            )
        return function(**whole)
