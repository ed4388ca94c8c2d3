"""Tests where a front proxy that runs a recipe sends each host and path."""

from contextlib import ExitStack

import pytest
from fronts import POSING, PROXIES, Front
from harness.browser import Browser
from harness.client import HANDSHAKE
from harness.mocks import App, MockServer
from harness.ports import free_port

# With an `upstream`, doorward forwards the request itself, to the app called "forwarded".
ROUTES = """
[routes.tools]
host = "wiki.localhost"
path = "/tools"
upstream = "{forwarded}"
policy = "staff-and-partners"

[routes.tools-help]
host = "wiki.localhost"
path = "/tools/help"
policy = "staff-and-partners"

[routes.docs]
host = "docs.localhost"
upstream = "{forwarded}"
policy = "staff-and-partners"

[routes.drafts]
host = "docs.localhost"
path = "/v1.0/drafts"
policy = "staff-and-partners"

[routes.any]
host = "*.apps.localhost"
policy = "staff-and-partners"

[routes.any-tools]
host = "*.apps.localhost"
path = "/tools"
upstream = "{forwarded}"
policy = "staff-and-partners"

[routes.named]
host = "named.apps.localhost"
policy = "staff-and-partners"

[routes.elsewhere]
host = "app.localhost"
origin = "https://app.localhost:{second_port}"
public = true
"""
HOSTS = {"docs": "docs.localhost", "any": "*.apps.localhost", "named": "named.apps.localhost", "app": "app.localhost"}


@pytest.fixture(scope="module", params=PROXIES)
def front(request, tmp_path_factory):
    with ExitStack() as stack:
        front = Front(request.param, tmp_path_factory.mktemp(request.param), stack)
        front.apps = {name: stack.enter_context(MockServer(App)) for name in [*HOSTS, "forwarded"]} | {
            "wiki": front.app
        }
        front.second_port = free_port()
        urls = {name: app.url for name, app in front.apps.items()}
        routes = ROUTES.format(forwarded=urls["forwarded"], second_port=front.second_port)
        front.reconfigure({"[server]": '[server]\nprefix = "/_gate"'}, routes)
        yield front.launch(front.recipe({host: urls[name] for name, host in HOSTS.items()}))


@pytest.fixture
def visitor(front):
    for app in front.apps.values():
        app.seen.clear()
    return Browser(front)


def reached(front):
    return [name for name, app in front.apps.items() if app.seen]


@pytest.mark.parametrize(
    ("host", "target", "app"),
    [
        ("wiki", "/", "wiki"),
        ("wiki", "/.doorward/me", "wiki"),
        ("wiki", "/tools", "forwarded"),
        ("wiki", "/tools/saw?x=1", "forwarded"),
        ("wiki", "/toolshed", "wiki"),
        ("wiki", "/tools/help", "wiki"),
        ("wiki", "/tools/help/saw", "wiki"),
        ("wiki", "/tools/helper", "forwarded"),
        ("docs", "/", "forwarded"),
        ("docs", "/a%20b/", "forwarded"),
        ("docs", "/v1.0/drafts/a", "docs"),
        ("docs", "/v1x0/drafts/a", "forwarded"),
        ("one.apps", "/", "any"),
        ("two.apps", "/tools", "forwarded"),
        ("named.apps", "/", "named"),
        ("named.apps", "/tools", "named"),
    ],
)
def test_a_request_reaches_its_own_app_once_signed_in(front, visitor, host, target, app):
    assert visitor.fetch(target, host=f"{host}.localhost").status == 401
    assert reached(front) == []
    answer = visitor.sign_in("ada@example.com", f"https://{host}.localhost:{front.port}{target}")
    assert answer.json() == {"method": "GET", "target": target}
    assert reached(front) == [app]
    assert front.apps[app].seen[-1].headers["X-Forwarded-User"] == "ada"


def test_a_body_reaches_an_app_that_doorward_forwards_to(front, visitor):
    visitor.sign_in("ada@example.com")
    assert visitor.fetch("/tools", body=b"x" * 100_000).json() == {"method": "POST", "target": "/tools"}
    assert front.apps["forwarded"].seen[-1].body == b"x" * 100_000


def test_a_websocket_reaches_an_app_that_doorward_forwards_to(front, visitor):
    visitor.sign_in("ada@example.com")
    with front.connect("wiki.localhost") as connection:
        connection.request("GET", "/tools", headers=HANDSHAKE | visitor.cookies())
        assert connection.getresponse().status == 101


def test_a_wildcard_stands_for_one_label(front, visitor):
    visitor.sign_in("ada@example.com", f"https://deep.apps.localhost:{front.port}/")
    assert len(front.apps["any"].seen) == 1
    # The name in the handshake is one that the front proxy has a certificate for.
    visitor.fetch("/", {"Host": f"a.deep.apps.localhost:{front.port}"}, host="deep.apps.localhost")
    assert len(front.apps["any"].seen) == 1


def test_an_origin_has_its_own_port(front, visitor):
    with front.connect("app.localhost", front.second_port) as connection:
        connection.request("GET", "/")
        assert connection.getresponse().status == 200
    assert reached(front) == ["app"]


@pytest.mark.parametrize("host", ["auth", "wiki", "docs", "one.apps"])
def test_the_prefix_is_doorwards_but_for_verify(visitor, host):
    assert visitor.fetch("/_gate/jwks.json", host=f"{host}.localhost").json()["keys"]
    assert visitor.fetch("/_gate/verify", POSING, host=f"{host}.localhost").status == 404
