"""The API's OpenAPI document is valid, and describes what the API really answers."""

from contextlib import closing

import pytest
from harness.deployment import OWNER, Deployment, person
from openapi_schema_validator import OAS31Validator
from openapi_spec_validator import validate

API = "/.doorward/api/v1"
POLICY, POLICY_PATH = "/rules/policies/staff", "/rules/{kind}/{name}"
CLOSED = '[policies.staff]\notherwise = "require_approval"\nrules = []\n'
DIRECTORY_PARTS = ("sources", "identities", "dimensions", "attributes", "rulesets", "resources")
DIRECTORY = """
[sources.hr]
type = "file"
path = "people.csv"
dimensions = ["division"]

[rulesets.sellers]
rules = [{{ state = "staged", all = [{{ attribute = "division/sales" }}] }}]

[resources.group]
type = "scim"
ruleset = "sellers"
group = "Sellers"
url = "{peer}"
token = "mock"
"""
# For each path in the document, these calls have something to show.
READS = {
    "/requests": ["/requests", "/requests?state=pending", "/requests?limit=1"],
    "/requests/{id}": ["/requests/{pending}", "/requests/{approved}", "/requests/{rejected}"],
    "/grants": ["/grants"],
    "/users": ["/users", "/users?search=pat"],
    "/users/{id}": [f"/users/{OWNER}", "/users/approved@partner.example"],
    "/sessions": ["/sessions"],
    "/blocks": ["/blocks"],
    "/tenants": ["/tenants"],
    "/explain": [f"/explain?route=app&user={user}" for user in (OWNER, "pat@partner.example", "approved")],
    "/audit": ["/audit"],
    "/rules": ["/rules"],
    POLICY_PATH: [POLICY, f"{POLICY}?version=0", "/rules/rulesets/leads", "/rules/tenant-mappings/front"],
    f"{POLICY_PATH}/versions": [f"{POLICY}/versions"],
    **{f"/directory/{part}": [f"/directory/{part}"] for part in DIRECTORY_PARTS},
    "/directory/people/{id}": ["/directory/people/seller@example.com"],
    "/directory/rulesets/{id}/members": ["/directory/rulesets/division.sales/members"],
    "/directory/rulesets/{id}/staged": ["/directory/rulesets/sellers/staged"],
    "/directory/resources/{id}/plan": ["/directory/resources/group/plan"],
}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with closing(Deployment(tmp_path_factory.mktemp("api"))) as deployment:
        (deployment.folder / "people.csv").write_text("id,email,division\n1,seller@example.com,Sales\n")
        deployment.peer.documents = {"/Groups/Sellers": {"id": "Sellers"}, "/Users": {"totalResults": 0}}
        deployment.start(DIRECTORY.format(peer=deployment.peer.url))
        deployment.command("directory", "sync")
        yield deployment


@pytest.fixture(scope="module")
def ids(site):
    pending = site.ask("pat@partner.example", name="Pat", groups=["a", "b"], address={"country": "FR"})
    approved, rejected = site.ask("approved@partner.example"), site.ask("rejected@partner.example")
    site.decide(approved, "approve", note="Welcome.")
    site.decide(rejected, "reject")
    site.admit("approved@partner.example")
    site.command("users", "block", "blocked@partner.example")
    part = site.api("GET", POLICY).json()
    edit = {"toml": part["toml"].replace("colleagues", "employees"), "base_version": part["version"]}
    assert site.api("PUT", POLICY, edit).status == 200
    return {"pending": pending, "approved": approved, "rejected": rejected}


@pytest.fixture(scope="module")
def document(site):
    return site.fetch("GET", f"{API}/openapi.json").json()


def described(document, method, path, answer, status=200):
    """Returns the answer's JSON, which must be as the document says."""
    assert answer.status == status, answer.body
    responses = document["paths"][path][method.lower()]["responses"]
    schema = responses.get(str(status), responses["default"])["content"][answer.headers.get_content_type()]["schema"]
    OAS31Validator({**schema, "components": document["components"]}).validate(answer.json())
    return answer.json()


def references(node):
    if isinstance(node, dict):
        yield from [node["$ref"]] if "$ref" in node else references(list(node.values()))
    elif isinstance(node, list):
        for child in node:
            yield from references(child)


def test_the_document_is_valid(site, document):
    validate(document)
    assert document["servers"] == [{"url": site.origin() + API}]


def test_every_reference_has_its_schema(document):
    assert set(references(document)) <= {f"#/components/schemas/{name}" for name in document["components"]["schemas"]}


def test_every_read_is_tried(document):
    assert {path for path, operations in document["paths"].items() if "get" in operations} == set(READS)


@pytest.mark.parametrize(("path", "call"), [(path, call) for path, calls in READS.items() for call in calls])
def test_a_read_matches_its_schema(site, document, ids, path, call):
    answer = described(document, "GET", path, site.api("GET", call.format(**ids)))
    assert answer.get("items") != [], "an empty list matches any schema"


@pytest.mark.parametrize("path", ["/requests", "/users", "/audit"])
@pytest.mark.parametrize("order", ["false", "true"])
def test_pages_add_up_to_the_whole(site, ids, path, order):
    call = f"{path}?newest_first={order}"
    pages = [site.api("GET", f"{call}&limit=2").json()]
    while after := pages[-1]["next"]:
        pages.append(site.api("GET", f"{call}&limit=2&after={after}").json())
    assert len(pages) > 1
    assert [item for page in pages for item in page["items"]] == site.api("GET", call).json()["items"]


@pytest.mark.parametrize(
    ("path", "call", "status"),
    [
        ("/requests/{id}", "/requests/none", 404),
        ("/users/{id}", "/users/none", 404),
        (POLICY_PATH, "/rules/policies/none", 404),
        (POLICY_PATH, f"{POLICY}?version=99", 404),
        ("/requests", "/requests?limit=0", 422),
        ("/requests", "/requests?state=other", 422),
        ("/audit", "/audit?after=other", 422),
        ("/explain", "/explain", 422),
    ],
)
def test_a_failure_is_a_problem(site, document, path, call, status):
    assert described(document, "GET", path, site.api("GET", call), status)["status"] == status


@pytest.mark.parametrize(
    "headers",
    [{}, {"Accept": "text/html"}, {"Authorization": "Bearer other"}, person(OWNER)],
    ids=["nothing", "a browser", "another token", "the administrator"],
)
def test_only_a_service_token_counts(site, document, headers):
    described(document, "GET", "/users", site.fetch("GET", f"{API}/users", headers), 401)


def test_changes_match_their_schemas(site, document, ids):
    def call(method, path, body=None, status=200, **values):
        target = path.format(kind="policies", name="staff", **values)
        return described(document, method, path, site.api(method, target, body), status)

    first, second = site.ask("first@partner.example"), site.ask("second@partner.example")
    call("POST", "/requests/{id}/reject", id=first)
    call("POST", "/requests/{id}/reopen", id=first)
    call("POST", "/requests/{id}/approve", {"for": "1h"}, id=first)
    decided = call("POST", "/decisions", {"ids": [second, "none"], "verdict": "approve"})
    assert (len(decided["decided"]), len(decided["failed"])) == (1, 1)
    call("DELETE", "/grants/{id}", id=call("GET", "/grants")["items"][-1]["id"])
    call("DELETE", "/users/{id}/sessions", id="first")

    version = call("GET", POLICY_PATH)["version"]
    edit = {"toml": CLOSED, "base_version": version}
    call("POST", f"{POLICY_PATH}/preview", edit)
    call("PUT", POLICY_PATH, edit)
    call("PUT", POLICY_PATH, edit, 409)
    call("POST", f"{POLICY_PATH}/restore", {"version": version, "base_version": version + 1})
