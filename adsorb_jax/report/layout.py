"""Paragraphs and tables for a terminal. Everything passes as plain text, never as markup."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, Protocol

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from adsorb_jax.errors import Notice
from adsorb_jax.report.text import printable

_WIDTH_IN_A_FILE = 110


class Names(NamedTuple):
    """How a model's label, a quantity of the model with a label, and a unit are shown."""

    model: Callable[[str], str]
    symbol: Callable[[str, str], str]
    unit: Callable[[str], str]


AS_TYPED = Names(str, lambda _, name: name, str)


class Page(Protocol):
    """Where a result is set out: the terminal, or the report."""

    has_pictures: bool
    names: Names

    def say(self, text: str, style: str = "") -> None: ...

    def title(self, *words: str) -> None: ...

    def equation(self, label: str, text: str) -> None:
        """A title for the model with this label."""

    def warn(self, notices: Iterable[Notice]) -> None: ...

    def table(self, headers: Sequence[str], rows: Iterable[Sequence[str]], words: Sequence[int] = (0,)) -> None:
        """Columns are numbers, set to the right, except those listed in `words`."""


class Terminal:
    has_pictures = False
    names = AS_TYPED

    def __init__(self) -> None:
        self._console = Console(highlight=False)
        if not self._console.is_terminal:
            self._console.width = _WIDTH_IN_A_FILE

    def say(self, text: str, style: str = "") -> None:
        self._console.print(Text(printable(text), style=style), soft_wrap=not self._console.is_terminal)

    def title(self, *words: str) -> None:
        self._console.print()
        self.say(" ".join(words), "bold")

    def equation(self, label: str, text: str) -> None:
        self.title(f"{label}: {text}")

    def warn(self, notices: Iterable[Notice]) -> None:
        for notice in notices:
            self.say(f"Warning: {notice.message}", "yellow")

    def table(self, headers: Sequence[str], rows: Iterable[Sequence[str]], words: Sequence[int] = (0,)) -> None:
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
        for index, header in enumerate(headers):
            table.add_column(Text(printable(header)), justify="left" if index in words else "right", overflow="fold")
        for row in rows:
            table.add_row(*(Text(printable(cell)) for cell in row))
        self._console.print(table)
