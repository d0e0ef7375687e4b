"""Hooks for MkDocs. Equations become MathML as the site is built, so that it needs no script from elsewhere."""

import html
import re
from typing import Any

from latex2mathml.converter import convert

_EQUATION = re.compile(r'(<(span|div) class="arithmatex">)\\[(\[](.*?)\\[)\]](</\2>)', re.DOTALL)


def on_page_markdown(markdown: str, **_: Any) -> str:
    return markdown.replace("```output\n", "```{ .text .output .no-copy }\n")


def on_page_content(page_html: str, **_: Any) -> str:
    def typeset(found: re.Match[str]) -> str:
        return (
            found[1] + convert(html.unescape(found[3]), display="block" if found[2] == "div" else "inline") + found[4]
        )

    return _EQUATION.sub(typeset, page_html)
