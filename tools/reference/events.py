"""The page of audit events, from the doc comments in the call of the `events!` macro."""

import re

from .markdown import code, paragraph, sentence, table

SOURCE = "store/events.rs"
INTRODUCTION = """
Each entry in the [audit trail](audit-trail.md) has one of these events in its `event` field. To see the entries of one
event, run `doorward audit --event EVENT`. The [glossary](../glossary.md) explains the terms.
"""
CALL = re.compile(r"^events! \{\n(.*?)^\}", re.MULTILINE | re.DOTALL)
EVENT = re.compile(r'((?:^ *///.*\n)*) *\w+ = "(\w+)",', re.MULTILINE)


def render(source: str) -> list[str]:
    call = CALL.search(source)
    if not call:
        raise ValueError(f"{SOURCE} does not call `events!`")
    rows = []
    for comment, word in EVENT.findall(call[1]):
        if not comment:
            raise ValueError(f"the event {word} has no doc comment")
        rows.append([code(word), sentence(re.sub(r"^ *///", "", comment, flags=re.MULTILINE))])
    return ["# Audit events", paragraph(INTRODUCTION), table(["Event", "When it is recorded"], rows)]
