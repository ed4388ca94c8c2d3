"""Tests which headers and connections cross a front proxy that runs a recipe."""

import string
from contextlib import ExitStack

import pytest
from fronts import IDENTITY, PROXIES, Front, absent
from harness.browser import Browser
from harness.deployment import Peer, person
from harness.mocks import App, MockServer

PRESETS = {
    "grafana": {"X-WEBAUTH-USER": "bob@example.com", "X-WEBAUTH-NAME": "Bob", "X-WEBAUTH-GROUPS": "staff"},
    "gitea": {"X-WEBAUTH-USER": "bob", "X-WEBAUTH-EMAIL": "bob@example.com", "X-WEBAUTH-FULLNAME": "Bob"},
    "jenkins": {"X-Forwarded-Mail": "bob@example.com", "X-Forwarded-DisplayName": "Bob"},
    "remote": {"Remote-User": "bob@example.com", "Remote-Name": "Bob", "Remote-Groups": "staff"},
}
OF_PRESETS = sorted(
    {name for sent in PRESETS.values() for name in sent} | {"X-WEBAUTH-ROLE", "X-JWT-Assertion", "Remote-Email"}
)
EVERY_NAME = [*IDENTITY, *OF_PRESETS, "X-Department", "X-Proxy-Key"]
# RFC 9110 5.6.2.
PUNCTUATION = [mark for mark in string.punctuation if mark not in '"(),/:;<=>?@[\\]{}']
OVERRIDES = ["X-HTTP-Method-Override", "X-HTTP-Method", "X-Method-Override"]

ROUTES = "".join(
    f'\n[routes.{name}]\nhost = "app.localhost"\npath = "/{name}"\npolicy = "staff-and-partners"\npreset = "{name}"\n'
    for name in PRESETS
)
MORE = """
[routes.own]
host = "app.localhost"
policy = "staff-and-partners"
headers.X-Department = {{ claim = "department" }}
headers.X-Proxy-Key = "for-the-app"

[routes.open]
host = "app.localhost"
path = "/open"
public = true

[routes.read-only]
host = "app.localhost"
path = "/read-only"
policy = "read-only"

[routes.forwarded]
host = "docs.localhost"
upstream = "{app}"
public = true

[policies.read-only]
rules = [
  {{ name = "deleting", action = "reject", all = [{{ method = ["DELETE"] }}] }},
  {{ name = "staff", action = "approve", all = [{{ claim = "email", email_domain = "example.com" }}] }},
]

[providers.front]
type = "passthrough"
header = "X-Assertion"
issuer = "https://front.example"
audience = "doorward"
jwks_uri = "{keys}/keys"
trust_email = true
user_prefix = "front:"
"""


class WindowsApp(App):
    """Signs in a connection, as NTLM does, and sets the response headers that `X-Answer-With` asks for."""

    user = None

    def do_GET(self):
        self.user = self.headers["Authorization"] or self.user
        if self.path.endswith("/whoami"):
            return self.answer(self.user)
        super().do_GET()

    def end_headers(self):
        for line in filter(None, self.headers.get("X-Answer-With", "").split("|")):
            self.send_header(*line.split(": "))
        super().end_headers()

    def body(self):
        if self.headers["Transfer-Encoding"] != "chunked":
            return super().body()
        # The body keeps its framing and its trailers.
        return b"".join(iter(self.rfile.readline, b"0\r\n")) + b"".join(iter(self.rfile.readline, b"\r\n"))


@pytest.fixture(scope="module", params=PROXIES)
def front(request, tmp_path_factory):
    with ExitStack() as stack:
        front = Front(request.param, tmp_path_factory.mktemp(request.param), stack)
        front.app = stack.enter_context(MockServer(WindowsApp))
        keys = stack.enter_context(Peer())
        app = front.app.url
        front.reconfigure({"[admin]": '[admin]\nowner_provider = "corp"'}, ROUTES + MORE.format(app=app, keys=keys.url))
        yield front.launch(front.recipe({"app.localhost": app}))


@pytest.fixture(scope="module")
def bob(front):
    browser = Browser(front)
    target = f"https://app.localhost:{front.port}/"
    answer = browser.sign_in("bob@example.com", target, name="Bob", groups=["staff"], department="sales")
    assert answer.status == 200, answer.body
    return browser


def reach(browser, target, headers=None):
    return browser.reach(target, headers, None, "app.localhost").headers


def send(browser, target, fields, body=b""):
    """Sends `fields`, which may repeat a name, and gives the request as the app got it."""
    with browser.front.connect("app.localhost") as connection:
        connection.putrequest("POST" if body else "GET", target)
        for name, value in [*browser.cookies("app.localhost").items(), *fields]:
            connection.putheader(name, value)
        connection.endheaders(body)
        answer = connection.getresponse()
        assert answer.status == 200, answer.read()
    return browser.front.app.seen[-1]


@pytest.mark.parametrize("preset", PRESETS)
def test_a_preset_tells_of_the_user_and_not_of_whom_they_name(bob, preset):
    headers = reach(bob, f"/{preset}", dict.fromkeys(EVERY_NAME, "alice"))
    assert {name: headers.get_all(name) for name in PRESETS[preset]} == {
        name: [value] for name, value in PRESETS[preset].items()
    }
    assert "alice" not in headers.values()


def test_a_routes_own_headers_replace_the_clients(bob):
    headers = reach(bob, "/", dict.fromkeys(EVERY_NAME, "alice"))
    assert (headers.get_all("X-Department"), headers.get_all("X-Proxy-Key")) == (["sales"], ["for-the-app"])
    assert "alice" not in headers.values()


def test_a_public_route_gets_none_of_them(front):
    headers = reach(Browser(front), "/open", dict.fromkeys(EVERY_NAME, "alice") | {"X-Theme": "dark"})
    assert {name: headers.get_all(name) for name in EVERY_NAME} == dict.fromkeys(EVERY_NAME, absent(front))
    assert headers["X-Theme"] == "dark"


@pytest.mark.parametrize("target", ["/gitea", "/open"])
@pytest.mark.parametrize("mark", PUNCTUATION)
def test_no_spelling_passes_even_twice(bob, target, mark):
    names = [name.replace("-", mark) for name in EVERY_NAME]
    fields = [(spelling, "alice") for name in names for spelling in (name.lower(), name.upper())]
    headers = send(bob, target, [*fields, ("X-Theme", "dark")]).headers
    assert "alice" not in str(headers)
    assert headers["X-Theme"] == "dark"


@pytest.mark.parametrize("name", ["X-WEBAUTH-USER", "X-WEBAUTH-ROLE"])
def test_connection_neither_keeps_a_forged_header_nor_removes_a_true_one(bob, name):
    headers = reach(bob, "/gitea", {"Connection": f"keep-alive, {name}", name: "alice"})
    assert headers.get_all("X-WEBAUTH-USER") == ["bob"]
    assert "alice" not in headers.values()


def test_a_trailer_is_no_way_round(bob):
    fields = [("Transfer-Encoding", "chunked"), ("Trailer", "X-Webauth-User")]
    request = send(bob, "/gitea", fields, b"5\r\nhello\r\n0\r\nX-Webauth-User: alice\r\n\r\n")
    assert b"hello" in request.body
    assert b"alice" not in request.body and "alice" not in request.headers.values()


def test_a_passthrough_header_admits_and_stays_behind(front):
    assert Browser(front).fetch("/", host="app.localhost").status == 401
    headers = reach(Browser(front), "/", person("kim@example.com"))
    assert headers["X-Forwarded-Email"] == "kim@example.com"
    assert headers.get_all("X-Assertion") == absent(front)


@pytest.mark.parametrize("name", OVERRIDES)
def test_a_method_override_is_judged(bob, name):
    assert bob.fetch("/read-only", {name: "DELETE"}, b"", "app.localhost").status == 403
    assert bob.fetch("/read-only", {name: "PUT"}, b"", "app.localhost").status == 200


@pytest.mark.parametrize("scheme", ["NTLM", "Negotiate"])
@pytest.mark.parametrize("host", ["app.localhost", "docs.localhost"], ids=["app", "through doorward"])
def test_a_signed_in_connection_serves_nobody_else(front, host, scheme):
    credential = f"{scheme} YWxpY2U="
    assert Browser(front).fetch("/open/whoami", {"Authorization": credential}, host=host).json() == credential
    assert Browser(front).fetch("/open/whoami", host=host).json() is None


@pytest.mark.parametrize("name", ["__Host-doorward", "__Host-doorward-login-x"])
def test_an_app_cannot_set_doorwards_cookies(front, name):
    if front.proxy == "traefik":
        pytest.skip("Traefik cannot edit a response's cookies")
    own = "__Host-theme=dark; Secure; Path=/"
    wish = {"X-Answer-With": f"Set-Cookie: {name}=planted; Secure; Path=/|Set-Cookie: {own}"}
    cookies = Browser(front).fetch("/open", wish, host="app.localhost").headers.get_all("Set-Cookie")
    # A browser refuses a __Host- cookie that is not Secure.
    assert [cookie for cookie in cookies if cookie.startswith("__Host-") and "Secure" in cookie] == [own]


def test_an_app_that_shares_its_host_cannot_widen_a_service_worker(front):
    wish = {"X-Answer-With": "Service-Worker-Allowed: /|X-Theme: dark"}
    headers = Browser(front).fetch("/open/worker.js", wish, host="app.localhost").headers
    assert (headers["Service-Worker-Allowed"], headers["X-Theme"]) == (None, "dark")
