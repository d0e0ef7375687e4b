"""`vmap` with the batch on the last axis of every array, where vector instructions want it.

JAX's own moves the batch to the front at every loop, and a CPU then works along axes of three states or four
parameters. Here the function is traced for one lane and replayed. An operation with no rule below goes to `vmap`.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal
from jaxtyping import Array

_ELEMENTWISE = frozenset(
    """abs add add_any and atan2 ceil clamp convert_element_type copy cos div eq exp exp2 expm1 floor ge gt
    integer_pow is_finite le log log1p logistic lt max min mul ne neg not or pow rem rsqrt select_n shift_left
    shift_right_arithmetic sign sin sqrt square stop_gradient sub tanh xor""".split()  # noqa: SIM905
)
_ONE_TO_ONE = ("optimization_barrier", "xla_metadata_value")  # each result is one of the operands
_CALLS = {"jit": "jaxpr", "custom_jvp_call": "call_jaxpr", "custom_vjp_call": "call_jaxpr", "closed_call": "call_jaxpr"}


class _Lanes(NamedTuple):
    """An array with one more axis than the traced program knows of. Any other value is the same in all lanes."""

    array: Array


Values = Sequence[Any]
Flags = tuple[bool, ...]
Known = dict[Any, Any]  # a value for each of a program's names


def _flags(values: Values) -> Flags:
    return tuple(isinstance(each, _Lanes) for each in values)


def _bare(value: Any) -> Any:
    return value.array if isinstance(value, _Lanes) else value


def _spread(value: Any, lanes: int, shape: tuple[int, ...] | None = None) -> Array:
    """With an axis of lanes, and broadcast to `shape`."""
    array, varies = _bare(value), isinstance(value, _Lanes)
    own = jnp.shape(array)[: jnp.ndim(array) - varies]
    shape = own if shape is None else shape
    return lax.broadcast_in_dim(array, (*shape, lanes), (*range(len(own)), *[len(shape)] * varies))


def _as_flagged(values: Values, flags: Flags, lanes: int) -> list[Any]:
    return [_Lanes(_spread(each, lanes)) if flag else each for each, flag in zip(values, flags, strict=True)]


def _carried(body: ClosedJaxpr, before: Flags, carry: Flags, after: Flags = ()) -> Flags:
    """Which of a loop's carried values come to differ between the lanes."""
    while True:
        wider = tuple(map(max, carry, _varying(body, before + carry + after)))
        if wider == carry:
            return carry
        carry = wider


def _split(values: Any, first: int, second: int) -> tuple[Any, Any, Any]:
    return values[:first], values[first : first + second], values[first + second :]


def _while_flags(step: JaxprEqn, flags: Flags) -> tuple[Flags, bool]:
    """Of the carried values, and of the condition."""
    of_test, of_body, carry = _split(flags, step.params["cond_nconsts"], step.params["body_nconsts"])
    carry = _carried(step.params["body_jaxpr"], of_body, carry)
    (ragged,) = _varying(step.params["cond_jaxpr"], of_test + carry)
    return (True,) * len(carry) if ragged else carry, ragged


def _scan_parts(step: JaxprEqn, values: Any) -> tuple[Any, Any, Any]:
    """The constants, the carried values and the rows. Later versions of JAX give their trees in place of counts."""
    if "ft_in" in step.params:
        return _split(values, *map(len, step.params["ft_in"].unpack()[:2]))
    return _split(values, step.params["num_consts"], step.params["num_carry"])


def _scan_flags(step: JaxprEqn, flags: Flags) -> Flags:
    constants, carry, rows = _scan_parts(step, flags)
    carry = _carried(step.params["jaxpr"], constants, carry, rows)
    return carry + _varying(step.params["jaxpr"], constants + carry + rows)[len(carry) :]


@lru_cache(maxsize=512)
def _varying(program: ClosedJaxpr, flags: Flags) -> Flags:
    """Which results differ between the lanes, given which arguments do."""
    varying = {name for name, flag in zip(program.jaxpr.invars, flags, strict=True) if flag}

    def of(names: Sequence[Any]) -> Flags:
        return tuple(not isinstance(each, Literal) and each in varying for each in names)

    for step in program.jaxpr.eqns:
        name, own = step.primitive.name, of(step.invars)
        if name in _CALLS:
            own = _varying(step.params[_CALLS[name]], own)
        elif name in ("while", "scan"):
            own = _scan_flags(step, own) if name == "scan" else _while_flags(step, own)[0]
        elif name not in _ONE_TO_ONE:
            own = (any(own),) * len(step.outvars)
        varying.update(each for each, flag in zip(step.outvars, own, strict=True) if flag)
    return of(program.jaxpr.outvars)


def _while(step: JaxprEqn, values: Values, lanes: int) -> Values:
    of_test, of_body, first = _split(values, step.params["cond_nconsts"], step.params["body_nconsts"])
    flags, ragged = _while_flags(step, _flags(values))

    def going(carry: Values) -> Array:
        return _bare(_replay(step.params["cond_jaxpr"], lanes, *of_test, *carry)[0])

    def advance(carry: Values) -> Values:
        new = _as_flagged(_replay(step.params["body_jaxpr"], lanes, *of_body, *carry), flags, lanes)
        if not ragged:
            return new
        kept = going(carry)
        return jax.tree.map(lambda a, b: lax.select(jnp.broadcast_to(kept, a.shape), a, b), new, carry)

    return lax.while_loop(lambda carry: jnp.any(going(carry)), advance, _as_flagged(first, flags, lanes))


def _scan(step: JaxprEqn, values: Values, lanes: int) -> Values:
    constants, first, rows = _scan_parts(step, values)
    flags, count = _scan_flags(step, _flags(values)), len(first)

    def advance(carry: Values, row: Values) -> tuple[list[Any], Values]:
        found = _as_flagged(_replay(step.params["jaxpr"], lanes, *constants, *carry, *row), flags, lanes)
        return found[:count], found[count:]

    options = {name: step.params[name] for name in ("length", "reverse", "unroll")}
    last, stacked = lax.scan(advance, _as_flagged(first, flags[:count], lanes), rows, **options)
    return [*last, *stacked]


def _corner(step: JaxprEqn, values: Values) -> Values | None:
    """Where an operation cuts or pastes one block, if that is the same place in every lane."""
    name, rank = step.primitive.name, jnp.ndim(_bare(values[0])) - isinstance(values[0], _Lanes)
    if name in ("dynamic_slice", "dynamic_update_slice"):
        return None if not rank or any(_flags(values[-rank:])) else values[-rank:]
    if name not in ("gather", "scatter") or isinstance(values[1], _Lanes) or jnp.ndim(values[1]) != 1:
        return None
    # These are what an inner `vmap` makes of the two above.
    window, _, axes, *_ = step.params["dimension_numbers"]
    if not axes or len(window) != rank or step.params["mode"] is lax.GatherScatterMode.FILL_OR_DROP:
        return None
    return [values[1][axes.index(axis)] if axis in axes else jnp.zeros_like(values[1][0]) for axis in range(rank)]


def _rearranged(step: JaxprEqn, values: Values, lanes: int) -> Array | None:
    """The result of an operation that `vmap` would give the lanes first; None for any other."""
    name, options, array = step.primitive.name, step.params, _bare(values[0])
    shape = getattr(step.outvars[0].aval, "shape", ())
    if name in _ELEMENTWISE:
        return step.primitive.bind(*(_spread(each, lanes, shape) for each in values), **options)
    if name == "broadcast_in_dim":
        return lax.broadcast_in_dim(array, (*shape, lanes), (*options["broadcast_dimensions"], len(shape)))
    if name == "squeeze" or (name == "reshape" and options["dimensions"] is None):
        return array.reshape(*shape, lanes)
    if name == "transpose":
        return lax.transpose(array, (*options["permutation"], len(shape)))
    if name == "concatenate":
        return lax.concatenate([_spread(each, lanes) for each in values], options["dimension"])
    if name == "stack":
        return jnp.stack([_spread(each, lanes) for each in values], options["axis"])
    if name == "reduce_and" and sum(array.shape[axis] > 1 for axis in options["axes"]) > 1:
        # Over several axes at once, XLA takes one flag at a time.
        first, *others = sorted(options["axes"])
        return lax.reduce_and(lax.optimization_barrier(lax.reduce_and(array, (first,))), [each - 1 for each in others])
    if (corner := _corner(step, values)) is None:
        return None
    corner = [*corner, jnp.zeros_like(corner[0])]
    if name in ("dynamic_slice", "gather"):
        return lax.dynamic_slice(array, corner, (*shape, lanes), allow_negative_indices=False)
    whole, piece = (_spread(each, lanes) for each in (values[0], values[2 if name == "scatter" else 1]))
    return lax.dynamic_update_slice(whole, piece, corner, allow_negative_indices=False)


@lru_cache(maxsize=512)
def _as_a_call(program: ClosedJaxpr, lanes: int) -> Callable[..., Values]:
    return jax.jit(partial(_replay, program, lanes))


def _apply(step: JaxprEqn, values: Values, lanes: int) -> Values:
    name, flags = step.primitive.name, _flags(values)

    def bound(*operands: Any) -> Values:
        found = step.primitive.bind(*operands, **step.params)
        return found if step.primitive.multiple_results else [found]

    if name in _CALLS:  # a call may be marked as a kernel, so it stays one
        program = step.params[_CALLS[name]]
        return _as_a_call(program, lanes)(*values) if name == "jit" else _replay(program, lanes, *values)
    if not any(flags):
        return bound(*values)
    if name in _ONE_TO_ONE:
        return [_Lanes(each) if flag else each for each, flag in zip(bound(*map(_bare, values)), flags, strict=True)]
    if name in ("while", "scan"):
        return (_scan if name == "scan" else _while)(step, values, lanes)
    if step.outvars and (array := _rearranged(step, values, lanes)) is not None:
        return [_Lanes(array)]
    batched = jax.vmap(bound, in_axes=tuple(-1 if flag else None for flag in flags), out_axes=-1)
    return list(map(_Lanes, batched(*map(_bare, values))))


def _read(known: Known, names: Sequence[Any]) -> list[Any]:
    return [each.val if isinstance(each, Literal) else known[each] for each in names]


def _run(steps: Sequence[JaxprEqn], lanes: int, known: Known) -> Known:
    for step in steps:
        with step.ctx.manager:
            known.update(zip(step.outvars, _apply(step, _read(known, step.invars), lanes), strict=True))
    return known


def _replay(program: ClosedJaxpr, lanes: int, *arguments: Any) -> Values:
    inner = program.jaxpr
    known = dict(zip((*inner.constvars, *inner.invars), (*program.consts, *arguments), strict=True))
    return _read(_run(inner.eqns, lanes, known), inner.outvars)


def _shared_first(program: Jaxpr) -> tuple[list[JaxprEqn], list[JaxprEqn]]:
    """The operations that no argument reaches, and the rest."""
    reached, shared, rest = set(program.invars), list[JaxprEqn](), list[JaxprEqn]()
    for step in program.eqns:
        if step.effects or any(not isinstance(each, Literal) and each in reached for each in step.invars):
            reached.update(step.outvars)
            rest.append(step)
        else:
            shared.append(step)
    return shared, rest


def _looks_across_lanes(program: Jaxpr) -> bool:
    """equinox, and so diffrax, has operations whose results `vmap` must know to be the same in every lane."""
    names = (step.primitive.name for step in program.eqns)
    if any(name.startswith(("unvmap", "nonbatchable")) for name in names):
        return True
    options = jax.tree.leaves([list(step.params.values()) for step in program.eqns])
    inner = {id(each): each for each in (getattr(each, "jaxpr", each) for each in options) if isinstance(each, Jaxpr)}
    return any(map(_looks_across_lanes, inner.values()))


def in_lanes(function: Callable[[Any], Any], batch: Any, lanes: int | None = None) -> Any:
    """The values of `jax.vmap(function)(batch)`, which are not to be differentiated.

    With `lanes`, which must divide the batch, a loop takes so many at a time.
    """
    leaves = jax.tree.leaves(batch)
    program, shapes = jax.make_jaxpr(function, return_shape=True)(jax.tree.map(lambda each: each[0], batch))
    inner, width = program.jaxpr, lanes or len(leaves[0])
    if _looks_across_lanes(inner):
        return jax.lax.map(function, batch, batch_size=lanes) if lanes else jax.vmap(function)(batch)
    # XLA would leave cheap shared operations in the loop, where each is a kernel to dispatch.
    shared, rest = _shared_first(inner) if lanes else ([], inner.eqns)
    before = _run(shared, width, dict(zip(inner.constvars, program.consts, strict=True)))

    def block(arrays: list[Array]) -> list[Array]:
        own = {name: _Lanes(jnp.moveaxis(each, 0, -1)) for name, each in zip(inner.invars, arrays, strict=True)}
        found = _read(_run(rest, width, before | own), inner.outvars)
        return [jnp.moveaxis(_spread(each, width), -1, 0) for each in found]

    if not lanes:
        return jax.tree.unflatten(jax.tree.structure(shapes), block(leaves))
    found = lax.map(block, [each.reshape(-1, lanes, *each.shape[1:]) for each in leaves])
    return jax.tree.unflatten(jax.tree.structure(shapes), [lax.collapse(each, 0, 2) for each in found])
