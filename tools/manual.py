"""Run the manual's Python, and write what it prints beneath each block: python -m tools.manual [PAGE ...].

A worked example's page is first made from its script, and gets the pictures that the script saves.
"""

import contextlib
import io
import re
import shutil
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
SCRIPTS = sorted(ROOT.glob("docs/examples/*.py"))

_BLOCK = re.compile(r"```python\n(.*?)```\n(?:\n```output\n(.*?)```\n)?", re.DOTALL)


def pages() -> list[Path]:
    return [
        each
        for each in (ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")))
        if "```python" in each.read_text("utf-8")
    ]


def page_of(script: Path) -> str:
    """A script in Jupytext's percent format as Markdown, with no output yet."""
    parts = []
    for kind, cell in re.findall(
        r"^# %%( \[markdown\])?\n(.*?)(?=^# %%|\Z)", script.read_text("utf-8"), re.DOTALL | re.MULTILINE
    ):
        parts.append(
            re.sub(r"^# ?", "", cell.strip(), flags=re.MULTILINE) if kind else f"```python\n{cell.strip()}\n```"
        )
    parts.append(
        f"This page is the script [{script.name}]({script.name}), which Jupytext and VS Code open as a notebook."
    )
    return "\n\n".join(parts) + "\n"


def shown(text: str) -> list[str]:
    """The output beneath each block."""
    return [output for _, output in _BLOCK.findall(text)]


def printed(text: str) -> list[str]:
    """What each block prints when they are run in turn, in the current folder."""
    names, found = {"__name__": "manual"}, []
    for code, _ in _BLOCK.findall(text):
        with contextlib.redirect_stdout(io.StringIO()) as output:
            exec(code, names)
        found.append(output.getvalue())
    return found


def with_outputs(text: str, outputs: list[str]) -> str:
    rest = iter(outputs)

    def block(found: re.Match[str]) -> str:
        return f"```python\n{found[1]}```\n" + (f"\n```output\n{output}```\n" if (output := next(rest)) else "")

    return _BLOCK.sub(block, text)


def main() -> None:
    scripts = {each.with_suffix(".md"): each for each in SCRIPTS}
    for page in [Path(each).resolve() for each in sys.argv[1:]] or dict.fromkeys([*scripts, *pages()]):
        text = page_of(scripts[page]) if page in scripts else page.read_text("utf-8")
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            page.write_text(with_outputs(text, printed(text)), "utf-8")
            for picture in Path(folder).glob("*.png"):
                shutil.copy(picture, page.parent)


if __name__ == "__main__":
    main()
