"""Tests doorward's SCIM server against scim2-tester, and its SCIM client against scim2-server."""

import json
import sys
from collections import Counter
from contextlib import ExitStack, closing

import httpx
import pytest
from harness.ports import free_port
from harness.processes import start_server
from mock_api import MockApi, Reply
from scim2_client import BaseSyncSCIMClient
from scim2_tester import Status, check_server

from directory import SELLERS, Directory, address, addresses

TOKEN = "a-token-of-the-tests"
CORE = "urn:ietf:params:scim:schemas:core:2.0"
HEADERS = {"Authorization": f"Bearer {TOKEN}", "Content-Type": "application/scim+json"}
PAGE, USERS = 3, 8


class Engine(BaseSyncSCIMClient):
    """Carries scim2-tester's requests over an httpx client."""

    def __init__(self, http):
        super().__init__()
        self.request = http.request


class ScimServer:
    """scim2-server, with more users than fit on one of its pages."""

    def __init__(self, folder, stack):
        port = free_port()
        self.url = f"http://127.0.0.1:{port}/v2"
        features = folder / "features.json"
        usual = {"schemas": [f"{CORE}:ServiceProviderConfig"], "patch": {"supported": True}}
        features.write_text(json.dumps(usual | {"filter": {"supported": True, "maxResults": PAGE}}))
        flags = ["--port", str(port), "--bearer-token", TOKEN, "--service-provider-config", features]
        command = [sys.executable, "-m", "scim2_server.testserver.cli", *flags]
        start_server(stack, command, folder / "log", port)
        self.http = stack.enter_context(httpx.Client(base_url=self.url, headers=HEADERS, trust_env=False))
        self.users = [
            self.create("User", userName=f"seller{number}", emails=[{"value": address(number), "primary": True}])
            for number in range(USERS)
        ]

    def get(self, path, **query):
        return self.http.get(path, params=query).raise_for_status().json()

    def create(self, kind, **attributes):
        answer = self.http.post(f"/{kind}s", json={"schemas": [f"{CORE}:{kind}"], **attributes})
        return answer.raise_for_status().json()["id"]

    def group(self, name, *numbers):
        return self.create("Group", displayName=name, members=[{"value": self.users[number]} for number in numbers])

    def members(self, group):
        """Returns the members' numbers."""
        return sorted(self.users.index(member["value"]) for member in self.get(f"/Groups/{group}").get("members", []))

    def version(self, group):
        return self.get(f"/Groups/{group}")["meta"]


class Relay(MockApi):
    """Passes each call on to scim2-server, unless a fault answers it."""

    def __init__(self, server):
        super().__init__()
        self.http = server.http

    def answer(self, call):
        answer = self.http.request(call.method, call.target, content=call.body)
        return Reply(answer.status_code, answer.json() if answer.content else None)


def resource(server, group, more="", token=TOKEN):
    return f"""{SELLERS}
[resources.group]
type = "scim"
ruleset = "sellers"
url = "{server.url}"
token = "{token}"
group = '{group}'
{more}
"""


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """It is slow to start, so the tests share it, and each makes groups of its own."""
    with ExitStack() as stack:
        yield ScimServer(tmp_path_factory.mktemp("scim2-server"), stack)


@pytest.fixture
def site(tmp_path):
    with closing(Directory(tmp_path)) as deployment:
        yield deployment


def test_scim2_tester_finds_no_fault(site):
    site.start(f'[sources.pushed]\ntype = "scim"\ntoken = "{TOKEN}"\n')
    url = f"https://127.0.0.1:{site.port}/.doorward/scim/v2/pushed"
    headers = HEADERS | {"Host": f"auth.localhost:{site.port}"}
    with httpx.Client(base_url=url, headers=headers, verify=site.tls, trust_env=False, timeout=30) as http:
        results = check_server(Engine(http), seed=1)
        assert http.get("/Users").status_code == 200
        assert http.get("/Users", headers={"Authorization": "Bearer a-former-token-of-the-tests"}).status_code == 401
    faults = [result for result in results if result.status in (Status.DEVIATION, Status.ERROR, Status.CRITICAL)]
    assert not faults, "\n".join(f"{fault.resource_type} {fault.title}: {fault.reason}" for fault in faults)
    # It stops early, and quietly, if it cannot use what the server says of itself.
    passed = Counter(result.resource_type for result in results if result.status == Status.SUCCESS)
    assert passed["User"] >= 200
    assert passed["Group"] >= 30


@pytest.mark.parametrize("named_by", ["name", "id"])
def test_members_are_added_and_removed(site, server, named_by):
    name = f'Équipe "Nord" & Sud, by {named_by}'
    group, namesake = server.group(name), server.group(f"{name} (former)")
    site.configure(resource(server, name if named_by == "name" else group))
    site.employ([1, 2], others=[3])
    assert site.resource("plan")["add"] == addresses(1, 2)
    assert server.members(group) == []
    site.resource("apply")
    assert server.members(group) == [1, 2]

    version = server.version(group)
    again = site.resource("apply")
    assert (again["add"], again["remove"], again["in_step"]) == ([], [], 2)
    assert server.version(group) == version

    site.employ([2, 3], others=[1])
    site.resource("apply")
    assert server.members(group) == [2, 3]
    site.employ([], others=[1, 2, 3])
    site.resource("apply")
    assert server.members(group) == []
    assert server.members(namesake) == []


def test_users_are_found_on_every_page(site, server):
    assert len(server.get("/Users", count=500)["Resources"]) == PAGE
    group = server.group("Everybody")
    site.configure(resource(server, group))
    site.employ([*range(USERS), 99])
    assert site.resource("apply")["unmatched"] == [f"{address(99)} has no account there"]
    assert server.members(group) == list(range(USERS))


def test_a_foreign_member_stays_unless_the_resource_is_authoritative(site, server):
    group = server.group("Shared", 0)
    site.configure(resource(server, group))
    site.employ([1])
    assert site.resource("apply")["others"] == 1
    assert server.members(group) == [0, 1]
    site.configure(resource(server, group, "authoritative = true"))
    assert site.resource("apply")["remove"] == addresses(0)
    assert server.members(group) == [1]


def test_a_removal_that_is_answered_as_done_and_is_not_fails_the_apply(site, server):
    group = server.group("Unheeding")
    with closing(Relay(server)) as relay:
        site.configure(resource(relay, group))
        site.employ([1, 2, 3])
        site.resource("apply")
        site.employ([3], others=[1, 2])
        relay.fail(lambda call: call.method == "PATCH" and server.users[1].encode() in call.body, Reply(204))
        assert address(1) in site.refusal("resources", "apply")
        assert server.members(group) == [1, 3]
        assert [entry["detail"].split()[0] for entry in site.audited("member_removed")] == addresses(2)
        relay.faults.clear()
        assert site.resource("apply")["remove"] == addresses(1)
        assert server.members(group) == [3]
        assert len(site.audited("member_removed")) == 2


def test_a_wrong_token_changes_nothing(site, server):
    group, wrong = server.group("Guarded"), "a-former-token-of-the-tests"
    site.configure(resource(server, "Guarded", token=wrong))
    site.employ([1])
    complaint = site.refusal("resources", "apply")
    assert "401 Unauthorized" in complaint
    assert wrong not in complaint
    assert server.members(group) == []
    site.configure(resource(server, "Guarded"))
    site.resource("apply")
    assert server.members(group) == [1]


def test_a_name_must_be_that_of_one_group(site, server):
    site.configure(resource(server, "Twins"))
    site.employ([1])
    assert "404 Not Found" in site.refusal("resources", "apply")
    first, second = server.group("Twins"), server.group("Twins")
    assert "several groups are named Twins" in site.refusal("resources", "apply")
    site.configure(resource(server, second))
    site.resource("apply")
    assert (server.members(first), server.members(second)) == ([], [1])
