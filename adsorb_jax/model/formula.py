"""Arithmetic typed by users: parsed into a tree, never executed.

Python's `ast` is not used because chemists' names include its keywords (`yield`, `lambda`), `^`
must bind as a power, and a header with spaces has to be quotable.
"""

import importlib
import math
import operator
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial, reduce
from itertools import islice
from types import ModuleType
from typing import Any, NoReturn

from adsorb_jax.errors import InputError, suggest

MAX_LENGTH = 2000
MAX_DEPTH = 50
_MOST_TERMS = 20_000

_FUNCTIONS = {
    **{name: name for name in ("exp", "expm1", "log", "log10", "log2", "log1p", "sqrt", "abs")},
    **{name: name for name in ("sin", "cos", "tan", "arcsin", "arccos", "arctan", "sinh", "cosh", "tanh")},
    **{name: name for name in ("erf", "erfc", "step", "floor", "where")},
    "ln": "log",
    "atan": "arctan",
    "min": "min",
    "max": "max",
}
_OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>[^\W\d]\w*)|`(?P<quoted>[^`]+)`"
    r"|(?P<symbol>\*\*|[<>]=?|[-+*/^(),≤≥])|(?P<other>\S)"
)
_COMPARISONS = ("<", "<=", "≤", ">", ">=", "≥")

# A number, a name, or (operation, operands...). A sum or product is one node, so depth stays small.
# A comparison is `step` or, if it is strict, `above`, of a difference. Like `min` and `max` of them, it is 1 or 0.
Node = float | str | tuple[Any, ...]


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = [(t.lastgroup, t[t.lastgroup or 0], t.start()) for t in _TOKEN.finditer(text)]
        self.tokens.append(("end", "", len(text)))
        self.index = 0
        self.names: dict[str, None] = {}

    def fail(self, problem: str, back: int = 0) -> NoReturn:
        position = self.tokens[self.index - back][2] + 1
        raise InputError(f"In the formula '{self.text}', at character {position}: {problem}")

    def take(self, *symbols: str) -> str | None:
        kind, word, _ = self.tokens[self.index]
        if kind != "symbol" or word not in symbols:
            return None
        self.index += 1
        return word

    def whole(self, tree: Node) -> Node:
        kind, word, _ = self.tokens[self.index]
        if kind != "end":
            remedy = "Write one side only, or one less the other." if word == "=" else "Join terms with + - * / or ^."
            self.fail(f"unexpected '{word}'. {remedy}")
        return tree

    def condition(self, depth: int, joint: str = "or") -> Node:
        def operand() -> Node:
            return self.condition(depth, "and") if joint == "or" else self.comparison(depth)

        tree = operand()
        while self.tokens[self.index][:2] == ("name", joint):
            self.index += 1
            tree = ("max" if joint == "or" else "min", tree, operand())
        return tree

    def comparison(self, depth: int) -> Node:
        left, tests = self.chain(depth, "+-"), list[Node]()
        while sign := self.take(*_COMPARISONS):
            right = self.chain(depth, "+-")
            low, high = (left, right) if sign[0] in "<≤" else (right, left)
            tests.append(("above" if sign in "<>" else "step", ("chain", high, ("-", low))))
            left = right
        if not tests:
            self.fail("expected a comparison with <, <=, > or >=, as in c <= 0.5.")
        return reduce(lambda first, second: ("min", first, second), tests)

    def chain(self, depth: int, symbols: str) -> Node:
        def operand() -> Node:
            return self.chain(depth, "*/") if symbols == "+-" else self.signed(depth)

        first, rest = operand(), []
        while symbol := self.take(*symbols):
            rest.append((symbol, operand()))
        return ("chain", first, *rest) if rest else first

    def signed(self, depth: int) -> Node:
        if depth > MAX_DEPTH:
            self.fail(f"it is nested more than {MAX_DEPTH} deep. Simplify it.")
        if sign := self.take("+", "-"):
            operand = self.signed(depth + 1)
            return ("negative", operand) if sign == "-" else operand
        base = self.atom(depth)
        return ("power", base, self.signed(depth + 1)) if self.take("^", "**") else base

    def atom(self, depth: int) -> Node:
        if self.take("("):
            return self.bracketed(depth)
        kind, word, _ = self.tokens[self.index]
        if kind not in ("number", "name", "quoted"):
            self.fail(f"expected a number, a name or '(', found {repr(word) if word else 'the end'}.")
        self.index += 1
        if kind == "number":
            if not math.isfinite(float(word)):
                self.fail(f"{word} is too large a number.", back=1)
            return float(word)
        if kind == "name" and self.take("("):
            if word not in _FUNCTIONS:
                self.fail(f"'{word}' is not a known function. {suggest(word, _FUNCTIONS)}", back=2)
            operands = []
            if word == "where":
                for operand in (self.condition, partial(self.chain, symbols="+-")):
                    operands.append(operand(depth + 1))
                    if not self.take(","):
                        self.fail("where takes a comparison and two values, as in where(time < 5, a, b).")
            if word in ("min", "max"):
                operands.append(self.chain(depth + 1, "+-"))
                if not self.take(","):
                    self.fail(f"{word} takes two values, as in {word}(x, 0).")
            return (_FUNCTIONS[word], *operands, self.bracketed(depth))
        if kind == "name" and word == "pi":
            return math.pi
        self.names[word] = None
        return word

    def bracketed(self, depth: int) -> Node:
        inner = self.chain(depth + 1, "+-")
        if not self.take(")"):
            self.fail("expected ')'.")
        return inner


def with_named_numbers(text: str, numbers: dict[str, float]) -> str:
    """The formula with a name in place of each number that is not a whole one. They are added to `numbers`."""

    def named(token: re.Match[str]) -> str:
        if token.lastgroup != "number" or token[0].isdecimal():
            return token[0]
        numbers[name := f"number {len(numbers)}"] = float(token[0])
        return f"`{name}`"

    return _TOKEN.sub(named, text)


def children(node: tuple[Any, ...]) -> list[Node]:
    return [node[1], *(each for _, each in node[2:])] if node[0] == "chain" else list(node[1:])


def with_children(node: tuple[Any, ...], new: Sequence[Node]) -> Node:
    if node[0] != "chain":
        return (node[0], *new)
    return ("chain", new[0], *((symbol, each) for (symbol, _), each in zip(node[2:], new[1:], strict=True)))


def leaves(node: Node) -> Iterator[Node]:
    if isinstance(node, tuple):
        for each in children(node):
            yield from leaves(each)
    else:
        yield node


def _error_function(library: ModuleType, name: str) -> Any:
    return getattr(
        importlib.import_module("scipy.special" if library.__name__ == "numpy" else "jax.scipy.special"), name
    )


def _apply(library: ModuleType, operation: str, first: Any, second: Any = None, third: Any = None) -> Any:
    """Written so that derivatives, by JAX or by a complex step, are finite and right."""
    if operation in ("step", "above"):
        real = library.real(first)
        return library.where(library.isnan(real), library.nan, 1.0 * (real >= 0 if operation == "step" else real > 0))
    if operation == "where":
        return library.where(first == 1, second, library.where(first == 0, third, library.nan))
    if operation == "fallback":  # not in the language: the first value, unless there is none
        return library.where(library.isnan(first), second, first)
    if operation == "floor":
        return library.floor(library.real(first))
    if operation in ("erf", "erfc"):
        return _error_function(library, operation)(first)
    if operation in ("power", "sqrt"):
        # A fractional power has an infinite slope at zero, which would spoil derivatives that do not pass through it.
        exponent, zero = 0.5 if second is None else second, first == 0
        safe = library.where(zero, 1.0, first)
        at_zero = library.where(exponent == 1, first, library.where(exponent == 0, 1.0, 0.0))
        at_zero = library.where(library.real(exponent) < 0, library.inf, at_zero)
        return library.where(zero, at_zero, library.sqrt(safe) if second is None else library.power(safe, exponent))
    if operation == "abs":
        return library.where(library.real(first) < 0, -first, first)
    if operation in ("min", "max"):
        gap = library.real(first - second) * (1 if operation == "max" else -1)
        return library.where(gap > 0, first, library.where(gap <= 0, second, library.nan))
    return getattr(library, operation)(first)


@dataclass(frozen=True)
class Formula:
    """A parsed formula, which NumPy or `jax.numpy` can evaluate."""

    text: str
    names: tuple[str, ...]
    tree: Node

    @staticmethod
    @lru_cache(maxsize=1024)
    def parse(text: str, is_condition: bool = False) -> "Formula":
        if len(text) > MAX_LENGTH:
            raise InputError(f"The formula '{text[:30]}…' is over {MAX_LENGTH} characters long. Shorten it.")
        parser = _Parser(text)
        tree = parser.whole(parser.condition(0) if is_condition else parser.chain(0, "+-"))
        return Formula(text, tuple(parser.names), tree)

    @staticmethod
    def of(tree: Node, text: str = "") -> "Formula":
        return Formula(text, tuple(dict.fromkeys(each for each in leaves(tree) if isinstance(each, str))), tree)

    def substituted(self, others: Mapping[str, "Formula"]) -> "Formula":
        """With each of these formulas in place of its name."""

        def visit(node: Node) -> Node:
            if isinstance(node, tuple):
                return with_children(node, list(map(visit, children(node))))
            return others[node].tree if isinstance(node, str) and node in others else node

        if not others.keys() & set(self.names):
            return self
        tree = visit(self.tree)
        if next(islice(leaves(tree), _MOST_TERMS, None), None) is not None:
            raise InputError(
                f"With its definitions written out, '{self.text}' has over {_MOST_TERMS:,} terms. Simplify it."
            )
        return Formula.of(tree, self.text)

    def given(self, values: Mapping[str, Any], library: ModuleType) -> "Formula":
        """What is left once every part that `values` settle has been worked out."""

        def settled(node: Node) -> bool:
            if isinstance(node, tuple):
                return all(settled(each) for each in children(node))
            return not isinstance(node, str) or node in values

        def fold(node: Node) -> Any:
            if settled(node):
                return node if isinstance(node, float) else Formula("", (), node).evaluate(values, library)
            if not isinstance(node, tuple):
                return node
            if node[0] != "chain":
                return (node[0], *map(fold, node[1:]))
            lead = max(next(index for index, each in enumerate(children(node)) if not settled(each)), 1)
            first = fold(node[: lead + 1] if lead > 1 else node[1])
            return ("chain", first, *((symbol, fold(each)) for symbol, each in node[lead + 1 :]))

        return Formula(self.text, tuple(name for name in self.names if name not in values), fold(self.tree))

    def evaluate(self, values: Mapping[str, Any], library: ModuleType) -> Any:
        def visit(node: Node) -> Any:
            if isinstance(node, float):
                return library.float64(node)
            if not isinstance(node, tuple):
                return values[node] if isinstance(node, str) else node
            operation, *operands = node
            if operation == "power" and isinstance(operands[1], float) and operands[1] in range(1, 10):
                return visit(operands[0]) ** int(operands[1])
            if operation != "chain":
                return _apply(library, operation, *map(visit, operands))
            result = visit(operands[0])
            for symbol, operand in operands[1:]:
                result = _OPERATORS[symbol](result, visit(operand))
            return result

        return visit(self.tree)
