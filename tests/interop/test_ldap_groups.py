"""Tests nested groups, locked accounts and aliases in OpenLDAP, and a member whom a removal does not remove."""

import time
from contextlib import closing

import pytest
from slapd import GROUPS, HIDDEN, PEOPLE, SIZE_LIMIT, Slapd, ldif
from test_ldap import FOREIGNER, GROUP, account, connection, dn, resource, seller
from wiki import OPEN_TO_ALL, Wiki, all_but, email, only

from directory import Directory, address

TEXT = "EQUALITY caseIgnoreMatch SYNTAX 1.3.6.1.4.1.1466.115.121.1.15"
# Other servers' attributes get OIDs under the enterprise number that RFC 5612 sets aside for examples.
FOREIGN_ATTRIBUTES = "".join(
    f"attributetype ( 1.3.6.1.4.1.32473.{number} NAME '{name}' {TEXT} )\n"
    for number, name in enumerate(["nsAccountLock", "mailAlternateAddress", "userAccountControl"])
)
MEMBER_OF = "moduleload memberof\noverlay memberof\nmemberof-refint true\n"
PASSWORD_POLICY = "moduleload ppolicy\noverlay ppolicy\n"
DYNAMIC_MEMBERS = """
include /etc/ldap/schema/dyngroup.schema
moduleload dynlist
overlay dynlist
dynlist-attrset labeledURIObject labeledURI member
"""
TODAY = int(time.time()) // 86_400


@pytest.fixture
def slapd(tmp_path_factory, certificates):
    """It has an employee, who is in the group `staff`."""
    settings = FOREIGN_ATTRIBUTES + MEMBER_OF + PASSWORD_POLICY
    with closing(Slapd(tmp_path_factory.mktemp("slapd"), certificates, settings)) as server:
        add_group(server, "staff", hire(server, "employee"))
        yield server


@pytest.fixture
def site(tmp_path):
    with closing(Wiki(tmp_path)) as deployment:
        yield deployment


def hire(slapd, name, **attributes):
    entry, usual = f"uid={name},{PEOPLE}", {"cn": name, "sn": name, "mail": email(name)}
    slapd.add(ldif(entry, objectClass=["inetOrgPerson", "extensibleObject"], **usual | attributes))
    return entry


def add_group(slapd, name, *members, ou=GROUPS):
    slapd.add(ldif(f"cn={name},{ou}", objectClass="groupOfNames", member=list(members)))
    return f"cn={name},{ou}"


def uuid_of(slapd, entry):
    [uuid] = slapd.values(entry, "entryUUID")
    return uuid


def source(slapd, more=""):
    return f"[sources.ldap]{connection(slapd)}every = false\n{more}\n"


def has(field, value):
    return f'{{ source = "ldap", claim = "{field}", equals = "{value}" }}'


def test_a_member_of_a_subgroup_is_rejected(site, slapd):
    agency = add_group(slapd, "agency", add_group(slapd, "north", hire(slapd, "contractor")))
    contractors = add_group(slapd, "contractors", agency, hire(slapd, "direct"))
    add_group(slapd, "everybody", contractors, hire(slapd, "above"))
    site.serve(source(slapd) + all_but(has("memberOf", contractors)))
    assert site.admitted("employee", "above", "direct", "contractor") == ["employee", "above"]
    slapd.modify(contractors, "delete", "member", agency)
    site.resync()
    assert site.admitted("direct", "contractor") == ["contractor"]


def test_a_profile_has_each_group_of_a_cycle_once_with_its_uuid(site, slapd):
    groups = [add_group(slapd, "ring0", hire(slapd, "contractor"))]
    # These are more than one search without pages would give.
    for number in range(1, SIZE_LIMIT + 3):
        groups.append(add_group(slapd, f"ring{number}", groups[-1]))
    slapd.modify(groups[0], "add", "member", groups[-1])
    assert site.serve(source(slapd) + OPEN_TO_ALL) == ""
    assert site.profile_values("contractor", "memberOf") == groups
    assert site.profile_values("contractor", "groupIds") == sorted(uuid_of(slapd, group) for group in groups)
    assert site.sync() == {"active": 2}


def test_a_rule_on_a_uuid_survives_a_rename(site, slapd):
    contractors = add_group(slapd, "contractors", hire(slapd, "contractor"))
    site.serve(source(slapd) + all_but(has("groupIds", uuid_of(slapd, contractors))))
    assert site.admitted("employee", "contractor") == ["employee"]
    slapd.run("ldapmodrdn", "-r", contractors, "cn=externals")
    site.resync()
    assert site.profile_values("contractor", "memberOf") == [f"cn=externals,{GROUPS}"]
    assert site.admitted("employee", "contractor") == ["employee"]


def test_a_rename_holds_the_sync_if_a_rule_names_the_dn(site, slapd):
    contractors = add_group(slapd, "contractors", hire(slapd, "contractor"))
    site.serve(source(slapd) + all_but(has("memberOf", contractors)))
    slapd.run("ldapmodrdn", "-r", contractors, "cn=externals")
    code = site.held_sync(contractors)
    assert site.admitted("employee", "contractor") == ["employee"]
    site.resync("--confirm", code)
    assert site.admitted("contractor") == ["contractor"]


def test_a_group_that_cannot_be_read_is_noted_and_still_counts_by_its_dn(site, slapd):
    slapd.add(ldif(HIDDEN, objectClass="organizationalUnit"))
    contractors = add_group(slapd, "contractors", hire(slapd, "contractor"), ou=HIDDEN)
    notes = site.serve(source(slapd) + all_but(has("memberOf", contractors)))
    assert contractors in notes
    assert "cn=staff" not in notes
    assert site.admitted("employee", "contractor") == ["employee"]


@pytest.mark.parametrize(
    ("attribute", "locking", "harmless"),
    [
        ("nsAccountLock", ["true", "TRUE"], ["false"]),
        # Any other time is a lockout after wrong passwords, which anybody can cause.
        ("pwdAccountLockedTime", ["000001010000Z"], ["20250101000000Z"]),
        ("shadowExpire", ["1", str(TODAY - 1)], ["-1", str(TODAY + 2), "99999"]),
    ],
)
def test_a_locked_or_expired_account_is_a_leaver(site, slapd, attribute, locking, harmless):
    users = {f"user{number}": value for number, value in enumerate(locking + harmless)}
    entries = [hire(slapd, name, **{attribute: value}) for name, value in users.items()]
    # Some servers give these attributes only to a client that names them.
    site.serve(source(slapd, 'attributes = ["cn"]') + OPEN_TO_ALL)
    assert [users[name] for name in site.admitted(*users)] == harmless
    assert site.identity("user0")["state"] == "deactivated"
    slapd.modify(entries[0], "delete", attribute, locking[0])
    site.resync()
    assert site.admitted("user0") == ["user0"]


def test_flags_that_are_no_number_are_noted_and_not_active(site, slapd):
    """Samba stores only numbers there."""
    hire(slapd, "contractor", userAccountControl="NORMAL_ACCOUNT")
    hire(slapd, "colleague", userAccountControl="512")
    notes = site.serve(source(slapd) + OPEN_TO_ALL)
    assert site.admitted("employee", "colleague", "contractor") == ["employee", "colleague"]
    assert "userAccountControl" in notes


@pytest.mark.parametrize(
    "addresses",
    [{"mail": [email("contractor"), email("alias")]}, {"mailAlternateAddress": email("alias")}],
    ids=["mail", "mailAlternateAddress"],
)
class TestAliases:
    def test_an_alias_carries_a_reject_and_a_removal(self, site, slapd, addresses):
        contractor = hire(slapd, "contractor", employeeType="external", **addresses)
        hire(slapd, "colleague", employeeType="internal")
        site.serve(source(slapd) + all_but(has("employeeType", "external")))
        assert site.admitted("employee", "contractor", "alias") == ["employee"]
        assert site.is_admitted("alias", host="app")
        slapd.delete(contractor)
        site.resync()
        assert not site.is_admitted("alias", host="app")

    def test_an_alias_gives_no_access(self, site, slapd, addresses):
        editors = add_group(slapd, "editors", hire(slapd, "contractor", **addresses))
        site.serve(source(slapd) + only(has("memberOf", editors)))
        assert site.admitted("contractor", "alias") == ["contractor"]


def test_a_member_who_is_still_there_after_their_removal_fails_the_apply(tmp_path, tmp_path_factory, certificates):
    """A dynamic member is listed like any other, and their removal is answered as if they were gone already."""
    folder = tmp_path_factory.mktemp("slapd")
    with closing(Slapd(folder, certificates, DYNAMIC_MEMBERS)) as slapd, closing(Directory(tmp_path)) as site:
        search = f"ldap:///{PEOPLE}??one?(uid=contractor)"
        group = ldif(GROUP, objectClass=["groupOfNames", "labeledURIObject"], member=[dn(1), dn(2)], labeledURI=search)
        slapd.add(seller(1), seller(2), account(FOREIGNER, email("contractor")), group)
        site.configure(resource(slapd, "authoritative = true"))
        site.employ([1], others=[2])
        assert email("contractor") in site.refusal("resources", "apply")
        assert slapd.values(GROUP, "member") == [FOREIGNER, dn(1)]
        assert [entry["detail"].split()[0] for entry in site.audited("member_removed")] == [address(2)]

        slapd.modify(GROUP, "delete", "labeledURI", search)
        slapd.modify(GROUP, "add", "member", FOREIGNER)
        assert site.resource("apply")["remove"] == [email("contractor")]
        assert slapd.values(GROUP, "member") == [dn(1)]
        assert len(site.audited("member_removed")) == 2
