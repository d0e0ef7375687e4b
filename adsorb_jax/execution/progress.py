"""How long work tells its caller where it is."""

import weakref
from collections.abc import Callable
from contextvars import ContextVar
from functools import wraps
from typing import Any, ParamSpec, TypeVar

Progress = Callable[[str, int, int], None]  # the task, the steps done, the steps in all
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# A task that begins with one of these has no steps to count: it is news.
COMPILING, EXPECTING, WAITING = "Compiling", "Expecting", "Waiting"
NEWS = COMPILING, EXPECTING, WAITING


def silent(task: str, done: int, total: int) -> None:
    """Report nothing."""


def announce(progress: Progress, news: str) -> None:
    progress(news, 0, 1)
    progress(news, 1, 1)


# Compiling can begin beneath any call, so it finds its listener, and the model's label, here.
listener: ContextVar[Progress] = ContextVar("listener", default=silent)
labels: dict[int, str] = {}


def name_model(model: Any, label: str) -> None:
    if id(model) not in labels:
        weakref.finalize(model, labels.pop, id(model), None)
    labels[id(model)] = label


def tells_of_compiling(verb: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Have the verb's `progress` also hear of what is compiled for it."""

    @wraps(verb)
    def listening(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        progress: Any = options.get("progress", listener.get())
        token = listener.set(progress)
        try:
            return verb(*arguments, **options)
        finally:
            listener.reset(token)

    return listening
