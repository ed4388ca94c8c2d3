"""The JSON Schema that `doorward schema` prints accepts and refuses what doorward does."""

import json
import re
import subprocess
import tomllib
from copy import deepcopy
from pathlib import Path

import pytest
from harness.binary import DOORWARD
from jsonschema import Draft7Validator

ROOT = Path(__file__).resolve().parents[2]
SCHEMA = json.loads(subprocess.check_output([DOORWARD, "schema"], timeout=60))
VALIDATOR = Draft7Validator(SCHEMA)
# doorward names no more keys than this in a message.
MAX_KEYS_OFFERED = 30
# This is valid. It has enough in each table for doorward to read on to the tables within, and all names are `x`.
BASE = tomllib.loads("""
server = { listen = "127.0.0.1:8443", public_url = "https://auth.example.com" }
tls.off = true
providers.x = { type = "oidc", issuer = "https://id.example.com", client_id = "doorward", roles.fallback = "viewer" }
routes.x = { host = "app.example.com", upstream = "http://127.0.0.1:3000", policy = "x" }
policies.x.rules = [{ action = "approve", all = [{ ruleset = "x" }] }]
rulesets.x.rules = [{ all = [{ claim = "groups", equals = "staff" }] }]
sources.x = { type = "file", path = "people.csv", dimensions = ["x"] }
resources.x = { type = "scim", ruleset = "x", group = "staff", url = "https://scim.example.com", token = "token" }
tests = [{ policy = "x", claims = {}, expect = "reject" }]
""")


def errors(document):
    """An editor hands a TOML date to the schema as text."""
    return list(VALIDATOR.iter_errors(json.loads(json.dumps(document, default=lambda date: date.isoformat()))))


def toml(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{json.dumps(key)} = {toml(each)}" for key, each in value.items()) + " }"
    return f"[{', '.join(map(toml, value))}]" if isinstance(value, list) else json.dumps(value)


def with_keys(path, keys):
    """`BASE`, with `keys` in the table at `path`. A step of 0 is an array's first item."""
    document = place = deepcopy(BASE)
    if path[:1] == ("tls",):
        del document["tls"]["off"]
    for step, following in zip(path, [*path[1:], ""], strict=False):
        empty = [{}] if following == 0 else {}
        if step != 0 and type(place.get(step)) is not type(empty):
            place[step] = empty
        place = place[step]
    place.update(keys)
    return document


def tables(schema, path, seen):
    """Each table with keys of its own, once, by the first path that leads to it."""
    if "$ref" in schema:
        schema = SCHEMA["definitions"][schema["$ref"].rpartition("/")[2]]
    if id(schema) in seen:
        return
    seen.add(id(schema))
    if "properties" in schema:
        yield path, schema
    within = [(each, (*path, key)) for key, each in schema.get("properties", {}).items()]
    within += [(each, path) for each in schema.get("anyOf", [])]
    within += [
        (schema[key], (*path, step)) for key, step in (("items", 0), ("additionalProperties", "x")) if schema.get(key)
    ]
    for each, where in within:
        yield from tables(each, where, seen)


def dotted(path):
    return ".".join(map(str, path)) or "top"


def blocks():
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]:
        for number, found in enumerate(
            re.finditer(r"^```toml\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL), 1
        ):
            yield pytest.param(found[1], id=f"{page.relative_to(ROOT)}-{number}")


TABLES = dict(tables(SCHEMA, (), set()))


@pytest.fixture
def check(tmp_path):
    """Runs `doorward check` on a document."""

    def run(document):
        config = tmp_path / "doorward.toml"
        config.write_text("".join(f"{json.dumps(key)} = {toml(value)}\n" for key, value in document.items()))
        done = subprocess.run(
            [DOORWARD, "check", "-c", config], capture_output=True, text=True, timeout=60, check=False
        )
        assert done.returncode in (0, 2), done.stderr
        return done

    return run


def test_the_schema_is_valid():
    Draft7Validator.check_schema(SCHEMA)


def test_every_description_ends_with_a_full_stop():
    described = {dotted(path): table for path, table in TABLES.items()} | SCHEMA["definitions"]
    described |= {
        f"{dotted(path)}: {key}": each for path, table in TABLES.items() for key, each in table["properties"].items()
    }
    assert [name for name, each in described.items() if not re.fullmatch(r".+\.", each["description"])] == []


@pytest.mark.parametrize(
    "file",
    [*sorted(ROOT.glob("config/**/*.toml")), ROOT / "src/demo/doorward.toml", ROOT / "packaging/doorward.toml"],
    ids=lambda file: str(file.relative_to(ROOT)),
)
def test_an_example_is_valid(file):
    text = file.read_text().replace('"{listen}"', '"127.0.0.1:8443"').replace('"{url}"', '"https://localhost:8443"')
    assert errors(tomllib.loads(text)) == []


@pytest.mark.parametrize("block", list(blocks()))
def test_a_block_of_the_docs_is_valid(block):
    document = tomllib.loads(block)
    is_whole = {"server", "tls", "routes"} <= document.keys()
    assert [error for error in errors(document) if is_whole or error.validator != "required"] == []


def test_both_take_the_base(check):
    assert errors(BASE) == []
    done = check(BASE)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    ("path", "keys"),
    [
        ((), {"sever": {}}),
        (("server",), {"pubic_url": "https://auth.example.com"}),
        (("server",), {"listen": 443}),
        (("server",), {"listen": "localhost:443"}),
        (("server",), {"threads": "4"}),
        (("server",), {"threads": 0}),
        (("server",), {"trusted_proxies": "127.0.0.1"}),
        (("server",), {"drain_delay": True}),
        (("server", "secret"), {"environment": "SECRET"}),
        (("server", "secret"), {"env": "SECRET", "file": "secret"}),
        (("tls",), {"off": "true"}),
        (("tls",), {"off": True, "cert": "site.pem", "key": "site.key"}),
        (("tls", "acme"), {"email": "admin@example.com"}),
        (("tls", "acme"), {"agree_to_terms": True, "challenge": "dns-01"}),
        (("session",), {"lifetime": 3600}),
        (("session",), {"lifetime": "3600"}),
        (("providers",), {"a name": BASE["providers"]["x"]}),
        (("providers", "x"), {"type": "oauth"}),
        (("providers", "x"), {"metadata": "https://id.example.com/metadata"}),
        (("routes", "x"), {"upstream": 3000}),
        (("routes", "x", "headers"), {"X-Team": True}),
        (("routes", "x", "headers", "X-Team"), {"from": "team"}),
        (("policies", "x"), {"rules": {"action": "approve"}}),
        (("policies", "x", "rules", 0), {"action": "allow"}),
        (("policies", "x", "rules", 0), {"any": [{"ruleset": "x"}]}),
        (("policies", "x", "rules", 0), {"all": [{"not": {"any": [{"claim": "a", "equal": "b"}]}}]}),
        (("rulesets", "x", "rules", 0), {"action": "approve"}),
        (("sources", "x"), {"removal_limit": 20}),
    ],
    ids=lambda value: dotted(value) if isinstance(value, tuple) else "+".join(value),
)
def test_both_refuse_a_mistake(check, path, keys):
    document = with_keys(path, keys)
    assert errors(document) != []
    assert check(document).returncode == 2


@pytest.mark.parametrize("path", TABLES, ids=dotted)
def test_doorward_reads_each_table_with_its_own_keys(check, path):
    complaint = check(with_keys(path, {"qqqqqqqqqqqq": 1})).stderr
    offered = re.search(r"unknown key `q+`.*?use one of: ([\w, ]+)", complaint, re.DOTALL)
    assert offered, complaint
    assert offered[1].split(", ") == list(TABLES[path]["properties"])[:MAX_KEYS_OFFERED]
