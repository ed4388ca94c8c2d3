"""Holds what test_limits*.py share. They load it as a plugin, after importing it: PYTEST_DONT_REWRITE.

Every deadline here only keeps a broken build from hanging.
"""

import json
import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import cached_property
from http.client import HTTPResponse
from urllib.parse import urlsplit

import pytest
from harness.browser import Browser
from harness.client import PAGE, Exchange, dial
from harness.deployment import OWNER, Deployment, person
from harness.oidc import MockProvider, ProviderHandler
from harness.waiting import DEADLINE, until
from responses import DSIG, ISSUER

KIB, MIB = 1 << 10, 1 << 20
CAP = 512 * MIB
OPEN = '[routes.open]\nhost = "wiki.localhost"\nupstream = "{mock}"\npublic = true\n'
OIDC = '[providers.corp]\ntype = "oidc"\nissuer = "{mock}"\nclient_id = "doorward"\nclient_secret = "for-the-mock"\n'
SAML = '[providers.idp]\ntype = "saml"\nmetadata = "{mock}/metadata"\nmetadata_refresh = "1s"\n'
OKTA = '[sources.okta]\ntype = "okta"\nurl = "{mock}"\ntoken = "for-the-mock"\n'
LOGIN = "/.doorward/login?rd=/.doorward/me"
OKTA_USERS = "/api/v1/users"


def probes(row, *limits):
    """Says which row of the table a test tries: its key, or else some of its figures."""

    def mark(test):
        test.probed = [*getattr(test, "probed", []), *((row, limit) for limit in limits)]
        return test

    return mark


def in_background(probe):
    """Makes a test that starts with the session, in a thread, and is the last to be asked for its result."""

    def test(background):
        background[probe].result()

    test.probe = probe
    return test


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: hasattr(item.function, "probe"))


@pytest.fixture(scope="session", autouse=True)
def background(request, tmp_path_factory):
    def run(probe, folder):
        with deployed(folder) as capped:
            probe(capped)

    chosen = [item.function.probe for item in request.session.items if hasattr(item.function, "probe")]
    with ThreadPoolExecutor(len(chosen) or 1) as pool:
        yield {probe: pool.submit(run, probe, tmp_path_factory.mktemp("wait")) for probe in chosen}


@pytest.fixture
def capped(tmp_path):
    with deployed(tmp_path) as deployment:
        yield deployment


@contextmanager
def deployed(folder):
    """Whatever a test did to its server, that must still serve afterwards."""
    with ExitStack() as stack:
        mock = stack.enter_context(MockProvider(Scripted))
        deployment = stack.enter_context(closing(Capped(folder, mock)))
        with deployment.held:
            yield deployment
        if deployment.process:
            until(deployment.serves, "doorward to serve again")


@contextmanager
def lasting(seconds):
    """The clock must start before doorward's does."""
    start = time.monotonic()
    yield
    assert (taken := time.monotonic() - start) >= seconds, f"it gave up after {taken:.2f} s, not {seconds}"


def says(answer, status, *words):
    text = answer.body.decode()
    assert answer.status == status, f"{answer.status}, not {status}: {text[:2000]}"
    assert all(word in text for word in words), f"the answer does not name {words}: {text[-2000:]}"


def padded(document, size):
    """Returns the document as JSON of exactly that size."""
    return json.dumps(document).encode().ljust(size)


def okta_users(count):
    return [{"id": f"u{n}", "status": "ACTIVE", "profile": {"email": f"u{n}@example.com"}} for n in range(count)]


def answer_on(line):
    with HTTPResponse(line) as answer:
        answer.begin()
        return Exchange(answer.status, answer.headers, answer.read())


def exchange(line, request):
    line.sendall(request)
    return answer_on(line)


class Scripted(ProviderHandler):
    """Acts as the OpenID provider, unless `server.script` has the next replies for the path."""

    def follow_script(self, usual):
        replies = self.server.script.get(urlsplit(self.path).path)
        # doorward hangs up on an answer that is past a limit.
        with suppress(ConnectionError):
            replies.pop(0)(self) if replies else usual()

    def do_GET(self):
        self.follow_script(super().do_GET)

    def do_POST(self):
        self.follow_script(super().do_POST)


def reply(body, status=200):
    def send(handler):
        handler.body()
        handler.send(status, body, {"Content-Type": "application/json"})

    return send


def tokens(size=0, **more):
    """Sends the provider's usual answer to a code, padded, or with more in it."""

    def send(handler):
        documents = []
        handler.answer = documents.append
        ProviderHandler.do_POST(handler)
        del handler.headers["Content-Length"]
        reply(padded(documents[0] | more, size))(handler)

    return send


def silence(handler):
    """Says nothing until the caller hangs up."""
    handler.rfile.read()
    handler.close_connection = True


class Capped(Deployment):
    """Its server and its commands run under a cap on memory. In its tables, `{mock}` is the URL of `provider`."""

    # A configuration that is refused ends a command with status 2.
    refusal_statuses = (1, 2)

    def __init__(self, folder, mock):
        super().__init__(folder)
        self.provider, self.held = mock, ExitStack()
        self.script = mock.script = {}
        self.cap = CAP

    def configure(self, tables="", server="", **limits):
        usual = self.usual_config()
        usual = usual.replace("threads = 1", f"threads = 1{server and ', '}{server}")
        usual = usual.replace("admin.owner", 'admin.owner_provider = "front"\nadmin.owner')
        settings = "".join(f"{key} = {json.dumps(value)}\n" for key, value in limits.items())
        self.config.write_text(f"{usual}[limits]\n{settings}{tables.replace('{mock}', self.provider.url)}")

    def serve(self, tables="", server="", **limits):
        self.configure(tables, server, **limits)
        self.restart()

    def argv(self, *words):
        return ["prlimit", f"--data={self.cap}", "--core=0", *super().argv(*words)]

    def run(self, *words, **options):
        result = super().run(*words, **options)
        # Running out of memory must not pass for a refusal.
        assert "out of memory" not in result.complaint, result.complaint
        return result

    def serves(self):
        return self.is_ready() and self.fetch("GET", "/", person(OWNER), host="app").status == 200

    def cause(self, answer):
        """Returns what the log has under the answer's reference."""
        return self.logged(answer.json()["reference"])

    def in_store(self, statement):
        with closing(sqlite3.connect(self.folder / "data/doorward.db", timeout=DEADLINE)) as store, store:
            return store.execute(statement).rowcount

    def dial(self, port=None, seconds=DEADLINE):
        """Opens a connection with no TLS, which is closed with the test."""
        return self.held.enter_context(dial(port or self.port, seconds))

    def line(self, host="wiki.localhost", seconds=DEADLINE):
        return self.held.enter_context(self.tls.wrap_socket(self.dial(seconds=seconds), server_hostname=host))

    def metadata(self, padding="", sso="first"):
        """Returns SAML metadata with 14 nodes and two namespaces beside the padding, which is under the root."""
        return (
            f'<EntityDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata" xmlns:ds="{DSIG}" entityID="{ISSUER}">'
            '<IDPSSODescriptor protocolSupportEnumeration="urn:oasis:names:tc:SAML:2.0:protocol">'
            f"<KeyDescriptor><ds:KeyInfo><ds:X509Data><ds:X509Certificate>{self.idp_certificate}"
            "</ds:X509Certificate></ds:X509Data></ds:KeyInfo></KeyDescriptor>"
            '<SingleSignOnService Binding="urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Redirect" '
            f'Location="{self.provider.url}/{sso}"/></IDPSSODescriptor>{padding}</EntityDescriptor>'
        ).encode()

    @cached_property
    def idp_certificate(self):
        return "".join((self.folder / "site.pem").read_text().split("-----")[2].split())

    def sign_in_page(self):
        """Returns the path at the provider to which a visitor is sent."""
        answer = self.fetch("GET", LOGIN, PAGE)
        says(answer, 302)
        return urlsplit(answer.headers["Location"]).path


class SignIn(Browser):
    """Begins a sign-in, and goes as far as the OpenID provider's page."""

    def __init__(self, capped, name="ada", **claims):
        super().__init__(capped, email=f"{name}@example.com", **claims)
        answer = self.get(LOGIN, PAGE)
        says(answer, 302)
        self.query = urlsplit(self.authorize(answer.headers["Location"])).query

    def get(self, target, headers=None):
        return self.fetch(target, headers, host="auth.localhost")

    def call_back(self):
        return self.get(f"/.doorward/oidc/corp/callback?{self.query}")

    def finish(self):
        """Calls back, and follows a redirect to an error page."""
        answer = self.call_back()
        onward = urlsplit(answer.headers.get("Location", "")).path
        return self.get(onward) if "/sign-in/" in onward else answer

    def is_signed_in(self):
        return self.get("/.doorward/me").status == 200

    def succeed(self):
        says(self.finish(), 302)
        assert self.is_signed_in(), self.front.log()
        return self
