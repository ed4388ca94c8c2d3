"""The tables in docs/reference/limits.md: that every row has a probe, the cap on memory, and the rules' limits.

Run all of test_limits*.py in one session, so that the long timeouts pass while the other tests run.
"""

import re
import resource
import subprocess
from importlib import import_module
from pathlib import Path
from urllib.parse import urlencode

import pytest
from harness.binary import ROOT
from harness.client import FORM, PAGE
from harness.deployment import OWNER, person
from harness.waiting import DEADLINE, until
from limits import CAP, KIB, MIB, padded, probes, says

pytest_plugins = "limits"

CONDITION = '{ claim = "team", equals = "red" }'
BODIES = "Body of a form or an API call"
GUEST = "guest@partner.example"


def documented():
    """Each row with its key, or with each of its figures."""
    lines = (ROOT / "docs/reference/limits.md").read_text().splitlines()
    rows = [line.strip("|").split("|") for line in lines if line.startswith("| ") and not line.startswith("| What |")]
    for row, key, limit, _ in rows:
        figures = re.findall(r"\d+(?:,\d{3})*(?: (?:[KM]iB|s|bytes|levels|minutes|attributes|namespaces)\b)?", limit)
        for each in re.findall(r"\w+", key) or figures or [limit]:
            yield row.strip(), each


def test_every_limit_in_the_table_has_a_probe_and_every_probe_a_limit():
    modules = [import_module(file.stem) for file in Path(__file__).parent.glob("test_limits*.py")]
    tests = [test for module in modules for name, test in vars(module).items() if name.startswith("test_")]
    assert set(documented()) == {limit for test in tests for limit in getattr(test, "probed", [])}


def test_the_cap_on_memory_bites(capped):
    capped.serve()
    assert resource.prlimit(capped.process.pid, resource.RLIMIT_DATA) == (CAP, CAP)
    file = capped.folder / "metadata.xml"

    def inspect(mib, cap):
        file.write_bytes(capped.metadata().ljust(mib * MIB))
        capped.cap = cap
        argv = capped.argv("inspect", "saml-metadata", file)
        return subprocess.run(argv, capture_output=True, text=True, timeout=DEADLINE, check=False)

    assert inspect(1, 64 * MIB).returncode == 0
    starved = inspect(63, 64 * MIB)
    assert starved.returncode != 0
    assert re.search("out of memory|memory allocation of", starved.stderr)
    assert inspect(63, CAP).returncode == 0


def repeated(text, count):
    return ", ".join([text] * count)


def policy(count):
    rule = f'{{ action = "approve", all = [{CONDITION}] }}'
    return f"[policies.long]\nrules = [{repeated(rule, count)}]\n"


def ruleset(count):
    return f"[rulesets.long]\nrules = [{repeated(f'{{ all = [{CONDITION}] }}', count)}]\n"


def mapping(count):
    rule = f'{{ role = "viewer", all = [{CONDITION}] }}'
    return f"[providers.front.roles]\nrules = [{repeated(rule, count)}]\n"


def conditions(count):
    return f"[rulesets.wide]\nrules = [{{ all = [{repeated(CONDITION, count)}] }}]\n"


def nested_conditions(levels):
    return f"[rulesets.deep]\nrules = [{'{ all = [' * levels}{CONDITION}{'] }' * levels}]\n"


def nested_rulesets(levels):
    uses = [CONDITION, *(f'{{ ruleset = "level-{level}" }}' for level in range(levels - 1))]
    tables = [f"[rulesets.level-{level}]\nrules = [{{ all = [{used}] }}]\n" for level, used in enumerate(uses)]
    rule = f'{{ action = "approve", all = [{{ ruleset = "level-{levels - 1}" }}] }}'
    return f"{''.join(tables)}[policies.deep]\nrules = [{rule}]\n"


@probes("Rules in a policy, ruleset or mapping", "rules")
@probes("Conditions in a rule", "conditions")
@probes("Nesting depth of conditions or rulesets", "depth")
@pytest.mark.parametrize(
    ("key", "tables"),
    [
        ("rules", policy),
        ("rules", ruleset),
        ("rules", mapping),
        ("conditions", conditions),
        ("depth", nested_conditions),
        ("depth", nested_rulesets),
    ],
)
def test_a_configuration_past_a_limit_is_refused(capped, key, tables):
    capped.serve(tables(4), **{key: 4})
    capped.configure(tables(5), **{key: 4})
    for command in ("check", "serve"):
        assert f"`[limits] {key}`" in capped.refusal(command)


def asking(capped):
    """Sends the guest's form, as often as it is called."""
    headers = person(GUEST) | PAGE
    page = until(lambda: (page := capped.fetch("GET", "/", headers, host="app")).status == 403 and page, "the hold")
    target, token = page.find(r'action="[^"]*?(/\.doorward/request[^"]*)"'), page.find(r'name="token" value="([^"]*)"')
    headers |= FORM | {"Origin": capped.origin("app")}

    def send(reason="For the audit.", size=0):
        form = f"{urlencode({'token': token, 'reason': reason})}&padding=".ljust(size, "a")
        return capped.fetch("POST", target, headers, form, host="app")

    return send


def pending(capped):
    return [request["id"] for request in capped.api("GET", "/requests?state=pending").json()["items"]]


@probes("Access requests by one user in 24 hours", "requests_a_day")
def test_requests_in_a_day(capped):
    capped.serve(requests_a_day=2)
    ask = asking(capped)
    for _ in range(2):
        says(ask(), 303)
        capped.decide(*pending(capped), "approve")
        [grant] = capped.api("GET", "/grants").json()["items"]
        says(capped.api("DELETE", f"/grants/{grant['id']}"), 200)
    says(ask(), 422, "2 requests in 24 hours", "Try again tomorrow")
    assert pending(capped) == []
    capped.ask("other@partner.example")


@probes("Length of a reason or a note", "1,000")
def test_a_reason_and_a_note_are_counted_in_characters(capped):
    capped.serve()
    ask = asking(capped)
    says(ask("é" * 1001), 422, "the limit is 1000")
    says(ask("é" * 1000), 303)
    [request] = pending(capped)
    says(capped.api("POST", f"/requests/{request}/approve", {"note": "é" * 1001}), 422, "the limit is 1000")
    says(capped.api("POST", f"/requests/{request}/approve", {"note": "é" * 1000}), 200, "é" * 1000)


@probes("Access requests decided at once", "200")
def test_requests_decided_at_once(capped):
    capped.serve()
    ids = [capped.ask(GUEST), *(f"unknown-{number}" for number in range(200))]
    says(capped.api("POST", "/decisions", {"ids": ids, "verdict": "approve"}), 422, "200 requests")
    assert pending(capped) == ids[:1]
    result = capped.api("POST", "/decisions", {"ids": ids[:200], "verdict": "approve"}).json()
    assert (len(result["decided"]), len(result["failed"])) == (1, 199)


@probes("Saved version of a managed part", "2 MiB")
def test_a_version_of_a_managed_part(capped):
    capped.serve()

    def save(length, base):
        rule = f'{{ action = "approve", any = [{{ user = "{OWNER}" }}, {{ claim = "a", equals = "{"a" * length}" }}] }}'
        edit = {"toml": f"[policies.staff]\nrules = [{rule}]", "base_version": base}
        return capped.api("PUT", "/rules/policies/staff", edit)

    def saved():
        return capped.api("GET", "/rules/policies/staff").json()["toml"]

    says(save(KIB, 0), 200)
    fitting = KIB + 2 * MIB - len(saved())
    says(save(fitting + 1, 1), 422, "limit of 2 MiB", "in a file")
    says(save(fitting, 1), 200)
    assert len(saved()) == 2 * MIB


@probes(BODIES, "64 KiB")
def test_the_form_that_asks_for_access(capped):
    capped.serve()
    ask = asking(capped)
    says(ask(size=64 * KIB + 1), 413, "64 KiB")
    says(ask(size=64 * KIB), 303)


@probes(BODIES, "64 KiB", "8 MiB")
def test_the_forms_of_the_console(capped):
    capped.serve()
    capped.admit(OWNER)
    request, owner, editor = capped.ask(GUEST), person(OWNER), "/rules/policies/staff/edit"
    page = capped.fetch("GET", f"/.doorward/admin{editor}", owner | PAGE)
    hidden = re.findall(r'type="hidden" name="([^"]*)"', page.body.decode())
    draft = {name: page.find(f'name="{name}" value="([^"]*)"') for name in hidden}
    user = capped.api("GET", f"/requests/{request}").find(r'"user_id":"([^"]*)"')
    headers = owner | FORM | {"Origin": capped.origin()}
    for path, fields, limit, status in [
        ("/requests", {"id": request, "verdict": "approve"}, 64 * KIB, 303),
        (f"/users/{user}/sign-out", {}, 64 * KIB, 303),
        (editor, draft, 8 * MIB, 200),
    ]:
        form, target = f"{urlencode({'token': draft['token'], **fields})}&padding=", f"/.doorward/admin{path}"
        says(capped.fetch("POST", target, headers, form.ljust(limit + 1, "a")), 413, f"{limit // KIB} KiB")
        says(capped.fetch("POST", target, headers, form.ljust(limit, "a")), status)


@probes(BODIES, "4 MiB")
def test_a_body_sent_to_the_api(capped):
    capped.serve()
    target = f"/.doorward/api/v1/requests/{capped.ask(GUEST)}/approve"
    headers = {"Authorization": f"Bearer {capped.token}"}
    says(capped.fetch("POST", target, headers, padded({}, 4 * MIB + 1)), 413, "4096 KiB")
    says(capped.fetch("POST", target, headers, padded({}, 4 * MIB)), 200, "approved")
