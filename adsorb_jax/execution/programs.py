"""Compiling pure functions: once, in the background, and with as much effort as the job repays."""

import dataclasses
import enum
import hashlib
import threading
from collections import deque
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, Generic, TypeVar

import jax
import numpy as np
from jax.extend.core import Literal

from adsorb_jax.errors import InputError
from adsorb_jax.execution import cache as disk
from adsorb_jax.execution import devices, progress
from adsorb_jax.execution.devices import Place
from adsorb_jax.numerics.arrays import require_double_precision
from adsorb_jax.numerics.kernels import for_cards, for_wide_work

Result = TypeVar("Result")

# XLA compiles without Python's lock, so one program compiles or loads while the next is traced.
_BACKGROUND = ThreadPoolExecutor(max_workers=2, thread_name_prefix="adsorb-jax-compile")

# Linux allows a process 65,530 memory mappings, and a program takes hundreds. XLA crashes when they run out.
_MOST_MAPPINGS, _FEWEST_KEPT = 30_000, 48
_HELD: deque[tuple[dict[Hashable, Any], Hashable]] = deque()  # each program's place, oldest first
_RELEASING = threading.Lock()


class Effort(enum.Enum):
    """On a CPU, `QUICK` compiles about six times sooner than `THOROUGH`, and runs about four times slower.

    For adaptive steps, `MODERATE` compiles twice as soon and runs at most half as slow again.
    """

    QUICK = "quick"
    MODERATE = "moderate"
    THOROUGH = "thorough"


_CPU_OPTIONS: dict[Effort, dict[str, Any]] = {
    Effort.QUICK: {
        "xla_backend_optimization_level": 0,
        "xla_cpu_use_fusion_emitters": False,
        "xla_cpu_parallel_codegen_split_count": 1,
    },
    # The first pass splits loops too short to repay a thread; the second removes optimisation barriers.
    Effort.THOROUGH: {
        "xla_disable_hlo_passes": "cpu-parallel-task-assigner,cse_barrier_expander",
        "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
        "xla_cpu_prefer_vector_width": 512,
    },
}
_CPU_OPTIONS[Effort.MODERATE] = {
    **_CPU_OPTIONS[Effort.THOROUGH],
    **_CPU_OPTIONS[Effort.QUICK],
    "xla_backend_optimization_level": 1,
    "xla_llvm_disable_expensive_passes": True,
}


def _compile_with(lowered: jax.stages.Lowered, options: dict[str, Any]) -> jax.stages.Compiled:
    """XLA's options come and go between releases. One that it refuses by name must not cost the others."""
    try:
        return lowered.compile(options or None)
    except jax.errors.JaxRuntimeError as error:
        if not options:
            raise
        others = {name: each for name, each in options.items() if name not in str(error)}
        return _compile_with(lowered, others if len(others) < len(options) else {})


def _make_room() -> None:
    """Let go of the older programs in a long session. The disk cache brings back any that is needed again."""
    with _RELEASING, suppress(OSError):
        if len(_HELD) > _FEWEST_KEPT and Path("/proc/self/maps").read_bytes().count(b"\n") > _MOST_MAPPINGS:
            while len(_HELD) > _FEWEST_KEPT:
                programs, key = _HELD.popleft()
                del programs[key]


def _plain(value: Any) -> bool:
    """Whether static data is fully told by its repr. equinox marks unset fields with `Missing`."""
    if isinstance(value, tuple | list):
        return all(map(_plain, value))
    if dataclasses.is_dataclass(value) and type(value).__module__.partition(".")[0] in disk.PACKAGES:
        return all(_plain(getattr(value, each.name)) for each in dataclasses.fields(value) if each.repr)
    return value is None or type(value) in (str, int, float, bool) or repr(value) == "Missing"


def _describe(structure: Any) -> str | None:
    """A pytree's structure as text, or None if it holds code or data from outside this package."""
    if structure.node_data() is None:
        return "*"
    kind, static = structure.node_data()
    parts = [_describe(child) for child in structure.children()]
    if kind.__module__.partition(".")[0] not in (*disk.PACKAGES, "builtins") or None in parts or not _plain(static):
        return None
    return f"{kind.__module__}.{kind.__qualname__}{static!r}{parts}"


def _constants(traced: Any) -> Iterator[str]:
    """A digest of every array that a traced program holds, at any depth. Its lowered text omits large ones."""
    inner = getattr(traced, "jaxpr", traced)
    operands = [each for step in inner.eqns for each in step.invars] + list(inner.outvars)
    for each in (*getattr(traced, "consts", ()), *(each.val for each in operands if isinstance(each, Literal))):
        if np.ndim(each) or isinstance(each, jax.Array):
            is_key = isinstance(each, jax.Array) and jax.numpy.issubdtype(each.dtype, jax.dtypes.prng_key)
            yield hashlib.sha256(np.asarray(jax.random.key_data(each) if is_key else each).tobytes()).hexdigest()
    for option in jax.tree.leaves([list(step.params.values()) for step in inner.eqns]):
        if hasattr(getattr(option, "jaxpr", option), "eqns"):
            yield from _constants(option)


def _task(arguments: Any) -> str:
    known = jax.tree.leaves(arguments, is_leaf=lambda each: id(each) in progress.labels)
    names = dict.fromkeys(progress.labels[id(each)] for each in known if id(each) in progress.labels)
    return f"{progress.COMPILING} {', '.join(names) or 'the criterion'}"


def is_from_a_callback(error: Exception) -> bool:
    """Whether a model raised it as it ran, as diffrax does when it gives up."""
    return "callback" in str(error).lower()


def _run(compiled: jax.stages.Compiled, *leaves: Any) -> Any:
    try:
        return compiled(*leaves)
    except (jax.errors.JaxRuntimeError, ValueError) as error:
        if not is_from_a_callback(error):
            raise
        raise InputError(
            "The model's function raised an error as it ran, which stops a whole batch of solves. Have it return "
            "NaN instead: pass throw=False to diffrax, optimistix or lineax."
        ) from error


def _bound_for(place: Place, structure: Any, leaves: list[Any]) -> list[Any]:
    """What to trace with, so that the program is compiled for this place."""
    if len(place.devices) == 1 and not devices.cards():
        return leaves
    whole = len(leaves) - structure.children()[-1].num_leaves
    return [
        jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=place.sharding(split=index >= whole))
        for index, leaf in enumerate(leaves)
    ]


@dataclasses.dataclass
class _Compilation:
    compiled: Future[jax.stages.Compiled]
    task: str | None  # until its end has been reported

    def wait(self) -> jax.stages.Compiled:
        compiled = self.compiled.result()
        if task := self.task:
            self.task = None
            progress.listener.get()(task, 1, 1)
        return compiled


class Program(Generic[Result]):
    """A function of positional pytrees, compiled for each structure and shape that it meets.

    Without a `place` of its own, it runs where small work does.
    """

    def __init__(self, function: Callable[..., Result], effort: Effort, place: Place | None = None) -> None:
        self._function, self._effort, self._place = function, effort, place
        self._building = threading.RLock()
        self._compiled: dict[Hashable, _Compilation] = {}

    def _compile(self, key: str, lowered: jax.stages.Lowered, place: Place) -> jax.stages.Compiled:
        compiled = _compile_with(lowered, _CPU_OPTIONS[self._effort] if place.devices[0].platform == "cpu" else {})
        disk.save(key, compiled)
        return compiled

    def _build(self, structure: Any, leaves: list[Any], shapes: Hashable, place: Place, task: str) -> _Compilation:
        def flat(*leaves: Any) -> Result:
            return place.shared_out(self._function, *structure.unflatten(leaves))

        def trace() -> tuple[Any, jax.stages.Lowered]:
            with for_cards(place.on_cards), for_wide_work(self._effort is Effort.THOROUGH):
                traced = jax.jit(flat).trace(*_bound_for(place, structure, leaves))
                return traced, traced.lower()

        def key_of(identity: str) -> str:
            return repr((self._function.__module__, flat.__name__, self._effort, place.identity, shapes, identity))

        def stored(key: str) -> Future[jax.stages.Compiled]:
            return _BACKGROUND.submit(lambda: disk.load(key, place.devices) or self._compile(key, trace()[1], place))

        flat.__name__ = self._function.__name__
        if (identity := _describe(structure)) and disk.holds(key_of(identity)):
            return _Compilation(stored(key_of(identity)), None)
        progress.listener.get()(task, 0, 1)
        traced, lowered = trace()
        # Only the traced program and its constants show what another package's model computes today.
        constants = [] if identity else list(_constants(traced.jaxpr))
        key = key_of(identity or repr((lowered.as_text(), constants)))
        compiled = stored(key) if disk.holds(key) else _BACKGROUND.submit(self._compile, key, lowered, place)
        return _Compilation(compiled, task)

    def _lookup(self, arguments: Any) -> tuple[_Compilation, list[Any]]:
        require_double_precision()
        found, structure = jax.tree.flatten(arguments)
        # Beside a card, one of JAX's arrays may be tied to another device than this program's.
        usable = np.ndarray | jax.Array if self._place or not devices.cards() else np.ndarray
        leaves = [leaf if isinstance(leaf, usable) else np.asarray(leaf) for leaf in found]
        shapes, place = tuple((leaf.shape, leaf.dtype) for leaf in leaves), self._place or devices.place(wide=False)
        with self._building:  # or each thread would compile its own
            if (compilation := self._compiled.get(key := (structure, shapes, place))) is None:
                _make_room()
                compilation = self._compiled[key] = self._build(structure, leaves, shapes, place, _task(arguments))
                _HELD.append((self._compiled, key))
        return compilation, leaves

    def prepare(self, *arguments: Any) -> None:
        """Start compiling for arguments like these, without waiting."""
        self._lookup(arguments)

    def compiled(self, *arguments: Any) -> jax.stages.Compiled:
        """For arguments like these. It takes their leaves."""
        return self._lookup(arguments)[0].wait()

    def given(self, *arguments: Any, resident: bool = False) -> Callable[[Any], Result]:
        """The program as a function of its last argument, which is like the one given. Calls of this cost less.

        If the others are `resident`, they are sent to the program's own place once, and not at every call.
        """
        compilation, leaves = self._lookup(arguments)
        others = leaves[: len(leaves) - len(jax.tree.leaves(arguments[-1]))]
        if not (resident and self._place):
            return partial(compilation.wait(), *others)
        # Even a transfer that has nothing to move costs more than a small chunk does.
        sharding = self._place.sharding(split=False)
        compiled = compilation.wait()
        placed = [e if getattr(e, "sharding", None) == sharding else jax.device_put(e, sharding) for e in others]
        return lambda last: _run(compiled, *placed, *jax.tree.leaves(last))

    def __call__(self, *arguments: Any) -> Result:
        compilation, leaves = self._lookup(arguments)
        found: Result = _run(compilation.wait(), *leaves)
        return found


_PROGRAMS: dict[Hashable, Program[Any]] = {}


def program(function: Callable[..., Result], effort: Effort, place: Place | None = None) -> Program[Result]:
    """The one `Program`, whatever thread asks, of a function that this package defines at module level."""
    key = function, effort, place
    return _PROGRAMS.get(key) or _PROGRAMS.setdefault(key, Program(function, effort, place))
