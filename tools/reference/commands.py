"""The page of commands, from the `--help` of each."""

import re
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, field

from .binary import Binary
from .markdown import code, link, paragraph, sentence, table

INTRODUCTION = """
This page lists every command with its options, as `doorward COMMAND --help` does. [The command line](command-line.md)
covers exit codes, JSON output and the secrets that each command needs. The options in the first section work with every
command, except `--version`.
"""
HEADING = re.compile(r"([A-Z][\w ]*):")
# An option, an argument or a subcommand, and the start of its description. The rest is indented further.
ENTRY = re.compile(r"(?: {2}| {6})(\S+(?: \S+)*)(?: {2,}(.*))?")


@dataclass
class Help:
    about: str
    usage: str
    sections: dict[str, dict[str, str]] = field(default_factory=dict)
    """The description of each entry, under headings such as "Options"."""
    epilogue: str = ""
    """What follows the entries, such as examples."""


def parse_help(text: str) -> Help:
    about, _, rest = text.partition("Usage: ")
    usage, _, rest = rest.partition("\n\n")
    parsed = Help(about.strip(), "\n".join(line.strip() for line in usage.splitlines()))
    entries: dict[str, str] = {}
    term = ""
    lines = rest.splitlines()
    for number, line in enumerate(lines):
        heading = HEADING.fullmatch(line)
        following = "".join(lines[number + 1 : number + 2]).lstrip()
        if heading and (heading[1] == "Commands" or following.startswith(("-", "<", "["))):
            entries = parsed.sections.setdefault(heading[1], {})
        elif line and not line.startswith(" "):
            parsed.epilogue = "\n".join(lines[number:]).strip()
            break
        elif entry := ENTRY.fullmatch(line.rstrip()):
            term = entry[1]
            entries[term] = entry[2] or ""
        elif term:
            entries[term] += f"\n{line.strip()}"
    return parsed


def render_description(text: str) -> str:
    """Turns clap's paragraphs, bracketed notes and list of values into sentences for one cell."""
    text = re.sub(r"^- ([\w-]+)(:|$)", r"\n`\1`\2", text, flags=re.MULTILINE)
    text = re.sub(
        r"\[(default|possible values|aliases|alias|env): (.*?)\](?= \[|$)",
        lambda note: f"\n\n{note[1].capitalize()}: {note[2]}",
        text,
        flags=re.MULTILINE,
    )
    # Outside a code span, mdBook would turn the two hyphens of an option into a dash.
    text = re.sub(r"(`[^`]*`)|(?<![\w-])--[a-z][\w-]*", lambda found: found[1] or code(found[0]), text)
    return " ".join(sentence(part) for part in text.split("\n\n") if part.strip())


def render_command(binary: Binary, words: tuple[str, ...], inherited: frozenset[str]) -> Iterator[str]:
    """Renders a command and its subcommands, without the options in `inherited`."""
    parsed = parse_help(binary.run(*words, "--help"))
    name = " ".join(("doorward", *words))
    yield f"{'#' * max(2, len(words) + 1)} {code(name)}"
    for part in parsed.about.split("\n\n"):
        is_example = part.startswith("  ")
        yield f"```text\n{textwrap.dedent(part)}\n```" if is_example else paragraph(render_description(part))
    yield f"```text\n{parsed.usage}\n```"
    subcommands = {word: text for word, text in parsed.sections.pop("Commands", {}).items() if word != "help"}
    rows = [[link(code(word), f"{name} {word}"), render_description(text)] for word, text in subcommands.items()]
    yield table(["Command", "Description"], rows)
    for heading, entries in parsed.sections.items():
        rows = [[code(term), render_description(text)] for term, text in entries.items() if term not in inherited]
        yield table([heading.removesuffix("s"), "Description"], rows)
    if parsed.epilogue:
        yield f"```text\n{parsed.epilogue}\n```"
    if not words:
        inherited = frozenset(term for entries in parsed.sections.values() for term in entries)
    for word in subcommands:
        yield from render_command(binary, (*words, word), inherited)


def render(binary: Binary) -> list[str]:
    return ["# Commands", paragraph(INTRODUCTION), *render_command(binary, (), frozenset())]
