#!/usr/bin/env python3
"""Has doorward fill a small store, and writes it here as format-N.sql, with its format-N.toml and format-N.json.

Run it once for each release that has a new format. tests/e2e/released_stores.rs opens them all.
"""

import json
import sqlite3
import sys
import tempfile
from argparse import ArgumentParser
from contextlib import closing
from pathlib import Path

# This makes the test harness importable.
sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from harness.browser import Browser
from harness.client import FORM
from harness.ports import free_port
from harness.server import Doorward
from harness.tokens import sign
from harness.waiting import until
from peer import ISSUER, Peer

HERE = Path(__file__).resolve().parent
AUTH, WIKI = "https://auth.test/.doorward", "https://wiki.test/"
COOKIE = "__Host-doorward"
SCIM_TOKEN = "public-test-token-of-scim"
# Whatever can end has the longest life that doorward allows.
CONFIG = f"""\
# Written by make.py. Every secret here is public, and good for this test alone. $PEER is a mock's URL.

[server]
listen = "127.0.0.1:0"
public_url = "https://auth.test"
secret = "public-test-secret-that-protects-nothing"
threads = 2
drain_delay = false

[tls]
off = true

[session]
lifetime = "3650d"
recheck = "3650d"

[audit]
retention = "3650d"

[admin]
owner = "owner@example.com"
owner_provider = "corp"

[notify.webhook]
url = "$PEER/hook"
secret = "whsec_cHVibGljLXRlc3Qtc2VjcmV0LW9mLXRoZS1ob29r"

[providers.corp]
type = "oidc"
issuer = "https://id.example.com"
client_id = "doorward"
discovery_url = "$PEER/discovery"
token_endpoint = "$PEER/token"
jwks_uri = "$PEER/keys"
userinfo = false
logout = false
tenants.claim = "org"

[providers.campus]
type = "saml"
metadata = "$PEER/metadata"
user_prefix = "campus:"
email_domains = ["example.org"]

[routes.wiki]
host = "wiki.test"
upstream = "$PEER"
policy = "staff"
providers = ["corp", "service-tokens"]

[policies.staff]
managed = true
otherwise = "require_approval"
approval = {{ quorum = 2, grant_for = "3650d", lapse_after = "3650d", ask_again_after = "3650d" }}
rules = [{{ name = "colleagues", action = "approve", all = [{{ claim = "email", email_domain = "example.com" }}] }}]

[rulesets.builders]
grace = "3650d"
rules = [{{ name = "engineering", all = [{{ attribute = "division/engineering" }}] }}]

[sources.hr]
type = "file"
path = "people.csv"
primary = true
every = false
providers = ["corp"]
fields = {{ state = "status" }}
dimensions = ["division"]

[sources.pushed]
type = "scim"
token = "{SCIM_TOKEN}"
every = false
providers = ["corp"]

[resources.builders-group]
type = "okta"
ruleset = "builders"
url = "$PEER"
token = "public-test-token-of-okta"
group = "00g1"
"""
PEOPLE = """\
id,email,manager,division,status
1,owner@example.com,,Office,active
2,engineer@example.com,1,Engineering,active
3,mover@example.com,1,Engineering,active
4,leaver@example.com,1,Engineering,active
"""
PEOPLE_LATER = PEOPLE.replace("mover@example.com,1,Engineering", "mover@example.com,1,Sales").replace(
    "leaver@example.com,1,Engineering,active", "leaver@example.com,1,Engineering,terminated"
)
# Only the saved version admits the service token.
SAVED_POLICY = """\
[policies.staff]
otherwise = "require_approval"
rules = [
  { name = "colleagues", action = "approve", all = [{ claim = "email", email_domain = "example.com" }] },
  { name = "backups", action = "approve", all = [{ claim = "groups", equals = "backups" }] },
]
"""
# None of these prints anything that depends on when it runs. `keys list` would, as the signing key is made anew.
COMMANDS = [
    "users list",
    "tenants",
    "sessions list",
    "tokens list",
    "requests list --all",
    "grants list",
    "rules versions policies/staff",
    "rules export policies/staff",
    "directory status",
    "rulesets list",
    "rulesets members builders --all",
    "resources list",
    "audit",
]


def send(node: Doorward, status: int, url: str, headers: dict[str, str], body: str | None = None) -> None:
    response = Browser(node).request(url, headers, body)
    if response.status != status:
        raise SystemExit(f"{url} answered {response.status}, and not {status}:\n{response.body.decode()}")


def sign_in(node: Doorward, status: int, email: str, **claims: object) -> str:
    """Visits the wiki, which must end in `status`. Returns the session's cookie there."""
    browser = Browser(node)
    page = browser.sign_in(email, WIKI, org="acme", **claims)
    if page.status != status or COOKIE not in browser.jars["wiki.test"]:
        raise SystemExit(f"the sign-in of {email} ended with {page.status}")
    return browser.jars["wiki.test"][COOKIE]


def fill_directory(node: Doorward) -> None:
    """Leaves an active member, an expiring one, a leaver, a pushed user with an alias, a group, and a provisioned account."""
    scim = {"Authorization": f"Bearer {SCIM_TOKEN}", "Content-Type": "application/scim+json"}
    emails = [{"value": "pushed@example.com", "primary": True}, {"value": "alias@example.com"}]
    user = {"userName": "pushed@example.com", "emails": emails}
    for kind, fields in (("User", user), ("Group", {"displayName": "Pushed"})):
        body = json.dumps({"schemas": [f"urn:ietf:params:scim:schemas:core:2.0:{kind}"], **fields})
        send(node, 201, f"{AUTH}/scim/v2/pushed/{kind}s", scim, body)
    for people in (PEOPLE, PEOPLE_LATER):
        (node.folder / "people.csv").write_text(people)
        node.command("directory", "sync")
    node.command("resources", "apply")


def fill_queue(node: Doorward) -> str:
    """Leaves a request in each state but `lapsed`, whose notifications fail. Gives the cookie of the one granted."""
    decider = node.command("tokens", "create", "helpdesk", "--permission", "requests.decide", "--for", "3650d")["token"]
    cookie, *_ = (sign_in(node, 403, f"{name}@partner.example") for name in ("granted", "declined", "waiting"))
    node.command("requests", "approve", "granted@partner.example", "--note", "For the audit")
    node.command("requests", "reject", "declined@partner.example", "--note", "Ask the wiki's owner first")
    [waiting] = node.command("requests", "list")
    headers = {"Authorization": f"Bearer {decider}", "Content-Type": "application/json"}
    send(node, 200, f"{AUTH}/api/v1/requests/{waiting['id']}/approve", headers, '{"note": "One of two"}')
    return cookie


def sign_out_at_provider(node: Doorward, subject: str) -> None:
    events: dict[str, object] = {"http://schemas.openid.net/event/backchannel-logout": {}}
    token = sign(ISSUER, {"sub": subject, "jti": "1", "events": events})
    send(node, 200, f"{AUTH}/oidc/corp/backchannel-logout", FORM, f"logout_token={token}")


def fill(node: Doorward) -> dict[str, dict[str, str]]:
    """Gives some callers whom the wiki admits, by the name that it is told, with the headers that they send."""
    sign_in(node, 200, "owner@example.com", name="Test Owner")
    member = sign_in(node, 200, "engineer@example.com", name="Tést 試験", groups=["engineering", "on-call"])
    sign_in(node, 200, "leaver@example.com")
    sign_out_at_provider(node, "owner")
    # A callback that belongs to no sign-in leaves a spent code.
    send(node, 302, f"{AUTH}/oidc/corp/callback?code=stray&state=unknown", {})
    # What is sealed above stays under the first key.
    node.command("keys", "rotate", "--after", "1s")
    (node.folder / "staff.toml").write_text(SAVED_POLICY)
    node.command("rules", "save", "policies/staff", node.folder / "staff.toml")
    terms = ["--claim", "groups=backups", "--for", "3650d", "--owner", "engineer@example.com"]
    token = node.command("tokens", "create", "nightly", *terms)["token"]
    node.logged("the saved rules are in force")
    until(lambda: all(key["state"] != "next" for key in node.command("keys", "list")), "the new keys to be in use")
    fill_directory(node)
    granted = fill_queue(node)
    sign_in(node, 200, "blocked@example.com")
    node.command("users", "block", "blocked@example.com", "--reason", "Left the project")
    node.logged("a notification was not sent")
    callers = {
        "engineer": {"Cookie": f"{COOKIE}={member}"},
        "granted": {"Cookie": f"{COOKIE}={granted}"},
        "service-token:nightly": {"Authorization": f"Bearer {token}"},
    }
    browser = Browser(node)
    until(lambda: all(browser.request(WIKI, each).status == 200 for each in callers.values()), "the wiki to admit all")
    return callers


def dump(store: sqlite3.Connection) -> str:
    """Leaves out the private keys, which doorward makes anew. A table follows those that it refers to."""
    store.execute("DELETE FROM keys WHERE purpose <> 'seal'")
    lines = ["-- Written by make.py, and never edited. The keys for signing and SAML are left out."]
    lines += ["PRAGMA journal_mode = WAL;", "BEGIN;"]
    for kind, name, definition in store.execute(
        "SELECT type, name, sql FROM sqlite_schema WHERE sql IS NOT NULL ORDER BY type <> 'table', rowid"
    ).fetchall():
        lines.append(f"{definition};")
        if kind == "table":
            columns = [column for (column,) in store.execute("SELECT name FROM pragma_table_info(?)", [name])]
            rows = store.execute(f"SELECT {', '.join(f'quote({column})' for column in columns)} FROM {name}").fetchall()
            lines += [f"INSERT INTO {name} VALUES ({', '.join(row)});" for row in rows]
            if not rows:
                raise SystemExit(f"the table {name} is empty; have `fill` put a row in it")
    store.rollback()
    return "\n".join([*lines, "COMMIT;", ""])


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--doorward", type=lambda path: Path(path).resolve(), default="target/debug/doorward")
    parser.add_argument("--replace", action="store_true", help="overwrite a format's files; never after its release")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name, Peer(Path(name)) as peer:
        folder = Path(name)
        node = Doorward(folder, free_port(), binary=options.doorward)
        node.provider = peer
        node.config.write_text(CONFIG.replace("$PEER", peer.url).replace("127.0.0.1:0", f"127.0.0.1:{node.port}"))
        (folder / "people.csv").write_text(PEOPLE)
        with node.running():
            callers = fill(node)
        expected = {"admitted": callers, "commands": {line: node.command(*line.split()) for line in COMMANDS}}
        with closing(sqlite3.connect(folder / "data/doorward.db")) as store:
            [(version,)] = store.execute("SELECT max(version) FROM migrations")
            files = {
                "sql": dump(store),
                "toml": CONFIG,
                "json": json.dumps(expected, indent=1, ensure_ascii=False) + "\n",
            }
    if (HERE / f"format-{version}.sql").exists() and not options.replace:
        raise SystemExit(f"format-{version}.sql is there already; if that format is not yet released, give --replace")
    for suffix, text in files.items():
        (HERE / f"format-{version}.{suffix}").write_text(text, encoding="utf-8")
    print(f"Wrote format-{version}.sql, .toml and .json")


if __name__ == "__main__":
    main()
