"""Writes Markdown that GitHub and mdBook render alike."""

import re
import textwrap
from collections.abc import Iterable, Sequence

WIDTH = 120


def escape(text: str) -> str:
    """Puts text on one line, and keeps its `<` and `*` outside code spans from being read as markup."""
    parts = re.split(r"(`[^`]*`)", " ".join(text.split()))
    return "".join(part if part.startswith("`") else re.sub(r"[<*]", r"\\\g<0>", part) for part in parts)


def sentence(text: str) -> str:
    """Escapes text, and ends it with a full stop, which clap and some doc comments leave out."""
    text = escape(text)
    return f"{text}." if text and not text.endswith((".", "?", ":")) else text


def paragraph(text: str) -> str:
    return textwrap.fill(" ".join(text.split()), WIDTH, break_long_words=False, break_on_hyphens=False)


def code(text: object) -> str:
    return f"`{text}`"


def either(choices: Iterable[str]) -> str:
    """Returns "a, b or c"."""
    *others, last = dict.fromkeys(choices)
    return f"{', '.join(others)} or {last}" if others else last


def link(text: str, heading: str) -> str:
    """Links to a heading on the same page."""
    anchor = re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-")
    return f"[{text}](#{anchor})"


def table(head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Returns nothing if there are no rows."""

    def line(cells: Sequence[str]) -> str:
        return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"

    body = [line(row) for row in rows]
    return "\n".join([line(head), "|" + "---|" * len(head), *body]) if body else ""
