"""The page of settings, from the configuration's JSON Schema."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from .binary import Json
from .markdown import code, either, escape, link, paragraph, table

INTRODUCTION = """
This page lists every key of `doorward.toml`. [The configuration file](configuration-file.md) explains how doorward
reads the file, and links to a longer description of each table. In a heading, `NAME` stands for a name that you choose,
and double brackets mean that you can repeat the table. [Types](#types) explains the values.
"""
DEFAULT = re.compile(r"(?:^| )Default: (.+?)\.(?= [A-Z]|$)")
# A reader needs no link to learn what these are.
PLAIN_TYPES = {"text", "texts", "text_or_texts"}


@dataclass(frozen=True)
class Place:
    """Where a value is in the file."""

    path: tuple[str, ...]
    is_repeated: bool = False

    def child(self, key: str) -> "Place":
        return Place((*self.path, key))

    def item(self) -> "Place":
        return Place(self.path, is_repeated=True)

    @property
    def heading(self) -> str:
        dotted = ".".join(self.path)
        return code(f"[[{dotted}]]" if self.is_repeated else f"[{dotted}]")


def get_referred_name(node: Json) -> str:
    return str(node.get("$ref", "")).rpartition("/")[2]


def get_map_values(node: Json) -> Json | None:
    values = node.get("additionalProperties")
    return values if isinstance(values, dict) else None


class Settings:
    def __init__(self, schema: Json) -> None:
        self.definitions: dict[str, Json] = schema["definitions"]
        uses = Counter(re.findall(r'"#/definitions/(\w+)"', json.dumps(schema)))
        # A table that is used once is described where it is used. Every other definition is a type.
        self.types = {
            name: node.get("title", name.replace("_", " "))
            for name, node in self.definitions.items()
            if "properties" not in node or uses[name] > 1
        }

    def resolve(self, node: Json) -> Json:
        name = get_referred_name(node)
        return self.definitions[name] if name and name not in self.types else node

    def find_tables(self, node: Json, place: Place) -> Iterator[tuple[Place, Json]]:
        """Finds the nearest tables that a value can be, or can hold."""
        node = self.resolve(node)
        if "properties" in node:
            yield place, node
        elif values := get_map_values(node):
            yield from self.find_tables(values, place.child("NAME"))
        elif "items" in node:
            yield from self.find_tables(node["items"], place.item())
        for choice in node.get("anyOf", []):
            yield from self.find_tables(choice, place)

    def name_type(self, node: Json, place: Place) -> str:
        node = self.resolve(node)
        if name := get_referred_name(node):
            return self.types[name] if name in PLAIN_TYPES else link(self.types[name], self.types[name])
        if "properties" in node:
            return link("table", place.heading)
        if values := get_map_values(node):
            return f"table, each value: {self.name_type(values, place.child('NAME'))}"
        if "items" in node:
            return f"list, each item: {self.name_type(node['items'], place.item())}"
        if "anyOf" in node:
            return either(self.name_type(choice, place) for choice in node["anyOf"])
        if "enum" in node or "const" in node:
            return either(code(json.dumps(value)) for value in node.get("enum") or [node["const"]])
        if "maximum" in node:
            return f"{node['type']} from {node['minimum']:,} to {node['maximum']:,}"
        kinds = node["type"] if isinstance(node["type"], list) else [node["type"]]
        return either("table" if kind == "object" else kind for kind in kinds)

    def render_keys(self, node: Json, place: Place) -> Iterator[str]:
        """Renders a table's keys, and then a section for each table inside it."""
        alternatives = [code(case["required"][0]) for case in node.get("oneOf", [])]
        if alternatives and "exactly one" not in node.get("description", "").lower():
            yield f"Set exactly one of {either(alternatives)}."
        rows = []
        for key, value in node["properties"].items():
            description = escape(value.get("description", ""))
            found = DEFAULT.search(description)
            default = "**required**" if key in node.get("required", []) else found[1] if found else ""
            kind = self.name_type(value, place.child(key))
            rows.append([code(key), kind, default, DEFAULT.sub("", description).strip()])
        yield table(["Key", "Type", "Default", "Description"], rows)
        yield from self.render_tables(node, place, level=3)

    def render_tables(self, parent: Json, place: Place, level: int) -> Iterator[str]:
        for key, value in parent["properties"].items():
            for inner, node in self.find_tables(value, place.child(key)):
                yield f"{'#' * level} {inner.heading}"
                descriptions = dict.fromkeys(each.get("description", "") for each in (value, node))
                yield from (paragraph(escape(DEFAULT.sub("", text))) for text in descriptions)
                yield from self.render_keys(node, inner)

    def render_types(self) -> Iterator[str]:
        for name, title in sorted(self.types.items(), key=lambda entry: entry[1].lower()):
            node, place = self.definitions[name], Place((name,))
            yield f"### {title[0].upper()}{title[1:]}"
            yield paragraph(escape(node.get("description", "")))
            if "enum" in node:
                yield paragraph(f"The value is {self.name_type(node, place)}.")
            for inner, keys in self.find_tables(node, place):
                yield from self.render_keys(keys, inner)


def render(schema: Json) -> list[str]:
    settings, root = Settings(schema), Place(())
    contents = [
        link(place.heading, place.heading)
        for key, value in schema["properties"].items()
        for place, _ in settings.find_tables(value, root.child(key))
    ]
    return [
        "# Settings",
        paragraph(INTRODUCTION),
        paragraph(f"The tables are {', '.join(contents)}."),
        *settings.render_tables(schema, root, level=2),
        "## Types",
        *settings.render_types(),
    ]
