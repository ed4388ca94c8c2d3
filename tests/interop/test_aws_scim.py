"""Tests an AWS IAM Identity Center group as a SCIM resource, on a mock. That server lists every group as empty."""

import json
from contextlib import closing

import pytest
from aws_scim_mock import BROKEN, FORBIDDEN, MOST, TOKEN, AwsScim
from harness.deployment import Deployment
from test_okta import AUDITOR, HEAD, SELLERS, AnyResource


def operation(call):
    return json.loads(call.body)["Operations"][0] if call.method == "PATCH" else {}


class TestResource(AnyResource):
    forbidden, broken = FORBIDDEN, BROKEN

    @pytest.fixture(autouse=True)
    def set_up(self, tmp_path):
        with closing(AwsScim()) as self.mock, closing(Deployment(tmp_path)) as self.site:
            self.group = "Sales"
            self.group_id = self.mock.add_group(self.group)
            self.ids = {}
            self.enrol(HEAD, AUDITOR, *SELLERS)
            self.configure()
            yield

    def enrol(self, *people):
        self.ids |= {email: self.mock.add_user(email) for email in people}

    def enrol_crowd(self, size):
        """They are listed after those who were there before."""
        crowd = [f"staff{number:03}@example.com" for number in range(size)]
        self.enrol(*crowd)
        return crowd

    def keys(self):
        return f'type = "scim"\nurl = "{self.mock.endpoint}"\ntoken = "{TOKEN}"\n'

    def members(self):
        with self.mock.lock:
            return sorted(self.mock.users[key] for key in self.mock.groups[self.group_id])

    def put(self, *people):
        self.mock.groups[self.group_id].update(self.ids[email] for email in people)

    def is_about(self, call, email):
        return {"value": self.ids[email]} in operation(call).get("value", [])

    def is_removal(self, call):
        return operation(call).get("op") == "remove"

    def changes(self):
        """A client may find out by a refusal which form of removal this server takes."""
        return [call for call in self.mock.calls if call.method != "GET" and call.status != 400]

    def test_every_page_of_members_is_read(self):
        # With fewer users, a client would need no cursor.
        self.enrol_crowd(MOST)
        super().test_every_page_of_members_is_read()

    @pytest.mark.parametrize("named_by", ["name", "id"])
    @pytest.mark.parametrize("unsupported", ["ignored", "refused"])
    def test_a_member_is_added_seen_in_step_and_removed(self, named_by, unsupported):
        self.mock.refuses_unsupported = unsupported == "refused"
        other = self.mock.add_group("Support")
        self.mock.groups[other].update(self.ids[email] for email in SELLERS[:3])
        self.group = self.group if named_by == "name" else self.group_id
        self.configure()
        self.employ(SELLERS[:2])
        assert self.run("apply") == (SELLERS[:2], [])
        assert self.run("apply") == ([], [])
        assert (self.report["in_step"], self.report["others"]) == (2, 0)
        self.employ(SELLERS[1:2])
        assert self.run("apply") == ([], SELLERS[:1])
        assert self.members() == SELLERS[1:2]
        assert len(self.mock.groups[other]) == 3

    def test_the_last_member_is_removed(self):
        self.employ(SELLERS[:1])
        self.run("apply")
        self.employ([])
        assert self.run("apply") == ([], SELLERS[:1])
        assert self.members() == []

    def test_a_member_whom_someone_else_has_removed_is_added_again(self):
        self.employ(SELLERS[:2])
        self.run("apply")
        self.mock.groups[self.group_id].remove(self.ids[SELLERS[0]])
        assert self.run("apply") == (SELLERS[:1], [])
        assert self.members() == SELLERS[:2]

    def test_a_member_whose_user_is_deleted_stops_no_apply(self):
        self.employ(SELLERS[:3])
        self.run("apply")
        self.mock.groups[self.group_id].remove(self.ids[SELLERS[0]])
        del self.mock.users[self.ids[SELLERS[0]]]
        self.employ(SELLERS[2:3])
        assert self.run("apply") == ([], SELLERS[1:2])
        assert self.members() == SELLERS[2:3]

    @pytest.mark.parametrize("unsupported", ["ignored", "refused"])
    def test_users_and_members_are_found_past_the_first_hundred(self, unsupported):
        self.mock.refuses_unsupported = unsupported == "refused"
        *staying, foreigner, newcomer = self.enrol_crowd(2 * MOST + 10)
        self.put(*staying, foreigner)
        self.configure("authoritative = true")
        self.employ([*staying, newcomer])
        assert self.run("apply") == ([newcomer], [foreigner])
        assert (self.report["in_step"], self.report["unmatched"]) == (len(staying), [])
        assert self.members() == [*staying, newcomer]
