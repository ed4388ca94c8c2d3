"""Tests a Google group as a resource, against a mock."""

from contextlib import closing

import pytest
from cryptography.hazmat.primitives.asymmetric import rsa
from google_mock import ADMIN, BROKEN, CUSTOMER, FORBIDDEN, SCOPE, Google, error, missing
from harness.deployment import Deployment
from test_okta import AUDITOR, HEAD, SELLERS, AnyResource

ALIAS, PRIMARY = "campaigns@example.com", "marketer@example.com"
OUTSIDER = "buyer@partner.example"


class TestResource(AnyResource):
    forbidden, broken = FORBIDDEN, BROKEN

    @pytest.fixture(autouse=True)
    def set_up(self, tmp_path):
        with closing(Google()) as self.mock, closing(Deployment(tmp_path)) as self.site:
            self.group, self.admin = "sales@example.com", ADMIN
            self.listed = self.mock.groups[self.group] = {}
            for email in (HEAD, AUDITOR, *SELLERS):
                self.mock.add_user(email)
            self.mock.add_user(PRIMARY, ALIAS)
            self.save_key()
            self.configure()
            yield

    def save_key(self, **changes):
        (self.site.folder / "account.json").write_text(self.mock.credentials(**changes))

    def keys(self):
        admin = f'admin = "{self.admin}"\n' if self.admin else ""
        return f'type = "google"\nurl = "{self.mock.url}"\ncredentials = {{ file = "account.json" }}\n{admin}'

    def members(self):
        with self.mock.lock:
            return sorted(self.mock.addresses[key] or key for key in self.listed)

    def put(self, *people):
        self.listed.update({self.mock.ids[email]: email for email in people})

    def is_about(self, call, email):
        names = (email, self.mock.ids.get(email))
        return call.method != "GET" and (call.path[-1] in names or email.encode() in call.body)

    def changes(self):
        return [call for call in self.mock.calls if call.method != "GET" and call.path != ["token"]]

    def test_one_token_of_the_narrowest_scope_serves_a_run(self):
        self.employ(SELLERS[:3])
        self.run("apply")
        assert [(claims["scope"], claims["sub"]) for claims in self.mock.tokens.values()] == [(SCOPE, ADMIN)]

    @pytest.mark.parametrize(
        ("fault", "said"),
        [
            ("key", "Invalid JWT Signature"),
            ("account", "account not found"),
            ("clock", "short-lived token"),
            ("delegation", "Client is unauthorized"),
            ("unknown admin", "Not a valid email"),
            ("plain user", "Not Authorized"),
            ("no admin", "Not Authorized"),
        ],
    )
    def test_a_refused_sign_in_is_reported_in_googles_words(self, fault, said):
        self.employ(SELLERS[:1])
        match fault:
            case "key":
                self.save_key(key=rsa.generate_private_key(65537, 2048))
            case "account":
                self.save_key(client_email="deleted@project.iam.example.com")
            case "clock":
                self.mock.skew = 7200
            case "delegation":
                self.mock.delegated_scopes = {f"{SCOPE}.readonly"}
            case _:
                self.admin = {"unknown admin": "nobody@example.com", "plain user": AUDITOR, "no admin": None}[fault]
        self.configure()
        complaint = self.refusal()
        assert said in complaint
        assert not any(token in complaint for token in self.mock.tokens)
        assert len([status for status in self.mock.statuses() if status != 200]) == 1
        self.admin, self.mock.skew, self.mock.delegated_scopes = ADMIN, 0, {SCOPE}
        self.save_key()
        self.configure()
        assert self.run("apply") == (SELLERS[:1], [])

    @pytest.mark.parametrize(
        ("status", "reason"), [(403, "userRateLimitExceeded"), (403, "quotaExceeded"), (429, "rateLimitExceeded")]
    )
    def test_a_rate_error_is_waited_out(self, status, reason):
        self.employ(SELLERS[:1])
        limited = error(status, reason, "Rate Limit Exceeded", domain="usageLimits")
        self.mock.fail(lambda call: self.is_about(call, SELLERS[0]), limited, times=1)
        self.run("apply")
        assert [call.status for call in self.changes()] == [status, 200]
        assert self.members() == SELLERS[:1]

    def test_an_outsider_is_added_and_an_insider_with_no_account_is_reported(self):
        self.employ(["newcomer@example.com", "buyer+sales@partner.example"])
        assert "newcomer@example.com" in self.refusal()
        assert self.members() == ["buyer+sales@partner.example"]
        self.mock.add_user("newcomer@example.com")
        self.employ(["newcomer@example.com"])
        assert self.run("apply") == (["newcomer@example.com"], ["buyer+sales@partner.example"])
        assert self.members() == ["newcomer@example.com"]

    @pytest.mark.parametrize("added_by", ["doorward", "someone else"])
    def test_an_outsider_whose_address_is_not_found_is_removed_by_id(self, added_by):
        self.mock.deleted_only_by_id.add(OUTSIDER)
        if added_by == "doorward":
            self.employ([HEAD, OUTSIDER])
            self.run("apply")
        else:
            self.mock.add_user(OUTSIDER)
            self.put(HEAD, OUTSIDER)
            self.configure("authoritative = true")
        self.employ([HEAD])
        assert self.run("apply") == ([], [OUTSIDER])
        assert self.members() == [HEAD]
        assert self.audited("member_removed") == [f"{OUTSIDER} from {self.group} (resource sales)"]

    def test_a_404_for_a_member_who_is_still_there_fails_the_apply(self):
        self.check_removal_without_effect(missing("memberKey"))

    def test_a_whole_organisation_is_a_member_without_an_address(self):
        self.listed[CUSTOMER] = None
        self.employ(SELLERS[:1])
        self.run("apply")
        assert self.members() == [CUSTOMER, SELLERS[0]]
        self.configure("authoritative = true")
        self.run("apply")
        assert self.members() == SELLERS[:1]

    def test_an_alias_of_a_member_is_in_step(self):
        self.put(PRIMARY)
        self.configure("authoritative = true")
        self.employ([ALIAS])
        assert self.run("apply") == ([], [])
        assert (self.report["in_step"], self.changes()) == (1, [])

    @pytest.mark.parametrize("shown_in", ["neither", "insert", "insert and list"])
    def test_a_member_added_by_an_alias_does_not_flap_and_is_removed_in_the_end(self, shown_in):
        self.mock.shows_alias_in = set(shown_in.split())
        self.employ([ALIAS])
        assert self.run("apply") == ([ALIAS], [])
        assert self.run("apply") == ([], [])
        assert (self.members(), len(self.changes())) == ([PRIMARY], 1)
        self.employ([HEAD])
        self.run("apply")
        assert self.members() == [HEAD]

    def test_a_member_added_by_an_alias_is_removed_though_the_answer_was_lost(self):
        self.employ([ALIAS])
        self.mock.fail(lambda call: self.is_about(call, ALIAS), BROKEN, times=1, takes_effect=True)
        self.run("apply")
        assert [call.status for call in self.changes()] == [503, 409]
        self.employ([HEAD])
        self.run("apply")
        assert self.members() == [HEAD]

    def test_a_member_who_is_renamed_at_google_is_removed_in_the_end(self):
        self.employ(SELLERS[:1])
        self.run("apply")
        # The old address becomes an alias, and groups list the new one.
        key, renamed = self.mock.ids[SELLERS[0]], "renamed@example.com"
        self.mock.ids[renamed], self.mock.addresses[key], self.listed[key] = key, renamed, renamed
        assert self.run("apply") == ([], [])
        self.employ([HEAD])
        self.run("apply")
        assert self.members() == [HEAD]
