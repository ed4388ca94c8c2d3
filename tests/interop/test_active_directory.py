"""Tests people read from Samba's Active Directory: their groups, their state and their other addresses."""

import time
from contextlib import closing

import pytest
from harness.commands import doorward
from harness.waiting import until
from samba import ADMINISTRATOR, DOMAIN_USERS, GROUPS, NEVER, PASSWORD, PEOPLE, SUFFIX, Samba, filetime
from wiki import OPEN_TO_ALL, Wiki, all_but, email, only, ruleset

READER = f"CN=reader,CN=Users,{SUFFIX}"
BUILTIN_USERS = f"CN=Users,CN=Builtin,{SUFFIX}"
DISTRIBUTION_GROUP = "2"
DAY = 86_400
ALIASES = {
    "proxy address": {"proxyAddresses": ["SMTP:contractor@example.com", "smtp:Alias@Example.com"]},
    "primary proxy address": {"proxyAddresses": "SMTP:alias@example.com"},
    "principal name": {"userPrincipalName": "alias@example.com"},
    "other mailbox": {"otherMailbox": "alias@example.com"},
}


@pytest.fixture(scope="module")
def controller(tmp_path_factory, certificates):
    with closing(Samba(tmp_path_factory.mktemp("samba"), certificates)) as samba:
        assert samba.add_reader() == READER
        yield samba


@pytest.fixture
def ad(controller):
    """It has an employee, who is in no group but Domain Users."""
    with controller.empty_ous():
        hire(controller, "employee")
        yield controller


@pytest.fixture
def site(tmp_path):
    with closing(Wiki(tmp_path)) as deployment:
        yield deployment


def hire(ad, name, **attributes):
    return ad.add_user(name, email(name), **attributes)


def connection(ad, bind_dn):
    """No group is under `base`."""
    return f"""
type = "ldap"
url = "{ad.ldaps}"
ca = "{ad.ca}"
bind_dn = "{bind_dn}"
password = "{PASSWORD}"
base = "{PEOPLE}"
filter = "(&(objectCategory=person)(objectClass=user))"
"""


def source(ad, more=""):
    return f'[sources.ad]{connection(ad, READER)}fields = {{ id = "objectGUID" }}\nevery = false\n{more}\n'


def member_of(dn):
    return f'{{ source = "ad", claim = "memberOf", equals = "{dn}" }}'


def group_id(value):
    return f'{{ source = "ad", claim = "groupIds", equals = "{value}" }}'


class TestGroups:
    def test_a_direct_member_is_rejected_until_they_leave_the_group(self, site, ad):
        contractor = hire(ad, "contractor")
        contractors = ad.add_group("Contractors", contractor, hire(ad, "other"))
        site.serve(source(ad) + all_but(member_of(contractors)))
        assert site.admitted("employee", "contractor", "other") == ["employee"]
        ad.remove_member(contractors, contractor)
        site.resync()
        assert site.admitted("employee", "contractor", "other") == ["employee", "contractor"]

    @pytest.mark.parametrize("named_by", ["dn", "guid", "sid"])
    def test_a_member_of_a_subgroup_is_rejected(self, site, ad, named_by):
        agency = ad.add_group("Agency", ad.add_group("Agency North", hire(ad, "contractor")))
        contractors = ad.add_group("Contractors", agency, hire(ad, "direct"))
        # Membership passes upwards only.
        ad.add_group("Everybody", contractors, hire(ad, "above"))
        condition = member_of(contractors) if named_by == "dn" else group_id(getattr(ad, named_by)(contractors))
        site.serve(source(ad) + all_but(condition))
        assert site.admitted("employee", "above", "direct", "contractor") == ["employee", "above"]
        ad.remove_member(contractors, agency)
        site.resync()
        assert site.admitted("direct", "contractor") == ["contractor"]

    @pytest.mark.parametrize("named", ["the group", "its parent"])
    def test_a_primary_group_counts(self, site, ad, named):
        contractor, agency = hire(ad, "contractor"), ad.add_group("Agency")
        contractors = ad.add_group("Contractors", agency)
        ad.set_primary_group(contractor, agency)
        assert ad.values(contractor, "memberOf") == [DOMAIN_USERS]
        site.serve(source(ad) + all_but(member_of(agency if named == "the group" else contractors)))
        assert site.admitted("employee", "contractor") == ["employee"]

    def test_a_profile_has_each_group_once_with_its_guid_and_sid(self, site, ad):
        contractor = hire(ad, "contractor")
        first = ad.add_group("First", contractor)
        second = ad.add_group(r"Équipe\, Nord (2)", first, sAMAccountName="second")
        third = ad.add_group("Third", second, contractor)
        ad.add_member(first, third)
        ad.add_member(second, second)
        newsletter = ad.add_group("Newsletter", third, groupType=DISTRIBUTION_GROUP)
        ad.add_group("Unrelated", hire(ad, "other"))
        assert site.serve(source(ad) + OPEN_TO_ALL) == ""
        # The server spells the escape in its own way.
        [second] = set(ad.values(third, "member")) - {contractor}
        usual = [DOMAIN_USERS, BUILTIN_USERS]
        for name, groups in [("employee", usual), ("contractor", [*usual, first, second, third, newsletter])]:
            assert site.profile_values(name, "memberOf") == sorted(groups)
            assert site.profile_values(name, "groupIds") == sorted([*map(ad.guid, groups), *map(ad.sid, groups)])
        assert site.sync() == {"active": 3}

    @pytest.mark.parametrize("named_by", ["guid", "sid"])
    def test_a_rule_on_an_id_survives_a_move_and_a_rename(self, site, ad, named_by):
        contractors = ad.add_group("Contractors", hire(ad, "contractor"))
        site.serve(source(ad) + all_but(group_id(getattr(ad, named_by)(contractors))))
        assert site.admitted("employee", "contractor") == ["employee"]
        externals = ad.rename(ad.move(contractors, ad.add_ou("Archive", GROUPS)), "Externals")
        # A namesake takes its place.
        ad.add_group("Contractors", hire(ad, "other"), sAMAccountName="namesake")
        site.resync()
        assert externals in site.profile_values("contractor", "memberOf")
        assert site.admitted("employee", "contractor", "other") == ["employee", "other"]

    @pytest.mark.parametrize("hidden", ["the group", "its OU"])
    def test_a_group_that_cannot_be_read_is_noted_and_still_counts_by_its_dn(self, site, ad, hidden):
        ou = ad.add_ou("Restricted", GROUPS)
        contractors = ad.add_group("Contractors", hire(ad, "contractor"), ou=ou)
        assert site.serve(source(ad) + all_but(member_of(contractors))) == ""
        ad.hide(READER, contractors if hidden == "the group" else ou)
        assert "cn=contractors" in site.resync().lower()
        assert site.admitted("employee", "contractor") == ["employee"]


class TestVanishingGroups:
    @pytest.mark.parametrize("change", ["move", "rename", "rename of its OU"])
    def test_a_sync_is_held_when_a_group_that_a_rule_names_changes_its_dn(self, site, ad, change):
        ou = ad.add_ou("Outside", GROUPS)
        contractors = ad.add_group("Contractors", hire(ad, "contractor"), ou=ou)
        site.serve(source(ad) + all_but(member_of(contractors)))
        match change:
            case "move":
                ad.move(contractors, GROUPS)
            case "rename":
                ad.rename(contractors, "Externals")
            case _:
                ad.rename(ou, "Partners")
        code = site.held_sync(contractors)
        assert site.admitted("employee", "contractor") == ["employee"]
        site.resync("--confirm", code)
        assert site.admitted("employee", "contractor") == ["employee", "contractor"]

    def test_a_rule_that_follows_the_group_clears_the_hold(self, site, ad):
        contractors = ad.add_group("Contractors", hire(ad, "contractor"))
        site.serve(source(ad) + all_but(member_of(contractors)))
        externals = ad.rename(contractors, "Externals")
        site.held_sync(contractors)
        site.configure(source(ad) + all_but(member_of(externals)))
        site.resync()
        assert site.admitted("employee", "contractor") == ["employee"]

    def test_a_group_that_is_made_anew_holds_a_rule_on_its_id(self, site, ad):
        contractor = hire(ad, "contractor")
        contractors = ad.add_group("Contractors", contractor)
        guid = ad.guid(contractors)
        site.serve(source(ad) + all_but(group_id(guid)))
        ad.delete(contractors)
        ad.add_group("Contractors", contractor)
        site.held_sync(guid)
        assert site.admitted("employee", "contractor") == ["employee"]

    def test_a_reject_holds_when_member_of_is_hidden_for_everybody(self, site, ad):
        """The primary group can still be read, so the profiles need not lose the field."""
        contractors = ad.add_group("Contractors", hire(ad, "contractor"))
        site.serve(source(ad) + all_but(member_of(contractors)))
        ad.hide_attribute(READER, PEOPLE, "memberOf")
        # The sync may be held, or find the members through the group.
        doorward("directory", "sync", "--config", site.config)
        site.restart()
        assert site.admitted("employee", "contractor") == ["employee"]

    def test_a_provisioned_group_is_not_emptied_by_a_move(self, site, ad):
        sellers = [hire(ad, "seller1"), hire(ad, "seller2")]
        sales, crm = ad.add_group("Sales", *sellers), ad.add_group("CRM")
        resource = f'[resources.crm]{connection(ad, ADMINISTRATOR)}ruleset = "sellers"\ngroup = "{crm}"\n'
        site.serve(source(ad) + OPEN_TO_ALL + ruleset("sellers", member_of(sales)) + resource)
        site.resource("apply")
        site.sync()
        ad.move(sales, ad.add_ou("Archive", GROUPS))
        code = site.held_sync(sales)
        assert site.resource("apply")["remove"] == []
        assert ad.values(crm, "member") == sellers
        site.resync("--confirm", code)
        site.resource("apply")
        assert ad.values(crm, "member") == []

    def test_nothing_is_held_when_the_last_member_leaves_or_another_group_moves(self, site, ad):
        contractor = hire(ad, "contractor")
        contractors, choir = ad.add_group("Contractors", contractor), ad.add_group("Choir", contractor)
        site.serve(source(ad) + all_but(member_of(contractors)))
        ad.rename(choir, "Singers")
        site.resync()
        assert site.admitted("contractor") == []
        ad.remove_member(contractors, contractor)
        site.resync()
        assert site.admitted("contractor") == ["contractor"]


class TestState:
    def test_a_disabled_account_is_a_leaver_until_it_is_enabled(self, site, ad):
        contractor = hire(ad, "contractor")
        ad.disable(contractor)
        site.serve(source(ad) + OPEN_TO_ALL)
        assert site.admitted("employee", "contractor") == ["employee"]
        ad.enable(contractor)
        site.resync()
        assert site.admitted("contractor") == ["contractor"]

    @pytest.mark.parametrize("settings", ["", 'attributes = ["cn"]'], ids=["usual", "few attributes"])
    def test_an_expired_account_is_a_leaver_until_it_is_extended(self, site, ad, settings):
        now = time.time()
        expiries = {"zero": 0, "never": NEVER, "later": filetime(now + DAY), "expired": filetime(now - 60)}
        users = {name: hire(ad, name, accountExpires=str(expires)) for name, expires in expiries.items()}
        site.serve(source(ad, settings) + OPEN_TO_ALL)
        assert site.admitted(*users) == ["zero", "never", "later"]
        assert site.identity("expired")["state"] == "deactivated"
        ad.set_expiry(users["expired"], filetime(now + DAY))
        site.resync()
        assert site.admitted("expired") == ["expired"]

    def test_an_expiry_between_two_syncs_takes_effect_at_its_instant(self, site, ad):
        contractor = hire(ad, "contractor")
        site.serve(source(ad) + OPEN_TO_ALL + ruleset("listed", '{ source = "ad", claim = "cn", present = true }'))
        assert site.admitted("contractor") == ["contractor"]
        expires = int(time.time()) + 6
        ad.set_expiry(contractor, filetime(expires))
        site.resync()

        def is_denied():
            asked_at = time.time()
            if site.is_admitted("contractor"):
                assert asked_at < expires
                return False
            assert time.time() >= expires
            return True

        until(is_denied, "the account to expire")
        assert site.admitted("employee") == ["employee"]
        until(lambda: site.members("listed") == [email("employee")], "the manifest to follow")

    def test_an_account_whose_flags_are_hidden_is_not_active(self, site, ad):
        contractor = hire(ad, "contractor")
        assert site.serve(source(ad) + OPEN_TO_ALL) == ""
        assert site.admitted("contractor") == ["contractor"]
        ad.hide_attribute(READER, contractor, "userAccountControl")
        notes = site.resync()
        assert site.admitted("employee", "contractor") == ["employee"]
        assert "userAccountControl" in notes
        assert "contractor" in notes

    def test_a_sync_stops_when_everybodys_flags_are_hidden(self, site, ad):
        ad.disable(hire(ad, "leaver"))
        site.serve(source(ad) + OPEN_TO_ALL)
        ad.hide_attribute(READER, PEOPLE, "userAccountControl")
        assert "userAccountControl" in site.refusal("directory", "sync")
        site.restart()
        assert site.admitted("employee", "leaver") == ["employee"]


class TestAliases:
    @pytest.mark.parametrize("kind", ALIASES)
    def test_an_alias_of_a_disabled_account_is_a_leaver(self, site, ad, kind):
        contractor = hire(ad, "contractor", **ALIASES[kind])
        site.serve(source(ad) + OPEN_TO_ALL)
        assert site.admitted("alias") == ["alias"]
        ad.disable(contractor)
        site.sync()
        until(lambda: not site.is_admitted("alias"), "the alias to be denied")
        assert site.admitted("employee", "stranger", "contractor") == ["employee", "stranger"]
        ad.enable(contractor)
        site.sync()
        until(lambda: site.is_admitted("alias"), "the alias to be admitted")

    def test_an_alias_of_a_deleted_account_is_a_leaver_until_they_are_forgotten(self, site, ad):
        contractor = hire(ad, "contractor", **ALIASES["proxy address"])
        site.serve(source(ad) + OPEN_TO_ALL)
        ad.delete(contractor)
        site.sync()
        # The second sync has only the stored record to go by.
        site.resync()
        assert site.admitted("employee", "alias") == ["employee"]
        site.command("directory", "forget", email("contractor"))
        until(lambda: site.is_admitted("alias"), "the alias to be admitted")

    def test_only_smtp_proxy_addresses_are_aliases(self, site, ad):
        ad.disable(hire(ad, "leaver", proxyAddresses=["smtp:alias@example.com", "sip:phone@example.com", "X500:/o=x"]))
        site.serve(source(ad, 'attributes = ["cn"]') + OPEN_TO_ALL)
        assert site.admitted("alias", "phone") == ["phone"]

    def test_an_alias_is_rejected_where_its_person_is(self, site, ad):
        contractors = ad.add_group("Contractors", hire(ad, "contractor", **ALIASES["proxy address"]))
        hire(ad, "colleague", proxyAddresses="smtp:nickname@example.com")
        site.serve(source(ad) + all_but(member_of(contractors)))
        assert site.admitted("contractor", "alias", "colleague", "nickname") == ["colleague", "nickname"]
        assert site.is_admitted("alias", host="app")

    def test_an_alias_gives_no_access(self, site, ad):
        editors = ad.add_group("Editors", hire(ad, "contractor", **ALIASES["proxy address"]))
        site.serve(source(ad) + only(member_of(editors)))
        assert site.admitted("contractor", "alias") == ["contractor"]

    @pytest.mark.parametrize("other", ["disabled", "rejected"])
    def test_someones_own_address_wins_over_anothers_alias(self, site, ad, other):
        contractor = hire(ad, "contractor", proxyAddresses=["smtp:employee@example.com", "smtp:alias@example.com"])
        contractors = ad.add_group("Contractors", contractor)
        if other == "disabled":
            ad.disable(contractor)
        site.serve(source(ad) + all_but(member_of(contractors)))
        assert site.admitted("employee", "alias", "contractor") == ["employee"]
