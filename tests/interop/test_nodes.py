"""Tests two nodes on one PostgreSQL, each addressed directly. Run it under .ci/with-postgres."""

import base64
import json
import secrets
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from urllib.parse import parse_qsl, urlencode, urljoin, urlsplit

import pytest
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, utils
from harness.browser import Browser
from harness.client import PAGE
from harness.mocks import App, Handler, MockServer
from harness.nodes import Node, start
from harness.oidc import MockProvider, ProviderHandler
from harness.postgres import Database
from harness.waiting import DEADLINE, until

CONFIG = """
tls = {{ cert = "site.pem", key = "site.key" }}
routes.wiki = {{ host = "wiki.localhost", upstream = "{app}", policy = "staff" }}
providers.corp = {{ type = "oidc", issuer = "{provider}", client_id = "doorward", client_secret = "for-the-mock" }}
routes.plans = {{ host = "wiki.localhost", path = "/plans", upstream = "{app}", policy = "plans" }}
policies.plans = {{ otherwise = "require_approval", approval.ask_reason = true, rules = [] }}
{tables}

[policies.staff]
managed = true
otherwise = "require_approval"
rules = [{{ name = "colleagues", action = "approve", all = [{{ claim = "email", email_domain = "example.com" }}] }}]

[server]
listen = "127.0.0.1:{port}"
public_url = "https://auth.localhost"
threads = 1
drain_delay = false
{store}
"""
NO_SALES = """
[policies.staff]
otherwise = "require_approval"
rules = [
  { name = "no-sales", action = "reject", all = [{ claim = "groups", equals = "sales" }] },
  { name = "colleagues", action = "approve", all = [{ claim = "email", email_domain = "example.com" }] },
]
"""
CALLBACK, HAND_OFF = "/.doorward/oidc/corp/callback", "/.doorward/handoff"


class Cluster:
    def __init__(self, folder, stack, provider=ProviderHandler):
        self.stack, self.database = stack, Database()
        self.app, self.provider = self.serve(App), self.serve(provider, MockProvider)
        self.nodes = self.one, self.two = [stack.enter_context(closing(Node(folder / name))) for name in ("one", "two")]
        for node in self.nodes:
            node.provider = self.provider

    def serve(self, handler, kind=MockServer):
        server = self.stack.enter_context(kind(handler))
        server.released = threading.Event()
        self.stack.callback(server.released.set)
        return server

    def configure(self, node, store, tables=""):
        servers = {"app": self.app.url, "provider": self.provider.url}
        node.configure(CONFIG.format(port=node.port, store=store, tables=tables, **servers))

    def start(self, tables=""):
        for node in self.nodes:
            self.configure(node, self.database.settings, tables)
        start(*self.nodes)
        return self

    def signed_in(self, email, node=None, status=200, **claims):
        visitor = Visitor(self, email, **claims)
        answer = visitor.follow(node or self.one, "https://wiki.localhost/")
        assert answer.status == status, answer.body
        return visitor

    def comes_to(self, visitor, status):
        for node in self.nodes:
            until(lambda node=node: visitor.at(node).status == status, f"{status} at node {node.folder.name}")

    def passed_on(self, visitor, node, header):
        answer = visitor.at(node)
        assert answer.status == 200, answer.body
        return self.app.seen[-1].headers[header]


class Visitor(Browser):
    """Each of their requests goes to the node that the test names."""

    def __init__(self, cluster, email, **claims):
        super().__init__(cluster.one, email=email, **claims)

    def at(self, node, url="https://wiki.localhost/", headers=None, body=None):
        self.front = node
        return self.request(url, headers, body)

    def follow(self, node, url, stop=None):
        """Follows the redirects to the last answer, or else to the URL whose path is `stop`."""
        self.front = node
        answer = self.navigate(url, stop)
        if answer is None:
            return self.trail[-1]
        assert stop is None, (self.trail[-1], answer.body)
        return answer


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with ExitStack() as stack:
        yield Cluster(tmp_path_factory.mktemp("nodes"), stack).start()


def published(node):
    return node.fetch("GET", "/.doorward/jwks.json").json()["keys"]


def decoded(text):
    return base64.urlsafe_b64decode(text + "==")


def signer(assertion, keys):
    """Returns the id of the key among `keys` that the assertion verifies with."""
    head, body, signature = assertion.split(".")
    (key,) = (key for key in keys if key["kid"] == json.loads(decoded(head))["kid"])
    point = b"\x04" + decoded(key["x"]) + decoded(key["y"])
    halves = (int.from_bytes(half) for half in (decoded(signature)[:32], decoded(signature)[32:]))
    ec.EllipticCurvePublicKey.from_encoded_point(ec.SECP256R1(), point).verify(
        utils.encode_dss_signature(*halves), f"{head}.{body}".encode(), ec.ECDSA(hashes.SHA256())
    )
    return key["kid"]


def sessions(node, email):
    return [session["id"] for session in node.command("sessions", "list") if session["email"] == email]


@pytest.mark.parametrize("step", [CALLBACK, HAND_OFF])
def test_a_sign_in_begun_on_one_node_ends_on_the_other(cluster, step):
    visitor = Visitor(cluster, "traveller@example.com")
    url = visitor.follow(cluster.one, "https://wiki.localhost/page?x=1", stop=step)
    assert visitor.follow(cluster.two, url).json()["target"] == "/page?x=1"
    for node in cluster.nodes:
        assert cluster.passed_on(visitor, node, "X-Forwarded-Email") == "traveller@example.com"


# A spent hand-off leads back to the app, with no cookie.
@pytest.mark.parametrize(("step", "onward"), [(CALLBACK, "/.doorward/sign-in/expired"), (HAND_OFF, "/")])
def test_an_answer_that_one_node_took_is_refused_by_the_other(cluster, step, onward):
    # The provider takes a code any number of times, and the copy has every cookie from before the step.
    email = f"{secrets.token_hex(4)}@example.com"
    visitor, copy = Visitor(cluster, email), Visitor(cluster, email)
    url = visitor.follow(cluster.one, "https://wiki.localhost/", stop=step)
    copy.jars = {host: dict(jar) for host, jar in visitor.jars.items()}
    assert visitor.follow(cluster.one, url).status == 200
    assert urlsplit(copy.at(cluster.two, url, PAGE).headers["Location"]).path == onward
    assert [copy.at(node).status for node in cluster.nodes] == [401, 401]
    assert len(sessions(cluster.two, email)) == 1


def test_a_revocation_reaches_both(cluster):
    leaver, stayer = cluster.signed_in("leaver@example.com"), cluster.signed_in("stayer@example.com")
    cluster.comes_to(leaver, 200)
    cluster.one.command("sessions", "revoke", "--user", "leaver@example.com")
    cluster.comes_to(leaver, 401)
    assert [stayer.at(node).status for node in cluster.nodes] == [200, 200]


def administering(node):
    node.wait_for_api()
    return node


def test_a_grant_and_its_end_reach_both(cluster):
    partner = cluster.signed_in("partner@partner.example", status=403)
    cluster.comes_to(partner, 403)
    (request,) = (row for row in cluster.one.command("requests", "list") if row["policy"] == "staff")
    administering(cluster.two).decide(request["id"], "approve")
    cluster.comes_to(partner, 200)
    (grant,) = administering(cluster.one).api("GET", "/grants").json()["items"]
    assert cluster.one.api("DELETE", f"/grants/{grant['id']}").status == 200
    cluster.comes_to(partner, 403)


def test_a_request_sent_to_one_node_is_pending_on_the_next_page_at_the_other(cluster):
    # It tries several, since one may pass by luck. The form does not reload itself, so its user would stay on it.
    for number in range(3):
        visitor, url = cluster.signed_in(f"asker-{number}@example.com"), "https://wiki.localhost/plans"
        form = visitor.at(cluster.two, url, PAGE)
        fields = urlencode({"token": form.find(r'name="token" value="([^"]*)"'), "reason": "To read the plans."})
        headers = PAGE | {"Origin": "https://wiki.localhost", "Content-Type": "application/x-www-form-urlencoded"}
        action = urljoin(url, form.find(r'action="([^"]*/\.doorward/request[^"]*)"'))
        answer = visitor.at(cluster.one, action, headers, fields)
        assert (answer.status, answer.headers["Location"]) == (303, url)
        assert visitor.at(cluster.two, url, PAGE).find(r"<h1[^>]*>([^<]*)") == "Approval pending"


def test_readyz_answers_a_check_that_names_no_host(cluster):
    # haproxy asks like this for `option httpchk GET /.doorward/readyz`.
    with cluster.one.connect("auth.localhost") as connection:
        connection.sock.sendall(b"GET /.doorward/readyz HTTP/1.0\r\n\r\n")
        with connection.sock.makefile("rb") as answer:
            assert answer.readline().split()[1] == b"200"


def test_a_saved_policy_reaches_both(cluster):
    seller, engineer = (cluster.signed_in(f"{group}@example.com", groups=[group]) for group in ("sales", "engineering"))
    cluster.comes_to(seller, 200)
    one, two, path = *map(administering, cluster.nodes), "/rules/policies/staff"
    edit = {"toml": NO_SALES, "base_version": one.api("GET", path).json()["version"]}
    assert one.api("PUT", path, edit).status == 200
    assert two.api("PUT", path, edit).status == 409
    cluster.comes_to(seller, 403)
    assert [engineer.at(node).status for node in cluster.nodes] == [200, 200]


def test_nodes_started_at_once_on_an_empty_database_have_the_same_keys(tmp_path, stack):
    cluster = Cluster(tmp_path, stack).start()
    (key,) = published(cluster.one)
    assert published(cluster.two) == [key]
    purposes = [row["purpose"] for row in cluster.two.command("keys", "list")]
    assert len(purposes) == len(set(purposes))
    visitor = cluster.signed_in("engineer@example.com")
    for node in cluster.nodes:
        assert signer(cluster.passed_on(visitor, node, "X-Doorward-Assertion"), [key]) == key["kid"]
        assert node.lines("ERROR") == []
        # The slower one gets a notice from PostgreSQL, which must not cost it the next line of its log.
        assert node.lines("serving metrics") and node.lines("listening"), node.log()


def test_a_key_rotation_reaches_both_and_signs_nobody_out(cluster):
    def both_publish(count):
        until(lambda: all(len(published(node)) == count for node in cluster.nodes), f"{count} keys")
        assert published(cluster.one) == published(cluster.two)
        return published(cluster.one)

    def signers(visitor, keys):
        return {signer(cluster.passed_on(visitor, node, "X-Doorward-Assertion"), keys) for node in cluster.nodes}

    earlier, (old,) = cluster.signed_in("earlier@example.com"), both_publish(1)
    assert signers(earlier, [old]) == {old["kid"]}
    cluster.one.command("keys", "rotate", "--after", "1s")
    keys = both_publish(2)
    (new,) = (key for key in keys if key != old)
    until(lambda: all(row["state"] != "next" for row in cluster.two.command("keys", "list")), "the keys to be in use")
    # An assertion is kept for some minutes, so it takes a new session to show which key signs.
    later = cluster.signed_in("later@example.com", cluster.two)
    assert signers(later, keys) == {new["kid"]}
    assert cluster.two.command("keys", "retire")["retired"]
    assert both_publish(1) == [new]
    assert signers(earlier, keys) == signers(later, keys) == {new["kid"]}


class SlowOkta(Handler):
    def do_GET(self):
        self.server.seen.append(self.path)
        self.server.released.wait(DEADLINE)
        self.answer([{"id": "u1", "status": "ACTIVE", "profile": {"email": "engineer@example.com"}}])


def test_a_sync_that_both_find_due_is_done_once(tmp_path, stack):
    cluster = Cluster(tmp_path, stack)
    okta = cluster.serve(SlowOkta)
    cluster.start(f'sources.hr = {{ type = "okta", url = "{okta.url}", token = "for-the-mock" }}')
    until(lambda: okta.seen and cluster.database.contenders() >= 2, "one node to sync, and the other to want to")
    okta.released.set()
    until(lambda: any(node.lines("synced a source") for node in cluster.nodes), "the sync")
    until(lambda: cluster.database.contenders() == 0, "both to have had their turn")
    assert len(okta.seen) == 1
    assert sum(len(node.lines("synced a source", "1 added")) for node in cluster.nodes) == 1


class SlowReceiver(Handler):
    def do_POST(self):
        self.server.seen.append(json.loads(self.body()))
        self.server.released.wait(DEADLINE)
        self.answer({})


def test_each_notification_is_sent_once_while_both_send(tmp_path, stack):
    cluster = Cluster(tmp_path, stack)
    receiver, secret = cluster.serve(SlowReceiver), base64.b64encode(secrets.token_bytes(24)).decode()
    cluster.start(f'notify.webhook = {{ url = "{receiver.url}", secret = "whsec_{secret}" }}')
    emails = [f"partner-{number}@partner.example" for number in range(6)]
    for number, email in enumerate(emails):
        cluster.signed_in(email, cluster.nodes[number % 2], status=403)
    # A node sends one at a time.
    until(lambda: len(receiver.seen) >= 2, "both nodes to be sending")
    receiver.released.set()
    until(lambda: len(receiver.seen) >= len(emails), "every notification")
    until(lambda: all(node.metric("unsent_notifications") == 0 for node in cluster.nodes), "the outbox to be empty")
    assert sorted((event["type"], event["data"]["email"]) for event in receiver.seen) == [
        ("request.created", email) for email in emails
    ]


class SlowRefresher(ProviderHandler):
    """Each answer has a new refresh token. A refresh puts the user in the group `refreshed`."""

    def body(self):
        form = dict(parse_qsl(super().body().decode()))
        if "refresh_token" in form:
            self.server.spent.append(form["refresh_token"])
            self.server.released.wait(DEADLINE)
            self.server.sign_ins[0]["groups"] = ["refreshed"]
        return b"code=0"

    def answer(self, document):
        super().answer(document | {"refresh_token": secrets.token_hex(8)} if "id_token" in document else document)


def test_a_recheck_that_both_need_spends_the_refresh_token_once(tmp_path, stack):
    cluster = Cluster(tmp_path, stack, SlowRefresher)
    spent = cluster.provider.spent = []
    visitor = cluster.start('session.recheck = "2s"').signed_in("engineer@example.com", groups=["first"])
    assert cluster.passed_on(visitor, cluster.two, "X-Forwarded-Groups") == "first"

    with ThreadPoolExecutor(1) as pool, cluster.two.connect("wiki.localhost") as connection:
        at_one = pool.submit(until, lambda: visitor.at(cluster.one).status == 200 and spent, "the recheck to end")
        until(lambda: spent, "the first node to begin a recheck")
        cluster.app.seen.clear()
        connection.request("GET", "/", headers=visitor.cookies())
        # The second node has taken that request up once it has been to the store for a later one.
        assert cluster.two.metric("unsent_notifications") == 0
        cluster.provider.released.set()
        assert connection.getresponse().status == 200
        at_one.result()
    assert [request.headers["X-Forwarded-Groups"] for request in cluster.app.seen] == ["refreshed"] * 2

    until(lambda: visitor.at(cluster.two).status == 200 and len(spent) >= 2, "the second node to do the next")
    assert len(set(spent)) == len(spent)


def test_a_move_to_postgresql_and_back_signs_nobody_out(tmp_path, stack):
    cluster = Cluster(tmp_path, stack)
    one, two = cluster.nodes
    cluster.configure(one, store="")
    start(one)
    first, keys = cluster.signed_in("first@example.com"), published(one)
    partner = cluster.signed_in("partner@partner.example", status=403)
    (request,) = until(lambda: one.command("requests", "list"), "the request")
    one.command("requests", "approve", request["id"])
    one.stop()
    one.command("backup", tmp_path / "from-sqlite.db")

    cluster.configure(one, cluster.database.settings)
    one.command("restore", tmp_path / "from-sqlite.db")
    cluster.start()
    assert {visitor.at(node).status for visitor in (first, partner) for node in cluster.nodes} == {200}
    assert published(two) == keys
    second, leaver = (cluster.signed_in(f"{name}@example.com", two) for name in ("second", "leaver"))
    two.command("sessions", "revoke", "--user", "leaver@example.com")
    two.command("backup", tmp_path / "from-postgres.db")
    one.stop()
    two.stop()

    cluster.configure(two, f'secret = "{cluster.database.secret}"')
    two.command("restore", tmp_path / "from-postgres.db")
    start(two)
    assert (two.folder / "data/doorward.db").exists()
    assert [visitor.at(two).status for visitor in (first, partner, second, leaver)] == [200, 200, 200, 401]
    assert cluster.passed_on(first, two, "X-Forwarded-Email") == "first@example.com"
    assert published(two) == keys
