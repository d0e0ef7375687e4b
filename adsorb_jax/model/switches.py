"""Finding where formulas jump or bend, so that a solver can stop there.

Each switch gets a mode, which stands for its side until the solver changes it, and a gap, which is above zero while
that side holds. With the modes inside it fixed, a gap is usually linear in time, and its root is known in advance.
"""

import math
from collections.abc import Collection
from typing import NamedTuple

from adsorb_jax.model.formula import Formula, Node, children, leaves, with_children

_JUMPS, _KINKS = ("step", "above", "floor"), ("min", "max", "abs")
_FRONTS = ("power", "tanh", "cosh", "erf", "erfc", "arctan", "sin", "cos")  # of which a narrow pulse can be made


class Gap(NamedTuple):
    distance: Formula
    mode: int
    move: int  # what crossing adds to a counting mode; zero for one that flips
    is_linear: bool  # in time


def _minus(first: Node, second: Node) -> Node:
    return ("chain", first, ("-", second))


def _margin(condition: Node) -> Node:
    """Above zero where the condition holds."""
    assert isinstance(condition, tuple)
    return condition[1] if condition[0] in _JUMPS else (condition[0], *map(_margin, condition[1:]))


class Switches:
    """The switches of a system's formulas. `moving` names everything that changes in a run, time apart."""

    def __init__(self, moving: Collection[str]) -> None:
        self._moving = set(moving)
        self._known: dict[Node, str] = {}
        self.gaps: list[Gap] = []
        self.starts: list[Formula] = []  # of the modes

    @property
    def modes(self) -> tuple[str, ...]:
        return tuple(f"mode {place}" for place in range(len(self.starts)))

    def _degree(self, node: Node) -> int:
        """In time, with 2 for anything that is not linear."""
        if not isinstance(node, tuple):
            return 1 if node == "time" else 2 * (node in self._moving)
        degrees = list(map(self._degree, children(node)))
        if node[0] == "chain" and node[2][0] in "*/":
            divides = any(symbol == "/" and degree for (symbol, _), degree in zip(node[2:], degrees[1:], strict=True))
            return 2 if divides else min(sum(degrees), 2)
        return max(degrees) if node[0] in ("chain", "negative", "where") else 2 * any(degrees)

    def _add(self, argument: Node, start: Node, counts: bool) -> str:
        place, is_linear = len(self.starts), self._degree(argument) < 2
        name = f"mode {place}"
        self.starts.append(Formula.of(start))
        if counts:
            sides = {1: _minus(("chain", name, ("+", 1.0)), argument), -1: _minus(argument, name)}
        else:
            sides = {0: ("where", name, argument, ("negative", argument))}
        self.gaps += [Gap(Formula.of(each), place, move, is_linear) for move, each in sides.items()]
        return name

    def _mode(self, operation: str, argument: Node, plain: Node) -> str:
        if (operation, argument) not in self._known:
            self._known[operation, argument] = self._add(argument, (operation, plain), operation == "floor")
        return self._known[operation, argument]

    def _mark(self, operation: str, plain: Node, fixed: Node, within: bool) -> None:
        """Stop where a difference such as time - t0 passes zero in a curve, since a narrow peak would be there."""
        if not isinstance(fixed, tuple) or not isinstance(plain, tuple) or self._degree(fixed) != 1:
            if within and operation in ("sin", "cos") and fixed == "time":
                self._quarter_turns(plain, fixed)
        elif operation in ("sin", "cos"):
            if within:
                self._quarter_turns(plain, fixed)
        elif any(isinstance(each, tuple) and each[0] == "chain" and each[2][0] in "+-" for each in _parts(fixed)):
            self._mode("step", fixed, plain)

    def _quarter_turns(self, plain: Node, fixed: Node) -> None:
        """Between them a wave crosses a threshold once at most."""
        self._mode("floor", *(("chain", each, ("/", math.pi / 2)) for each in (fixed, plain)))

    def _visit(self, node: Node, within: bool = False, divides: bool = False) -> tuple[Node, Node]:
        """With every switch fixed by its mode, and with only those that jump. It may be `within` a switch."""
        if not isinstance(node, tuple):
            return node, node
        operation, plain = node[0], children(node)
        symbols = ["", *(each[0] for each in node[2:])] if operation == "chain" else [""] * len(plain)
        inside = within or operation in (*_JUMPS, *_KINKS)
        pairs = [
            self._visit(each, inside, divides or symbol == "/") for each, symbol in zip(plain, symbols, strict=True)
        ]
        fixed, smooth = ([pair[side] for pair in pairs] for side in (0, 1))
        whole, kept = with_children(node, fixed), with_children(node, smooth)
        if not self._degree(whole):
            return whole, kept
        if operation in _JUMPS:
            return (mode := self._mode(operation, fixed[0], plain[0])), mode
        if operation in _KINKS:
            # A kink in the states is left to the error control, as a reactant that runs out may sit on it.
            if "time" not in leaves(whole):
                return whole, kept
            first, second = fixed if operation != "abs" else (fixed[0], ("negative", fixed[0]))
            argument, as_written = (each[0] if operation == "abs" else _minus(*each) for each in (fixed, plain))
            mode = self._mode("step", argument, as_written)
            return ("where", mode, *((second, first) if operation == "min" else (first, second))), kept
        if operation == "where" and self._moving & set(leaves(plain[0])):
            # A step may overshoot the switch, to where this side has no value.
            return whole, ("fallback", kept, node)
        is_square = "*" in symbols and list(map(self._degree, fixed)).count(1) > 1
        if self._degree(whole) == 2 and (operation in _FRONTS or is_square or (operation == "exp" and divides)):
            for each, own in zip(plain, fixed, strict=True):
                self._mark(operation, each, own, within)
        return whole, kept

    def held(self, formula: Formula) -> Formula:
        """The formula with a mode in place of each jump."""
        return Formula.of(self._visit(formula.tree)[1], formula.text)

    def watch(self, condition: Formula) -> int:
        """The place of a new gap, whose mode is 1 while the condition holds. Before a run, none does."""
        self._add(self._visit(_margin(condition.tree), True)[0], 0.0, False)
        return len(self.gaps) - 1


def _parts(node: Node) -> list[Node]:
    """The node, and those in it that hold time."""
    inner = children(node) if isinstance(node, tuple) else []
    return [node, *(part for each in inner if "time" in leaves(each) for part in _parts(each))]
