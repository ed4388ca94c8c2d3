"""The page of API endpoints, from the OpenAPI document."""

from collections.abc import Iterator

from .binary import Json
from .markdown import code, either, link, paragraph, sentence, table

INTRODUCTION = """
This page lists every endpoint of the JSON API. The paths are under `/.doorward/api/v1` on the host of `public_url`.
[Using the API](using-the-api.md) explains tokens, paging and errors, and [Permissions](console.md#permissions) says
what each permission allows. [Objects](#objects) lists the fields of the responses.
"""
OBJECTS = "A field that may be null may also be absent."
PAGING = ("after", "limit", "newest_first")
# The document names a page of `Grant` objects `Listing_Grant`, and repeats their fields in it.
LISTING = "Listing_"


class Api:
    def __init__(self, document: Json) -> None:
        self.schemas: dict[str, Json] = document["components"]["schemas"]
        self.linked: set[str] = set()
        """The objects that the page has linked to so far, and must therefore describe."""

    def resolve(self, node: Json) -> Json:
        return self.schemas[node["$ref"].rpartition("/")[2]] if "$ref" in node else node

    def name_type(self, node: Json) -> str:
        if "$ref" in node and "enum" not in self.resolve(node):
            name = node["$ref"].rpartition("/")[2]
            if name.startswith(LISTING):
                return f"a [listing](using-the-api.md#paging) of {self.link_object(name.removeprefix(LISTING))}"
            return self.link_object(name)
        node = self.resolve(node)
        if "enum" in node:
            return either(map(code, node["enum"]))
        if "oneOf" in node:
            return either(map(self.name_type, node["oneOf"]))
        kind = node.get("type", "any value")
        kinds = kind if isinstance(kind, list) else [kind]
        return either(f"array of {self.name_type(node['items'])}" if kind == "array" else kind for kind in kinds)

    def link_object(self, name: str) -> str:
        self.linked.add(name)
        return link(name, f"{name} object")

    def list_fields(self, node: Json) -> Iterator[tuple[str, Json, bool]]:
        """Lists an object's fields, each with its schema and whether it is required."""
        node = self.resolve(node)
        for part in [*node.get("allOf", []), *node.get("oneOf", [])]:
            yield from self.list_fields(part)
        for name, field in node.get("properties", {}).items():
            yield name, field, name in node.get("required", [])

    def render_operation(self, heading: str, operation: Json) -> Iterator[str]:
        yield f"### {heading}"
        yield paragraph(" ".join(sentence(operation.get(key, "")) for key in ("summary", "description")))
        parameters = operation.get("parameters", [])
        is_paged = set(PAGING) <= {each["name"] for each in parameters}
        inputs = [
            (each["name"], each["in"], each["schema"], each["required"], describe(each))
            for each in parameters
            if not (is_paged and each["name"] in PAGING)
        ]
        if body := operation.get("requestBody"):
            fields = self.list_fields(body["content"]["application/json"]["schema"])
            inputs += [(name, "JSON body", field, is_required, describe(field)) for name, field, is_required in fields]
        rows = [
            [code(name), where, self.name_type(schema), "yes" if is_required else "no", description]
            for name, where, schema, is_required, description in inputs
        ]
        yield table(["Parameter", "In", "Type", "Required", "Description"], rows)
        result = self.name_type(operation["responses"]["200"]["content"]["application/json"]["schema"])
        paging = f" To page through it, pass {either(map(code, PAGING))} in the query." if is_paged else ""
        yield paragraph(f"Response: {result}.{paging}")

    def render_objects(self) -> Iterator[str]:
        sections: dict[str, list[str]] = {}
        # Describing an object can link to further ones.
        while missing := self.linked - sections.keys():
            name = missing.pop()
            fields = self.list_fields(self.schemas[name])
            rows = [[code(key), self.name_type(field), describe(field)] for key, field, _ in fields]
            sections[name] = [
                f"### {name} object",
                paragraph(describe(self.schemas[name])),
                table(["Field", "Type", "Description"], rows),
            ]
        for name in sorted(sections):
            yield from sections[name]


def describe(node: Json) -> str:
    """Returns a description, which an optional reference has on one of its alternatives."""
    return sentence(" ".join(each.get("description", "") for each in [node, *node.get("oneOf", [])]))


def render(document: Json) -> list[str]:
    api = Api(document)
    operations = {
        code(f"{method.upper()} {path}"): operation
        for path, methods in sorted(document["paths"].items())
        for method, operation in methods.items()
    }
    overview = [[link(heading, heading), sentence(operation["summary"])] for heading, operation in operations.items()]
    return [
        "# API endpoints",
        paragraph(INTRODUCTION),
        table(["Endpoint", "Description"], overview),
        "## Endpoints",
        *(block for heading, operation in operations.items() for block in api.render_operation(heading, operation)),
        "## Objects",
        OBJECTS,
        *api.render_objects(),
    ]
