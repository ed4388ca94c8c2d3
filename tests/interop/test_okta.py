"""Tests Okta as a source and as a resource, against a mock. `AnyResource` holds for Google and AWS too."""

import re
from contextlib import closing

import pytest
from harness.deployment import Deployment
from harness.waiting import until
from mock_api import Reply
from okta_mock import BROKEN, FORBIDDEN, TOKEN, Okta

SELLERS = [f"seller{number}@example.com" for number in range(10)]
HEAD, AUDITOR = "head@example.com", "auditor@example.com"
RESOURCE = """
[sources]
hr = {{ type = "file", path = "people.csv", dimensions = ["division"] }}

[rulesets.sellers]
rules = [{{ all = [{{ attribute = "division/sales" }}] }}]

[resources.sales]
ruleset = "sellers"
{keys}
"""


@pytest.fixture
def okta():
    with closing(Okta()) as mock:
        yield mock


@pytest.fixture
def site(tmp_path):
    with closing(Deployment(tmp_path)) as deployment:
        yield deployment


def at_okta(okta, token=TOKEN):
    return f'type = "okta"\nurl = "{okta.url}"\ntoken = "{token}"\n'


def emails(rows):
    return sorted(row["email"] for row in rows)


def is_later_page(call):
    return any(call.query.get(name) for name in ("after", "pageToken", "cursor"))


class TestSource:
    @pytest.fixture(autouse=True)
    def set_up(self, site, okta):
        self.site, self.okta = site, okta
        self.configure()

    def configure(self, rulesets="", token=TOKEN):
        self.site.configure(f'[sources.okta]\n{at_okta(self.okta, token)}dimensions = ["division"]\n{rulesets}')

    def hire(self, people, **profile):
        return [self.okta.add_user(email, division="Sales", **profile) for email in people]

    def sync(self):
        return self.site.command("directory", "sync")["sources"][0]

    def members(self, ruleset="division/sales"):
        return emails(self.site.command("rulesets", "members", ruleset))

    def test_every_page_is_read(self):
        people = [f"seller{number}@example.com" for number in range(401)]
        self.hire(people)
        assert self.sync()["added"] == 401
        assert self.members() == sorted(people)
        assert self.okta.statuses() == [200] * 3

    def test_the_status_says_who_is_active(self):
        active = ["ACTIVE", "LOCKED_OUT", "PASSWORD_EXPIRED", "PROVISIONED", "RECOVERY"]
        for status in [*active, "STAGED", "SUSPENDED", "DEPROVISIONED"]:
            self.hire([f"{status.lower()}@example.com"], status=status)
        assert self.sync()["active"] == 5
        assert self.members() == [f"{status.lower()}@example.com" for status in active]

    def test_a_suspended_user_is_deactivated_and_a_deprovisioned_one_removed(self):
        keys = self.hire(SELLERS[:3])
        self.sync()
        self.okta.users[keys[1]]["status"], self.okta.users[keys[2]]["status"] = "SUSPENDED", "DEPROVISIONED"
        report = self.sync()
        assert (report["active"], report["deactivated"], report["removed"]) == (1, 1, 1)
        assert self.members() == SELLERS[:1]

    def test_a_manager_is_named_by_id_address_login_or_employee_number(self):
        head = self.okta.add_user(HEAD, login="head@login.example.com", employeeNumber="1001")
        for email, name in zip(SELLERS, [head, HEAD, "head@login.example.com", "1001", SELLERS[0], None], strict=False):
            self.hire([email], managerId=name)
        self.configure(f"""
[rulesets.direct]
rules = [{{ all = [{{ manager = "{HEAD}" }}] }}]
[rulesets.below]
rules = [{{ all = [{{ manager = "{HEAD}", indirect = true }}] }}]
""")
        self.sync()
        assert self.members("direct") == SELLERS[:4]
        assert self.members("below") == SELLERS[:5]

    def test_attributes_follow_the_profile(self):
        keys = self.hire(SELLERS[:2])
        # Okta may leave an empty property out, or give it as null.
        self.okta.add_user(HEAD)
        self.okta.add_user(AUDITOR, division=None)
        assert self.sync()["active"] == 4
        assert self.members() == SELLERS[:2]
        self.okta.users[keys[1]]["profile"]["division"] = "R&D"
        assert self.sync()["changed"] == 1
        assert (self.members(), self.members("division/r-d")) == (SELLERS[:1], SELLERS[1:2])

    def test_a_rate_limit_is_waited_out_by_oktas_clock(self):
        self.hire(SELLERS)
        self.okta.skew = -3600
        self.okta.use_up_rate_limit(seconds=3)
        assert self.sync()["active"] == 10
        assert self.okta.statuses() == [429, 200]

    def test_no_call_is_made_while_none_remains(self):
        self.hire(SELLERS)
        self.okta.page_size, self.okta.rate_limit, self.okta.window = 5, 1, 2
        assert self.sync()["active"] == 10
        assert self.okta.statuses() == [200, 200]

    def test_a_rate_limit_of_over_two_minutes_fails_the_sync(self):
        self.hire(SELLERS)
        self.okta.use_up_rate_limit(seconds=600)
        assert "rate limit is used up" in self.site.refusal("directory", "sync")
        assert self.okta.statuses() == [429]

    def test_a_passing_500_is_tried_again(self):
        self.hire(SELLERS)
        self.okta.page_size = 4
        self.okta.fail(is_later_page, BROKEN, times=1)
        assert self.sync()["active"] == 10
        assert self.okta.statuses() == [200, 500, 200, 200]

    def test_a_page_that_keeps_failing_changes_nothing(self):
        keys = self.hire(SELLERS)
        self.okta.page_size = 8
        self.sync()
        self.okta.users[keys[0]]["status"] = "SUSPENDED"
        self.okta.calls.clear()
        self.okta.fail(is_later_page, BROKEN)
        assert "500" in self.site.refusal("directory", "sync")
        assert self.okta.statuses() == [200, 500, 500, 500, 500]
        assert self.members() == SELLERS
        assert self.site.command("directory", "status")[0]["state"] == "failed"
        self.okta.faults.clear()
        assert self.sync()["deactivated"] == 1
        assert self.members() == SELLERS[1:]

    def test_a_link_to_another_origin_is_not_followed(self):
        self.hire(SELLERS)
        with closing(Okta()) as other:
            self.okta.page_size, self.okta.next_origin = 5, other.url
            assert "another server" in self.site.refusal("directory", "sync")
            assert other.calls == []
        self.okta.next_origin = self.okta.url
        assert self.sync()["added"] == 10

    def test_a_wrong_token_is_reported_and_not_shown(self):
        self.hire(SELLERS)
        self.configure(token="00-token-that-was-revoked")
        complaint = self.site.refusal("directory", "sync")
        assert "Invalid token provided" in complaint
        assert "revoked" not in complaint
        assert self.okta.statuses() == [401]
        self.configure()
        assert self.sync()["added"] == 10


class AnyResource:
    """A subclass sets `site`, `mock`, `group`, and the replies `forbidden` and `broken`.

    It gives `keys`, `members`, `put` (as an administrator there would), `is_about` and `changes`.
    """

    def configure(self, more=""):
        self.site.configure(self.tables(more))

    def tables(self, more):
        return RESOURCE.format(keys=f'group = "{self.group}"\n{self.keys()}{more}')

    def employ(self, sellers):
        """Everyone else is in another division, so that the source's own limit holds nothing."""
        everyone = sorted({HEAD, *SELLERS, *sellers})
        rows = "".join(f"{email},{email},{'Sales' if email in sellers else 'Legal'}\n" for email in everyone)
        (self.site.folder / "people.csv").write_text(f"id,email,division\n{rows}")
        self.site.command("directory", "sync")

    def run(self, *words):
        """Returns those to add, and those to remove."""
        [self.report] = self.site.command("resources", *words)
        return emails(self.report["add"]), emails(self.report["remove"])

    def refusal(self, *words):
        return self.site.refusal("resources", "apply", *words)

    def audited(self, event):
        return sorted(entry["detail"] for entry in self.site.command("audit", "--event", event))

    def is_removal(self, call):
        return call.method == "DELETE"

    def test_a_plan_changes_nothing_and_an_apply_does_so_once(self):
        self.employ(SELLERS[:3])
        assert self.run("plan") == (SELLERS[:3], [])
        assert self.changes() == self.members() == self.audited("member_added") == []
        assert self.run("apply") == (SELLERS[:3], [])
        assert self.members() == SELLERS[:3]
        assert self.run("apply") == ([], [])
        assert (self.report["in_step"], len(self.changes())) == (3, 3)

    def test_removals_come_first_and_each_change_is_audited(self):
        self.employ(SELLERS[1:3])
        self.run("apply")
        self.employ(SELLERS[:2])
        self.mock.calls.clear()
        assert self.run("apply") == (SELLERS[:1], SELLERS[2:3])
        assert self.members() == SELLERS[:2]
        assert [self.is_removal(call) for call in self.changes()] == [True, False]
        assert self.audited("member_added") == [f"{email} to {self.group} (resource sales)" for email in SELLERS[:3]]
        assert self.audited("member_removed") == [f"{SELLERS[2]} from {self.group} (resource sales)"]

    def test_foreign_members_stay_unless_it_is_authoritative(self):
        self.put(AUDITOR, SELLERS[1])
        self.employ(SELLERS[:2])
        assert self.run("apply") == (SELLERS[:1], [])
        # Having been in step does not make a member doorward's.
        self.employ(SELLERS[:1])
        assert self.run("apply") == ([], [])
        assert (self.report["others"], self.members()) == (2, [AUDITOR, *SELLERS[:2]])
        self.configure("authoritative = true")
        assert self.run("apply") == ([], [AUDITOR, SELLERS[1]])
        assert self.members() == SELLERS[:1]

    def test_every_page_of_members_is_read(self):
        self.mock.page_size = 3
        self.put(*SELLERS)
        self.configure("authoritative = true")
        self.employ(SELLERS[:9])
        self.mock.fail(is_later_page, self.forbidden, times=1)
        assert "403" in self.refusal()
        assert self.changes() == []
        assert self.run("apply") == ([], SELLERS[9:])
        assert (self.report["in_step"], self.members()) == (9, SELLERS[:9])

    def test_a_member_who_fails_holds_up_no_other(self):
        self.employ(SELLERS[:3])
        self.run("apply")
        self.employ(SELLERS[2:6])
        self.mock.fail(lambda call: self.is_about(call, SELLERS[0]) or self.is_about(call, SELLERS[4]), self.forbidden)
        complaint = self.refusal()
        assert SELLERS[0] in complaint
        assert "3 of 5 changes" in complaint
        assert self.members() == [SELLERS[number] for number in (0, 2, 3, 5)]
        assert (len(self.audited("member_added")), len(self.audited("member_removed"))) == (5, 1)
        self.mock.faults.clear()
        assert self.run("apply") == (SELLERS[4:5], SELLERS[:1])
        assert self.members() == SELLERS[2:6]

    def test_a_removal_that_is_answered_as_done_and_is_not_fails_the_apply(self):
        self.check_removal_without_effect(Reply(204))

    def check_removal_without_effect(self, reply):
        removals = [f"{email} from {self.group} (resource sales)" for email in SELLERS[:2]]
        self.employ(SELLERS[:3])
        self.run("apply")
        self.employ(SELLERS[2:4])
        self.mock.fail(lambda call: self.is_removal(call) and self.is_about(call, SELLERS[0]), reply)
        assert SELLERS[0] in self.refusal()
        assert self.members() == [SELLERS[0], *SELLERS[2:4]]
        assert self.audited("member_removed") == removals[1:]
        self.mock.faults.clear()
        assert self.run("apply") == ([], SELLERS[:1])
        assert self.members() == SELLERS[2:4]
        assert self.audited("member_removed") == removals

    def test_a_change_whose_answer_is_lost_is_safe_to_repeat(self):
        for sellers in (SELLERS[:2], SELLERS[:1]):
            self.employ(sellers)
            self.mock.fail(lambda call: self.is_about(call, SELLERS[1]), self.broken, times=1, takes_effect=True)
            self.run("apply")
            assert self.members() == sellers
        assert self.mock.statuses().count(self.broken.status) == 2

    def test_too_many_removals_are_held_until_exactly_those_are_confirmed(self):
        self.employ(SELLERS)
        self.run("apply")
        self.employ([HEAD, *SELLERS[:4]])
        code = re.search(r"--confirm (\w+)", self.refusal())[1]
        self.run("plan")
        assert self.report["confirm"] == code
        self.employ([HEAD, *SELLERS[:3]])
        assert "removal_limit" in self.refusal("--confirm", code)
        assert self.members() == SELLERS
        self.employ([HEAD, *SELLERS[:4]])
        assert self.run("apply", "--confirm", code) == ([HEAD], SELLERS[4:])
        assert self.members() == [HEAD, *SELLERS[:4]]

    def test_a_running_server_applies_it_on_its_schedule(self):
        self.employ(SELLERS[:2])
        self.site.start(self.tables('every = "1s"'))
        until(lambda: self.members() == SELLERS[:2], "the first apply")
        self.employ(SELLERS[1:3])
        until(lambda: self.members() == SELLERS[1:3], "a later apply")
        assert self.audited("member_removed") == [f"{SELLERS[0]} from {self.group} (resource sales)"]

    def test_a_group_that_does_not_exist_is_reported(self):
        self.employ(SELLERS[:1])
        right, self.group = self.group, f"x{self.group}"
        self.configure()
        assert "404" in self.refusal()
        assert self.changes() == []
        self.group = right
        self.configure()
        assert self.run("apply") == (SELLERS[:1], [])


class TestResource(AnyResource):
    forbidden, broken = FORBIDDEN, BROKEN

    @pytest.fixture(autouse=True)
    def set_up(self, okta, site):
        self.site, self.mock, self.group = site, okta, okta.add_group()
        self.ids = {email: okta.add_user(email) for email in (HEAD, AUDITOR, *SELLERS)}
        self.configure()

    def keys(self):
        return at_okta(self.mock)

    def members(self):
        with self.mock.lock:
            return emails(self.mock.users[key]["profile"] for key in self.mock.groups[self.group])

    def put(self, *people):
        self.mock.groups[self.group].update(self.ids[email] for email in people)

    def is_about(self, call, email):
        return call.path[-1] == self.ids[email]

    def changes(self):
        return [call for call in self.mock.calls if call.method != "GET"]

    def test_only_an_okta_group_can_be_changed(self):
        self.employ(SELLERS[:2])
        self.mock.group_types[self.group] = "APP_GROUP"
        assert "You do not have permission" in self.refusal()
        assert self.members() == self.audited("member_added") == []
        self.mock.group_types[self.group] = "OKTA_GROUP"
        assert self.run("apply") == (SELLERS[:2], [])

    def test_someone_with_no_account_or_with_several_is_reported(self):
        self.mock.users[self.ids[SELLERS[0]]]["profile"] |= dict.fromkeys(("email", "login"), SELLERS[0].title())
        self.mock.users[self.ids[SELLERS[1]]]["status"] = "DEPROVISIONED"
        self.mock.add_user(SELLERS[2], login="second-account@example.com")
        self.employ(SELLERS[:3])
        assert self.run("apply") == (SELLERS[:1], [])
        assert sorted(self.report["unmatched"]) == [
            f"{SELLERS[1]} has no account there",
            f"{SELLERS[2]} is the address of several accounts there",
        ]
        assert self.members() == [SELLERS[0].title()]
