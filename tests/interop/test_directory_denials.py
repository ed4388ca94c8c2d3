"""A denial outlasts a renamed value and reaches a person's other addresses, with a file, Okta or SCIM as the source."""

import json
from contextlib import closing

import pytest
from okta_mock import Okta
from test_okta import at_okta
from test_scim import CORE, HEADERS, TOKEN
from wiki import OPEN_TO_ALL, Wiki, all_but, email, only, ruleset


@pytest.fixture
def site(tmp_path):
    with closing(Wiki(tmp_path)) as deployment:
        yield deployment


def has(field, comparison):
    return f'{{ source = "hr", claim = "{field}", {comparison} }}'


EXTERNAL = has("kind", 'equals = "External"')


class TestFile:
    SOURCE = '[sources.hr]\ntype = "file"\npath = "people.csv"\nfields.state = "status"\nevery = false\n'
    WITH_DIMENSION = f'{SOURCE}dimensions = ["kind"]\n'

    @pytest.fixture(autouse=True)
    def set_up(self, site):
        self.site = site
        self.export(contractor="External", temp="External")

    def export(self, column="kind", leavers=(), **kinds):
        rows = [
            f"{name},{email(name)},{kind},{'terminated' if name in leavers else 'active'}\n"
            for name, kind in ({"employee": "Internal"} | kinds).items()
        ]
        (self.site.folder / "people.csv").write_text(f"id,email,{column},status\n{''.join(rows)}")

    def admitted(self):
        return self.site.admitted("employee", "contractor", "temp")

    @pytest.mark.parametrize(
        "tables",
        [
            SOURCE + all_but(EXTERNAL),
            SOURCE + all_but(has("kind", 'any_of = ["Agency", "External"]')),
            SOURCE + all_but(has("kind", 'any_of = "outsiders"')) + '[lists.outsiders]\nvalues = ["External"]\n',
            SOURCE + all_but(has("kind", 'equals = "EXTERNAL", ignore_case = true')),
            SOURCE + all_but('{ ruleset = "outsiders" }') + ruleset("outsiders", EXTERNAL),
            SOURCE
            + all_but('{ ruleset = "outsiders" }')
            + ruleset("outsiders", '{ claim = "kind", equals = "External" }'),
            SOURCE + only(has("kind", 'not_equals = "External"')),
            WITH_DIMENSION + all_but('{ attribute = "kind/external" }'),
        ],
        ids=["equals", "any_of", "list", "ignore_case", "ruleset", "plain claim", "not_equals", "attribute"],
    )
    def test_a_renamed_value_holds_the_sync_until_it_is_confirmed(self, site, tables):
        site.serve(tables)
        self.export(contractor="Contingent", temp="Contingent")
        code = site.held_sync("External")
        assert self.admitted() == ["employee"]
        site.resync("--confirm", code)
        assert self.admitted() == ["employee", "contractor", "temp"]

    @pytest.mark.parametrize("value", ["Internal", ""], ids=["known value", "no value"])
    def test_several_rejected_people_who_lose_the_value_at_once_hold_the_sync(self, site, value):
        site.serve(self.SOURCE + all_but(EXTERNAL))
        self.export(contractor=value, temp=value)
        code = site.held_sync("External")
        assert self.admitted() == ["employee"]
        site.resync("--confirm", code)
        assert self.admitted() == ["employee", "contractor", "temp"]

    def test_one_person_with_a_new_value_is_enough(self, site):
        site.serve(self.SOURCE + all_but(EXTERNAL))
        self.export(contractor="Contingent", temp="Internal")
        site.held_sync("External")
        assert self.admitted() == ["employee"]

    def test_a_column_that_vanishes_holds_the_sync_until_it_is_back(self, site):
        site.serve(self.SOURCE + all_but(EXTERNAL))
        self.export(column="workerType", contractor="External", temp="External")
        site.held_sync("External")
        assert self.admitted() == ["employee"]
        self.export(contractor="External", temp="Internal")
        site.resync()
        assert self.admitted() == ["employee", "temp"]

    def test_a_code_confirms_only_the_values_that_it_was_shown_with(self, site):
        self.export(contractor="External", temp="Agency")
        site.serve(self.SOURCE + all_but(has("kind", 'any_of = ["Agency", "External"]')))
        self.export(contractor="Contingent", temp="Agency")
        earlier = site.held_sync("External")
        self.export(contractor="Contingent", temp="Leased")
        code = site.held_sync("Agency", "--confirm", earlier)
        assert self.admitted() == ["employee"]
        site.resync("--confirm", code)
        assert self.admitted() == ["employee", "contractor", "temp"]

    def test_a_successor_clears_the_hold(self, site):
        tables = self.WITH_DIMENSION + all_but('{ attribute = "kind/external" }')
        site.serve(tables)
        self.export(contractor="Contingent", temp="Contingent")
        site.held_sync("kind/external")
        site.configure(f'{tables}[attributes.kind.external]\nsuccessor = "contingent"\n')
        site.resync()
        assert self.admitted() == ["employee"]

    @pytest.mark.parametrize(
        ("people", "admitted"),
        [
            ({"contractor": "External", "temp": "Contingent"}, ["employee", "temp"]),
            ({"contractor": "Former", "temp": "Former", "leavers": ["contractor", "temp"]}, ["employee"]),
            ({"newcomer": "Contingent"}, ["employee"]),
            ({"employee": "Staff", "contractor": "External", "temp": "External"}, ["employee"]),
        ],
        ids=["someone keeps it", "deactivated", "removed", "no rule names it"],
    )
    def test_an_ordinary_change_is_not_held(self, site, people, admitted):
        site.serve(self.SOURCE + all_but(EXTERNAL))
        self.export(**people)
        site.resync()
        assert self.admitted() == admitted


class TestOkta:
    @pytest.fixture(autouse=True)
    def set_up(self):
        with closing(Okta()) as okta:
            okta.add_user(email("employee"), kind="Internal")
            self.contractor = okta.users[okta.add_user(email("contractor"), login=email("alias"), kind="External")]
            self.source = f"[sources.hr]\n{at_okta(okta)}every = false\n"
            yield

    def test_a_renamed_value_holds_the_sync(self, site):
        site.serve(self.source + all_but(EXTERNAL))
        self.contractor["profile"]["kind"] = "Contingent"
        code = site.held_sync("External")
        assert site.admitted("employee", "contractor") == ["employee"]
        site.resync("--confirm", code)
        assert site.admitted("contractor") == ["contractor"]

    @pytest.mark.parametrize("status", ["SUSPENDED", "DEPROVISIONED"])
    def test_a_leavers_login_is_a_leaver(self, site, status):
        site.serve(self.source + OPEN_TO_ALL)
        assert site.admitted("alias") == ["alias"]
        self.contractor["status"] = status
        site.resync()
        assert site.admitted("employee", "alias") == ["employee"]

    def test_a_login_is_rejected_where_its_person_is(self, site):
        site.serve(self.source + all_but(EXTERNAL))
        assert site.admitted("employee", "alias") == ["employee"]
        assert site.is_admitted("alias", host="app")

    def test_a_login_gives_no_access(self, site):
        site.serve(self.source + only(EXTERNAL))
        assert site.admitted("contractor", "alias") == ["contractor"]


class TestScim:
    CONTRACTORS = has("groups", 'equals = "Contractors"')

    def serve(self, site, policy):
        self.site = site
        site.start(site.with_route(f'[sources.hr]\ntype = "scim"\ntoken = "{TOKEN}"\n{policy}'))
        self.create("User", userName="employee", emails=[{"value": email("employee")}])
        emails = [{"value": email("alias"), "type": "other"}, {"value": email("contractor"), "primary": True}]
        self.contractor = self.create("User", userName="contractor", emails=emails)
        self.group = self.create("Group", displayName="Contractors", members=[{"value": self.contractor}])
        site.resync()

    def push(self, method, path, body=None):
        answer = self.site.fetch(method, f"/.doorward/scim/v2/hr/{path}", HEADERS, body and json.dumps(body))
        assert answer.status in (200, 201, 204), answer.body
        return answer

    def create(self, kind, **attributes):
        return self.push("POST", f"{kind}s", {"schemas": [f"{CORE}:{kind}"], **attributes}).json()["id"]

    def replace(self, path, **attributes):
        operations = [{"op": "replace", "value": attributes}]
        self.push(
            "PATCH", path, {"schemas": ["urn:ietf:params:scim:api:messages:2.0:PatchOp"], "Operations": operations}
        )

    def test_a_renamed_group_holds_the_sync(self, site):
        self.serve(site, all_but(self.CONTRACTORS))
        self.replace(f"Groups/{self.group}", displayName="Externals")
        code = site.held_sync("Contractors")
        assert site.admitted("employee", "contractor") == ["employee"]
        site.resync("--confirm", code)
        assert site.admitted("contractor") == ["contractor"]

    @pytest.mark.parametrize("fate", ["deactivated", "deleted"])
    def test_a_leavers_further_address_is_a_leaver(self, site, fate):
        self.serve(site, OPEN_TO_ALL)
        assert site.admitted("alias") == ["alias"]
        if fate == "deleted":
            self.push("DELETE", f"Users/{self.contractor}")
        else:
            self.replace(f"Users/{self.contractor}", active=False)
        site.resync()
        assert site.admitted("employee", "alias") == ["employee"]

    def test_a_further_address_is_rejected_where_its_person_is(self, site):
        self.serve(site, all_but(self.CONTRACTORS))
        assert site.admitted("employee", "alias") == ["employee"]
        assert site.is_admitted("alias", host="app")

    def test_a_further_address_gives_no_access(self, site):
        self.serve(site, only(self.CONTRACTORS))
        assert site.admitted("contractor", "alias") == ["contractor"]
