"""Tests certificates from Debian's pebble. Run it under .ci/with-postgres."""

import secrets
import signal
import ssl
from contextlib import closing

import pytest
from harness.mocks import App, MockServer
from harness.nodes import Node, start
from harness.postgres import Database
from harness.tokens import base64url
from harness.waiting import until
from pebble import Pebble

CONFIG = """
[server]
listen = "127.0.0.1:{node.port}"
http_listen = "127.0.0.1:{node.http_port}"
public_url = "https://auth.localhost"
threads = 1
drain_delay = false
outbound_proxy = false
{store}

[tls.acme]
agree_to_terms = true
email = "admin@example.com"
directory = "{pebble.directory}"
ca = "{pebble.ca}"
{acme}
"""
ROUTE = '[routes.{name}]\nhost = "{name}.localhost"\nupstream = "{upstream}"\npublic = true\n'
CHALLENGES = {"tls-alpn-01": "", "http-01": 'challenge = "http-01"'}
GOT, FAILED = "got a certificate", "cannot get a certificate"


class Site:
    """Holds a node, and an authority that knows the addresses of `auth` and `app`."""

    def __init__(self, folder, stack, **settings):
        self.app = stack.enter_context(MockServer(App))
        self.node = stack.enter_context(closing(Node(folder / "node")))
        self.pebble = Pebble(folder / "pebble", stack, self.node, **settings)
        self.pebble.resolve("auth.localhost", "app.localhost")

    def configure(self, *apps, acme="", store="", node=None):
        node = node or self.node
        node.tls = self.pebble.tls
        routes = "".join(ROUTE.format(name=name, upstream=self.app.url) for name in apps or ["auth"])
        node.configure(CONFIG.format(node=node, pebble=self.pebble, acme=acme, store=store) + routes)
        return node


@pytest.fixture
def site(tmp_path, stack):
    return Site(tmp_path, stack)


def presented(node, name):
    """Returns the certificate, verified against pebble's root, or None if the node has none for that name."""
    try:
        with node.connect(f"{name}.localhost") as connection:
            return connection.sock.getpeercert()
    except ssl.SSLCertVerificationError as error:
        if "Hostname mismatch" in error.verify_message:
            return None
        raise
    except ssl.SSLError:
        return None


def certified(node, name):
    return until(lambda: presented(node, name), f"a certificate for {name}", 30)


def expiry(node, name):
    return node.metric(f'certificate_expiry_timestamp_seconds{{host="{name}.localhost"}}')


def end(certificate):
    return ssl.cert_time_to_seconds(certificate["notAfter"])


@pytest.mark.parametrize("challenge", CHALLENGES)
def test_each_host_gets_a_certificate_of_its_own(site, challenge):
    start(node := site.configure("app", acme=CHALLENGES[challenge]))
    for name in ("auth", "app"):
        certificate = certified(node, name)
        assert certificate["subjectAltName"] == (("DNS", f"{name}.localhost"),)
        assert expiry(node, name) == end(certificate)
    assert node.fetch("GET", "/", host="app").status == 200
    assert ("Attempting to validate w/ HTTP" in site.pebble.log()) == (challenge == "http-01")
    assert (site.pebble.accounts(), site.pebble.orders()) == (1, 2)


def test_a_short_lived_certificate_is_renewed(tmp_path, stack):
    site = Site(tmp_path, stack, certificateValidityPeriod=9)
    start(node := site.configure())
    node.logged(GOT)
    first = until(lambda: expiry(node, "auth"), "the first certificate")

    def is_renewed():
        try:
            return end(presented(node, "auth")) > first
        except ssl.SSLCertVerificationError as error:
            # On a busy machine the first may run out before the second is there.
            assert "expired" in error.verify_message
            return False

    until(is_renewed, "the renewal", 30)
    assert expiry(node, "auth") > first
    assert site.pebble.accounts() == 1
    assert node.lines(FAILED) == []


def test_a_restart_orders_nothing_and_a_reload_only_what_is_new(site):
    start(node := site.configure())
    certificate = certified(node, "auth")
    node.stop()
    start(node)
    assert presented(node, "auth") == certificate

    # Hosts are seen to in order, so by the time of this one's certificate, any for the first would be ordered.
    site.configure("app")
    certified(node, "app")
    assert node.fetch("GET", "/", host="app").status == 200
    assert presented(node, "auth") == certificate
    assert (site.pebble.accounts(), site.pebble.orders()) == (1, 2)


def test_a_failed_challenge_is_explained_holds_up_no_other_host_and_is_tried_again(site):
    site.pebble.resolve("wiki.localhost")
    start(node := site.configure("lost", "wiki"))
    line = node.logged(FAILED, "lost.localhost")
    assert "resolve" in line.lower() and "port 443 of that name must reach `listen`" in line
    assert (presented(node, "lost"), expiry(node, "lost")) == (None, 0)
    site.pebble.resolve("lost.localhost")
    for name in ("auth", "wiki", "lost"):
        assert end(certified(node, name)) == expiry(node, name)
    hosts = [line.partition("host=")[2].split('"')[1] for line in node.lines(GOT)]
    assert hosts == ["auth.localhost", "wiki.localhost", "lost.localhost"]


@pytest.fixture
def binding(tmp_path, stack):
    """Returns a site whose authority binds accounts, and the key that it gave out."""
    key = base64url(secrets.token_bytes(32))
    return Site(tmp_path, stack, externalAccountBindingRequired=True, externalAccountMACKeys={"ours": key}), key


def test_an_external_account_is_bound(binding):
    site, key = binding
    start(node := site.configure(acme=f'eab = {{ key_id = "ours", key = "{key}" }}'))
    assert certified(node, "auth")["subjectAltName"] == (("DNS", "auth.localhost"),)
    assert key not in node.log()


@pytest.mark.parametrize(
    ("acme", "cause"),
    [("", "externalAccountRequired"), (f'eab = {{ key_id = "ours", key = "{"A" * 43}" }}', "unauthorized")],
    ids=["no key", "a wrong key"],
)
def test_a_refused_account_is_explained(binding, acme, cause):
    site, _ = binding
    start(node := site.configure(acme=acme))
    assert cause in node.logged(FAILED, "auth.localhost")
    assert (presented(node, "auth"), site.pebble.orders()) == (None, 0)


@pytest.mark.parametrize("challenge", CHALLENGES)
def test_one_node_orders_and_the_other_answers_the_challenge(site, tmp_path, stack, challenge):
    database, orderer = Database(), stack.enter_context(closing(Node(tmp_path / "orderer")))
    answerer = site.node
    # The authority stands still until one node has the turn, and the one that it will call waits for it.
    site.pebble.process.send_signal(signal.SIGSTOP)
    for count, node in enumerate((orderer, answerer), 1):
        start(site.configure(acme=CHALLENGES[challenge], store=database.settings, node=node))
        until(lambda count=count: database.contenders() == count, "the node to want a certificate")
    site.pebble.process.send_signal(signal.SIGCONT)

    assert certified(orderer, "auth") == certified(answerer, "auth")
    until(lambda: database.contenders() == 0, "both to have had their turn")
    assert (len(orderer.lines(GOT)), len(answerer.lines(GOT))) == (1, 0)
    assert (site.pebble.accounts(), site.pebble.orders()) == (1, 1)
