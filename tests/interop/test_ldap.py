"""Tests people read from OpenLDAP and groups kept in it, as ldap-utils see them."""

import re
import shlex
from contextlib import closing

import pytest
from harness.binary import DOORWARD, ROOT
from harness.commands import execute
from harness.deployment import person
from harness.waiting import until
from slapd import (
    CAP,
    CAPPED,
    FOLLOWS_RENAMES,
    GROUPS,
    PASSWORD,
    PEOPLE,
    READER,
    SIZE_LIMIT,
    SUFFIX,
    WRITER,
    Slapd,
    ldif,
)

from directory import SELLERS, Directory, address, addresses

GROUP = f"cn=sellers,{GROUPS}"
FOREIGNER = f"uid=contractor,{PEOPLE}"
SIZE_LIMIT_EXCEEDED = 4


def dn(number):
    return f"uid=seller{number},{PEOPLE}"


def dns(*numbers):
    return sorted(map(dn, numbers))


def account(name, mail, **attributes):
    return ldif(name, objectClass="inetOrgPerson", **{"cn": "Staff", "sn": "Staff", "mail": mail, **attributes})


def seller(number, **attributes):
    return account(dn(number), address(number), **{"departmentNumber": "Sales", **attributes})


def connection(slapd, url=None, ca=None, bind_dn=WRITER, password=PASSWORD, page_size=4):
    return f"""
type = "ldap"
url = "{url or slapd.ldaps}"
ca = "{ca or slapd.ca}"
bind_dn = "{bind_dn}"
password = "{password}"
base = "{PEOPLE}"
page_size = {page_size}
"""


def source(slapd, more="", **settings):
    usual = 'dimensions = ["departmentNumber"]\nevery = false\n'
    return f"[sources.ldap]{connection(slapd, **settings)}{usual}{more}\n"


def resource(slapd, more="", group=GROUP, **settings):
    return f"{SELLERS}[resources.group]{connection(slapd, **settings)}ruleset = 'sellers'\ngroup = '{group}'\n{more}\n"


@pytest.fixture
def slapd(request, tmp_path_factory, certificates):
    with closing(Slapd(tmp_path_factory.mktemp("slapd"), certificates, getattr(request, "param", ""))) as server:
        yield server


@pytest.fixture
def site(tmp_path):
    with closing(Directory(tmp_path)) as deployment:
        yield deployment


@pytest.fixture
def group(slapd):
    """Twelve accounts, and a group with one member whom no source lists."""
    entries = [*map(seller, range(12)), account(FOREIGNER, "contractor@example.com")]
    slapd.add(*entries, ldif(GROUP, objectClass="groupOfNames", member=FOREIGNER))


@pytest.mark.parametrize("scheme", ["ldaps", "ldap"])
def test_pages_reach_past_the_size_limit(site, slapd, scheme):
    slapd.add(*map(seller, range(23)))
    plain = slapd.run("ldapsearch", "-LLL", "-b", PEOPLE, "dn", account=WRITER, status=SIZE_LIMIT_EXCEEDED)
    assert plain.count("dn: ") == SIZE_LIMIT
    site.configure(source(slapd, "starttls = true" if scheme == "ldap" else "", url=getattr(slapd, scheme)))
    assert site.sync() == {"added": 23, "active": 23}
    assert site.members("departmentnumber/sales") == addresses(*range(23))
    assert ("STARTTLS" in slapd.log()) == (scheme == "ldap")
    assert site.sync() == {"active": 23}


def test_a_server_that_demands_tls_says_so(site, slapd):
    slapd.add(seller(1))
    site.configure(source(slapd, url=slapd.ldap))
    assert "confidentiality required" in site.refusal("directory", "sync")
    site.configure(source(slapd, "starttls = true", url=slapd.ldap))
    assert site.sync() == {"added": 1, "active": 1}


def test_a_manager_is_found_by_any_spelling_of_their_dn(site, slapd):
    slapd.add(
        account(rf"cn=Head\, Région Nord,{PEOPLE}", "head@example.com", cn="Head, Région Nord"),
        seller(1, manager=r"CN=head\2c RÉGION nord, OU=People, DC=example, DC=com"),
        seller(2, manager=dn(1)),
        seller(3),
    )
    rulesets = """
[rulesets.direct]
rules = [{ all = [{ manager = "head@example.com" }] }]
[rulesets.indirect]
rules = [{ all = [{ manager = "head@example.com", indirect = true }] }]
"""
    site.configure(source(slapd) + rulesets)
    site.sync()
    assert site.members("direct") == addresses(1)
    assert site.members("indirect") == addresses(1, 2)


def test_each_value_of_a_dimension_is_an_attribute(site, slapd):
    slapd.add(seller(1), seller(2, departmentNumber=["Sales", "R&D"]), seller(3, departmentNumber=[]))
    site.configure(source(slapd))
    site.sync()
    assert site.members("departmentnumber/sales") == addresses(1, 2)
    assert site.members("departmentnumber/r-d") == addresses(2)
    slapd.replace(dn(1), "departmentNumber", "R&D")
    assert site.sync() == {"changed": 1, "active": 3}
    assert site.members("departmentnumber/sales") == addresses(2)
    assert site.members("departmentnumber/r-d") == addresses(1, 2)


def test_a_deleted_entry_is_a_leaver_and_a_renamed_one_is_not(site, slapd):
    slapd.add(seller(1), seller(2))
    site.start(source(slapd))
    site.sync()
    site.admit(address(1))
    slapd.delete(dn(1))
    slapd.run("ldapmodrdn", "-r", dn(2), "uid=renamed")
    assert site.sync() == {"changed": 1, "removed": 1, "active": 1}
    assert site.members("departmentnumber/sales") == addresses(2)
    until(lambda: site.fetch("GET", "/", person(address(1)), host="app").status == 403, "the leaver to be denied")
    site.admit(address(2))


@pytest.mark.parametrize("fault", ["password", "authority", "authority after StartTLS", "size limit"])
def test_a_failed_listing_changes_nothing(site, slapd, certificates, fault):
    other = certificates / "other-ca.pem"
    faulty, cause = {
        "password": (source(slapd, password="a former password"), "check `bind_dn` and `password`"),
        "authority": (source(slapd, ca=other), "for a private CA, set its `ca`"),
        "authority after StartTLS": (source(slapd, "starttls = true", url=slapd.ldap, ca=other), "set its `ca`"),
        "size limit": (source(slapd, bind_dn=CAPPED), "raise the server's size limit"),
    }[fault]
    slapd.add(*map(seller, range(CAP - 1)))
    site.configure(source(slapd, bind_dn=CAPPED))
    assert site.sync() == {"added": CAP - 1, "active": CAP - 1}
    before = site.command("rulesets", "members", "departmentnumber/sales", "--all")

    # The change is on the first page, and the size limit is hit on the third.
    slapd.delete(dn(0))
    slapd.replace(dn(1), "departmentNumber", "Support")
    slapd.add(*map(seller, range(CAP, CAP + 4)))
    site.configure(faulty)
    complaint = site.refusal("directory", "sync")
    assert cause in complaint
    assert "Nothing was changed" in complaint
    assert PASSWORD not in complaint
    assert "a former password" not in complaint
    assert site.command("rulesets", "members", "departmentnumber/sales", "--all") == before
    assert cause in site.command("directory", "status")[0]["trouble"]

    site.configure(source(slapd))
    assert site.sync() == {"added": 4, "changed": 1, "removed": 1, "active": CAP + 2}
    assert site.command("directory", "status")[0]["trouble"] is None


def test_only_the_first_apply_writes(site, slapd, group):
    site.configure(resource(slapd))
    # The last account is on the last page.
    site.employ([0, 11, 99], others=[1])
    version = slapd.values(GROUP, "entryCSN")
    plan = site.resource("plan")
    assert (plan["add"], plan["remove"], plan["others"]) == (addresses(0, 11), [], 1)
    assert plan["unmatched"] == [f"{address(99)} has no account there"]
    assert slapd.values(GROUP, "entryCSN") == version

    assert site.resource("apply") == plan
    assert slapd.values(GROUP, "member") == [FOREIGNER, *dns(0, 11)]
    assert slapd.values(GROUP, "entryCSN") != version

    version = slapd.values(GROUP, "entryCSN")
    again = site.resource("apply")
    assert (again["add"], again["remove"], again["in_step"]) == ([], [], 2)
    assert slapd.values(GROUP, "entryCSN") == version


def test_a_foreign_member_stays_unless_the_resource_is_authoritative(site, slapd, group):
    site.configure(resource(slapd))
    site.employ([1, 2])
    site.resource("apply")
    site.employ([1], others=[2])
    assert site.resource("apply")["remove"] == addresses(2)
    assert slapd.values(GROUP, "member") == [FOREIGNER, dn(1)]
    site.configure(resource(slapd, "authoritative = true"))
    assert site.resource("apply")["remove"] == ["contractor@example.com"]
    assert slapd.values(GROUP, "member") == dns(1)


@pytest.mark.parametrize("slapd", [FOLLOWS_RENAMES], ids=["refint"], indirect=True)
def test_a_member_who_is_renamed_or_moved_away_is_still_removed(site, slapd, group):
    def move(old, name, parent):
        slapd.run("ldapmodrdn", "-r", "-s", parent, old, name)
        until(lambda: f"{name},{parent}" in slapd.values(GROUP, "member"), "the group to follow")

    site.configure(resource(slapd))
    site.employ([1, 2, 3])
    site.resource("apply")
    move(dn(1), "uid=renamed", PEOPLE)
    move(FOREIGNER, "uid=contractor", SUFFIX)
    plan = site.resource("apply")
    assert (plan["add"], plan["remove"], plan["in_step"], plan["others"]) == ([], [], 3, 1)

    move(dn(2), "uid=leaver", SUFFIX)
    site.employ([3], others=[1, 2])
    assert site.resource("plan")["remove"] == site.resource("apply")["remove"] == addresses(1, 2)
    assert slapd.values(GROUP, "member") == [f"uid=contractor,{SUFFIX}", dn(3)]


def test_the_empty_dn_stands_in_for_the_last_member(site, slapd, group):
    site.configure(resource(slapd, "authoritative = true"))
    # Removals come first, so the group is empty for a moment.
    site.employ([1])
    site.resource("apply")
    assert slapd.values(GROUP, "member") == dns(1)
    site.employ([], others=[1])
    site.resource("apply")
    assert slapd.values(GROUP, "member") == [""]
    assert site.resource("apply")["remove"] == []
    site.employ([2], others=[1])
    site.resource("apply")
    assert slapd.values(GROUP, "member") == dns(2)


def test_the_last_unique_member_can_be_removed(site, slapd):
    slapd.add(seller(1), seller(2), ldif(GROUP, objectClass="groupOfUniqueNames", uniqueMember=dn(1)))
    site.configure(resource(slapd, 'authoritative = true\nmember_attribute = "uniqueMember"'))
    site.employ([], others=[1])
    site.resource("apply")
    assert slapd.values(GROUP, "uniqueMember") == [""]
    site.employ([2], others=[1])
    site.resource("apply")
    assert slapd.values(GROUP, "uniqueMember") == dns(2)


def test_a_posix_group_holds_user_names(site, slapd):
    slapd.add(seller(1), seller(2), ldif(GROUP, objectClass="posixGroup", gidNumber="5000"))
    site.configure(resource(slapd, 'member_attribute = "memberUid"'))
    site.employ([1, 2])
    site.resource("apply")
    assert slapd.values(GROUP, "memberUid") == ["seller1", "seller2"]
    assert site.resource("apply")["in_step"] == 2
    site.employ([], others=[1, 2])
    site.resource("apply")
    assert slapd.values(GROUP, "memberUid") == []


def test_dns_may_have_commas_and_accents(site, slapd):
    team = rf"cn=Équipe\, Nord,{GROUPS}"
    slapd.add(
        account(rf"cn=Vendeur\, Région 1,{PEOPLE}", address(1), cn="Vendeur, Région 1"),
        account(rf"cn=Verkäufer\, Süd \+ Ost,{PEOPLE}", address(2), cn="Verkäufer, Süd + Ost"),
        ldif(team, objectClass="groupOfNames", member=r"CN=VENDEUR\2c R\C3\89GION 1, OU=People, DC=example, DC=com"),
    )
    [first] = slapd.values(team, "member")
    site.configure(resource(slapd, "authoritative = true", group=team))
    site.employ([1, 2])
    done = site.resource("apply")
    assert (done["add"], done["remove"], done["in_step"]) == (addresses(2), [], 1)
    assert slapd.values(team, "member") == [first, rf"cn=Verkäufer\2C Süd \2B Ost,{PEOPLE}"]
    assert site.resource("apply")["in_step"] == 2
    site.employ([1], others=[2])
    assert site.resource("apply")["remove"] == addresses(2)
    assert slapd.values(team, "member") == [first]


def test_many_removals_wait_for_their_code(site, slapd, group):
    site.configure(resource(slapd))
    site.employ(range(11))
    site.resource("apply")
    site.employ([*range(6, 11), 11], others=range(6))
    earlier = site.resource("plan")["confirm"]
    assert f"--confirm {earlier}" in site.refusal("resources", "apply")

    site.employ(range(7, 12), others=range(7))
    complaint = site.refusal("resources", "apply", "--confirm", earlier)
    assert "it would remove 7 of 12" in complaint
    assert slapd.values(GROUP, "member") == [FOREIGNER, *dns(*range(11))]
    site.resource("apply", "--confirm", re.search(r"--confirm (\w+)", complaint)[1])
    assert slapd.values(GROUP, "member") == [FOREIGNER, *dns(*range(7, 12))]

    # Five are never held.
    site.employ([], others=range(12))
    site.resource("apply")
    assert slapd.values(GROUP, "member") == [FOREIGNER]


def test_the_audit_trail_has_each_change_that_was_made(site, slapd, group):
    site.configure(resource(slapd, bind_dn=READER))
    site.employ([1, 2])
    assert "check the permissions of `bind_dn`" in site.refusal("resources", "apply")
    assert slapd.values(GROUP, "member") == [FOREIGNER]
    assert site.audited("member_added") == []

    site.configure(resource(slapd))
    site.resource("apply")
    site.employ([1], others=[2])
    site.resource("apply")
    added, removed = (
        sorted(entry["detail"] for entry in site.audited(f"member_{how}")) for how in ("added", "removed")
    )
    assert added == [f"{email} to {GROUP} (resource group)" for email in addresses(1, 2)]
    assert removed == [f"{address(2)} from {GROUP} (resource group)"]


def test_the_manual_leads_from_a_csv_file_to_a_provisioned_group(site, slapd):
    section = (ROOT / "docs/how-to/provision-a-group.md").read_text()
    [people], [rules, group], [syncing, applying] = (
        re.findall(rf"```{kind}\n(.*?)```", section, re.DOTALL) for kind in ("csv", "toml", "console")
    )
    # The test has a server and a provider of its own.
    rules = rules[rules.index("[sources.hr]") :]
    campaigners = f"cn=campaigners,{GROUPS}"
    names = {name: f"uid={name},{PEOPLE}" for name in ("head", "leaver", "marketer", "seller")}
    entries = [account(entry, f"{name}@example.com") for name, entry in names.items()]
    slapd.add(*entries, ldif(campaigners, objectClass="groupOfNames", member=FOREIGNER))

    def timeless(text):
        return re.sub(r"\d{4}-\d\d-\d\dT[\d:]{8}Z", "TIME", text)

    def follow(transcript):
        for command, shown in re.findall(r"\$ doorward (.*)\n([^$]*)", transcript):
            done = execute(DOORWARD, *shlex.split(command), cwd=site.folder, env={"LDAP_PASSWORD": PASSWORD})
            # The manual leaves out what the last command prints.
            assert not shown or timeless(done.stdout) == timeless(shown)

    (site.folder / "people.csv").write_text(people)
    site.configure(rules)
    follow(syncing)
    group = group.replace('"ldaps://ldap.example.com"', f'"{slapd.ldaps}"\nca = "{slapd.ca}"')
    assert slapd.ldaps in group
    site.configure(rules.replace('state = "staged", ', "") + group)
    follow(applying)
    assert slapd.values(campaigners, "member") == [FOREIGNER, names["head"], names["marketer"], names["seller"]]
