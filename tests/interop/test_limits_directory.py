"""Tests the limits on the directory's sources and resources, and on what a SCIM client sends."""

import json
from urllib.parse import urlencode

import pytest
from harness.deployment import person
from limits import KIB, MIB, OKTA, OKTA_USERS, okta_users, padded, probes, reply, says

pytest_plugins = "limits"

SYNC = ("directory", "sync")
TOKEN = "a-token-of-the-tests"
SCIM = f'[sources.pushed]\ntype = "scim"\ntoken = "{TOKEN}"\n'
RESOURCE = """
[resources.group]
type = "okta"
url = "{mock}"
token = "for-the-mock"
group = "leads"
ruleset = "leads"
"""
ENTRIES = "Entries listed by a source or a resource"
SIZES = "SCIM user or group"
PARTS = "Parts of a SCIM call"


def file_source(name="people.csv"):
    return f'[sources.hr]\ntype = "file"\npath = "{name}"\n'


def write_people(capped, count, more_columns=0):
    rows = [["id", "email", "team", *(f"c{column}" for column in range(more_columns))]]
    rows += [[f"{n}", f"u{n}@example.com", f"t{n}", *["x"] * more_columns] for n in range(count)]
    (capped.folder / "people.csv").write_text("".join(",".join(row) + "\n" for row in rows))


def sync(capped):
    [source] = capped.command(*SYNC)["sources"]
    return source


@probes(ENTRIES, "people")
def test_the_entries_of_a_file(capped):
    capped.configure(file_source(), people=3)
    write_people(capped, 4)
    assert "`[limits] people`" in capped.refusal(*SYNC)
    write_people(capped, 3)
    assert sync(capped)["added"] == 3


@probes(ENTRIES, "people")
def test_the_entries_of_a_remote_source_and_of_a_resource(capped):
    capped.configure(OKTA + RESOURCE, people=3)
    past, fitting = (reply(padded(okta_users(count), 0)) for count in (4, 3))
    capped.script[OKTA_USERS] = [past, fitting, fitting, fitting]
    assert "`[limits] people`" in capped.refusal(*SYNC)
    assert sync(capped)["added"] == 3
    capped.script["/api/v1/groups/leads/users"] = [past, fitting]
    assert "`[limits] people`" in capped.refusal("resources", "plan")
    assert "group" in json.dumps(capped.command("resources", "plan"))


@probes("File of people", "64 MiB")
def test_the_size_of_a_file(capped):
    capped.configure(file_source("people.json"))
    file, people = capped.folder / "people.json", [{"id": "1", "email": "ada@example.com"}]
    file.write_bytes(padded(people, 64 * MIB + 1))
    assert "limit of 64 MiB" in capped.refusal(*SYNC)
    file.write_bytes(padded(people, 64 * MIB))
    assert sync(capped)["added"] == 1
    file.unlink()


@probes("File of people", "500")
def test_the_columns_of_a_file(capped):
    capped.configure(file_source())
    write_people(capped, 2, more_columns=501 - 3)
    assert "limit of 500 columns" in capped.refusal(*SYNC)
    write_people(capped, 2, more_columns=500 - 3)
    assert sync(capped)["added"] == 2


def nested(levels):
    return {"inner": nested(levels - 1)} if levels else "value"


@probes("One person's record", "256 bytes", "32 levels")
@pytest.mark.parametrize(
    ("fitting", "past", "named"),
    [
        ({"id": "é" * 128}, {"id": "é" * 128 + "a"}, "longer than 256 bytes"),
        ({"id": "1", "tree": nested(32)}, {"id": "2", "tree": nested(33)}, "deeper than the limit of 32"),
    ],
    ids=["id", "levels"],
)
def test_a_record_past_a_limit_is_a_bad_row(capped, fitting, past, named):
    capped.configure(file_source("people.jsonl"))
    people = [fitting | {"email": "fitting@example.com"}, past | {"email": "past@example.com"}]
    (capped.folder / "people.jsonl").write_text("".join(json.dumps(each) + "\n" for each in people))
    source = sync(capped)
    assert source["added"] == 1
    [note] = source["notes"]
    assert note.startswith("line 2: ")
    assert named in note


@probes("Aliases in one record", "5,000")
def test_the_aliases_of_a_record(capped):
    def write_leaver(aliases):
        addresses = ["leaver@example.com", *(f"alias{n:04}@example.com" for n in range(aliases))]
        people = [
            {"id": "1", "email": addresses, "status": "inactive"},
            {"id": "2", "email": "ada@example.com", "status": "active"},
        ]
        (capped.folder / "people.json").write_text(json.dumps(people))

    source = f'{file_source("people.json")}fields.state = "status"\nproviders = ["front"]\n'
    capped.configure(source)
    write_leaver(5001)
    assert "limit of 5000 aliases" in capped.refusal(*SYNC)
    write_leaver(5000)
    sync(capped)
    capped.restart()
    for address, status in [("alias4999@example.com", 403), ("ada@example.com", 200)]:
        says(capped.fetch("GET", "/", person(address), host="app"), status)


@probes("Values of a dimension", "10,000")
def test_the_values_of_a_dimension(capped):
    capped.configure(f'{file_source()}dimensions = ["team"]\n')
    write_people(capped, 10_001)
    assert "limit of 10000 values" in capped.refusal(*SYNC)
    write_people(capped, 10_000)
    assert sync(capped)["added"] == 10_000


@probes("Call to a source or a resource", "32 MiB")
def test_the_size_of_a_sources_answer(capped):
    capped.configure(OKTA)
    capped.script[OKTA_USERS] = [reply(padded(okta_users(1), 32 * MIB + 1))] * 4
    assert f"limit of {32 * MIB} bytes" in capped.refusal(*SYNC)
    capped.script[OKTA_USERS] = [reply(padded(okta_users(1), 32 * MIB))]
    assert sync(capped)["added"] == 1


def push(capped, method, path, document=None, size=0):
    headers = {"Authorization": f"Bearer {TOKEN}", "Content-Type": "application/scim+json"}
    return capped.fetch(method, f"/.doorward/scim/v2/pushed{path}", headers, document and padded(document, size))


@probes(ENTRIES, "people")
def test_the_entries_that_are_pushed(capped):
    capped.serve(SCIM, people=3)
    for number in range(3):
        says(push(capped, "POST", "/Users", {"userName": f"u{number}@example.com"}), 201)
    says(push(capped, "POST", "/Users", {"userName": "more@example.com"}), 400, "`[limits] people`")
    assert push(capped, "GET", "/Users").json()["totalResults"] == 3


@probes(SIZES, "64 KiB", "16 MiB")
def test_the_size_of_what_is_pushed(capped):
    capped.serve(SCIM)
    for path, name, limit in [("/Users", "userName", 64 * KIB), ("/Groups", "displayName", 16 * MIB)]:
        says(push(capped, "POST", path, {name: "first"}, limit + 1), 413, f"limit of {limit // KIB} KiB")
        says(push(capped, "POST", path, {name: "first"}, limit), 201)


@probes(SIZES, "64 KiB")
def test_a_user_cannot_be_patched_past_the_size(capped):
    capped.serve(SCIM)
    user = push(capped, "POST", "/Users", {"userName": "ada", "title": "a" * 32 * KIB}).json()["id"]
    patch = {"Operations": [{"op": "add", "path": "nickName", "value": "a" * 32 * KIB}]}
    says(push(capped, "PATCH", f"/Users/{user}", patch), 413, "limit of 64 KiB")


@probes(SIZES, "200 attributes")
@pytest.mark.parametrize("is_nested", [False, True], ids=["top", "nested"])
def test_the_attributes_of_an_object(capped, is_nested):
    capped.serve(SCIM)

    def user(count):
        members = {"userName": f"with-{count}", **{f"a{number}": "x" for number in range(count - 1)}}
        return {"userName": f"around-{count}", "custom": members} if is_nested else members

    says(push(capped, "POST", "/Users", user(200)), 201)
    says(push(capped, "POST", "/Users", user(201)), 413, "limit of 200 attributes")


@probes(PARTS, "2,000 bytes", "16 levels")
def test_a_filter(capped):
    capped.serve(SCIM)

    def search(text):
        return push(capped, "GET", f"/Users?{urlencode({'filter': text})}")

    says(search('userName eq "'.ljust(1999, "a") + '"'), 200)
    says(search('userName eq "'.ljust(2000, "a") + '"'), 400, "limit of 2000 bytes")
    says(search("(" * 16 + "title pr" + ")" * 16), 200)
    says(search("(" * 17 + "title pr" + ")" * 17), 400, "limit of 16")


@probes(PARTS, "1,000")
def test_the_operations_of_a_patch(capped):
    capped.serve(SCIM)
    path = f"/Users/{push(capped, 'POST', '/Users', {'userName': 'ada'}).json()['id']}"
    operations = [{"op": "replace", "path": "title", "value": f"step {number + 1}"} for number in range(1001)]
    says(push(capped, "PATCH", path, {"Operations": operations}), 400, "limit of 1000")
    says(push(capped, "PATCH", path, {"Operations": operations[:1000]}), 200, "step 1000")


@probes(PARTS, "256 bytes")
def test_the_length_of_a_name(capped):
    capped.serve(SCIM)
    for path, name in [("/Users", "userName"), ("/Groups", "displayName")]:
        says(push(capped, "POST", path, {name: "é" * 128}), 201)
        says(push(capped, "POST", path, {name: "é" * 128 + "a"}), 400, "limit of 256 bytes")
