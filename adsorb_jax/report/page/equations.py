"""Equations as MathML, which a browser sets with no script.

Libraries convert from LaTeX, but these are the plain formulas that models and users write, with spaces for products.
"""

import html
import re

from adsorb_jax.results.names import SUBSCRIPT, symbol

_TOKEN = re.compile(r"\s*((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?: K\b)?|[^\W\d]\w*|\*\*|\S)")
_BETWEEN = re.compile(r"; | \| |, with |, (?=\w+ = )")
_LONGEST, _DEEPEST = 400, 12


class _UnreadableError(ValueError):
    pass


def _fenced(inner: str) -> str:
    tall = "true" if "<mfrac>" in inner else "false"
    return f'<mrow><mo stretchy="{tall}">(</mo>{inner}<mo stretchy="{tall}">)</mo></mrow>'


def _unfenced(text: str, is_fenced: bool) -> str:
    return f"<mrow>{text.partition('</mo>')[2].rpartition('<mo ')[0] if is_fenced else text}</mrow>"


class _Setter:
    def __init__(self, label: str, text: str) -> None:
        found = list(_TOKEN.finditer(text))
        self.label, self.at, self.depth = label, 0, 0
        self.words, self.spaced = [*(e[1] for e in found), ""], [*(e[0] != e[1] for e in found), False]

    def take(self, *words: str) -> str:
        if self.words[self.at] not in words:
            return ""
        self.at += 1
        return self.words[self.at - 1]

    def whole(self) -> str:
        text = self.sum()
        while self.take("="):
            text += f"<mo>=</mo>{self.sum()}"
        if self.words[self.at]:
            raise _UnreadableError
        return text

    def sum(self) -> str:
        text = '<mo form="prefix" lspace="0" rspace="0">−</mo>' * bool(self.take("-")) + self.product()
        while sign := self.take("+", "-"):
            text += f"<mo>{sign.replace('-', '−')}</mo>{self.product()}"
        return text

    @property
    def _continues(self) -> bool:
        return self.words[self.at] == "(" or self.words[self.at][:1].isalnum()

    def product(self) -> str:
        text, is_fenced = self.power()
        while True:
            is_loose = self.spaced[self.at]
            if self.take("/"):
                text = f"<mfrac>{_unfenced(text, is_fenced)}{_unfenced(*self.power())}</mfrac>"
                if is_loose and self._continues:  # a / b c could mean either
                    raise _UnreadableError
            elif self.take("*") or self._continues:
                is_number = self.words[self.at][:1] in "0123456789."
                text += ("<mo>·</mo>" if is_number else '<mspace width="0.2em"></mspace>') + self.power()[0]
            else:
                return text
            is_fenced = False

    def power(self) -> tuple[str, bool]:
        """With whether it is one pair of brackets, which a fraction or an exponent does without."""
        self.depth += 1
        if self.depth > _DEEPEST:
            raise _UnreadableError
        text, is_fenced = self.atom()
        if self.take("^", "**"):
            sign = "<mo>−</mo>" * bool(self.take("-"))
            exponent, bare = self.power()
            text, is_fenced = (
                f"<msup><mrow>{text}</mrow><mrow>{sign}{_unfenced(exponent, bare and not sign)}</mrow></msup>",
                False,
            )
        self.depth -= 1
        return text, is_fenced

    def _bracketed(self) -> str:
        inner = self.sum()
        while self.take(","):
            inner += f"<mo>,</mo>{self.sum()}"
        if not self.take(")"):
            raise _UnreadableError
        return inner

    def atom(self) -> tuple[str, bool]:
        if self.take("("):
            return _fenced(self._bracketed()), True
        word = self.take(self.words[self.at]) if self.words[self.at] else ""
        if not (word[:1].isalnum() or word[:1] in (".", "_")) or not word:
            raise _UnreadableError
        if word[0] in "0123456789.":
            return f"<mn>{word}</mn>", False
        shown = html.escape(symbol(self.label, word))
        head, *rest = SUBSCRIPT.split(shown)
        name = f"<msub><mi>{head}</mi><mtext>{rest[0]}</mtext></msub>" if rest else f"<mi>{head}</mi>"
        if not self.spaced[self.at] and self.take("("):
            inner = self._bracketed()
            return f"<msqrt>{inner}</msqrt>" if word == "sqrt" else name + _fenced(inner), False
        return name, False


def typeset(label: str, equation: str) -> str:
    """HTML for the equation of the model with this label. A part that is no plain formula stays text."""
    parts = []
    for part in _BETWEEN.split(equation):
        try:
            if (
                len(part) > _LONGEST
                or re.search(r"\b(for|with|in|of|and|by|the|from|at|on)\b", part)
                or "=" not in part
            ):
                raise _UnreadableError
            parts.append(f'<math displaystyle="true"><mrow>{_Setter(label, part).whole()}</mrow></math>')
        except _UnreadableError:
            parts.append(f"<span>{html.escape(part)}</span>")
    return "".join(parts)
