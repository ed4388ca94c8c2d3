"""Runs real front proxies, on what `doorward recipe` prints for config/forward-auth/doorward.toml."""

import os
from contextlib import ExitStack

import pytest
from fronts import IDENTITY, POSING, PROXIES, Front, absent
from harness.browser import Browser
from harness.client import HANDSHAKE, PAGE
from harness.waiting import until


@pytest.fixture(scope="module", params=PROXIES)
def front(request, tmp_path_factory):
    with ExitStack() as stack:
        front = Front(request.param, tmp_path_factory.mktemp(request.param), stack)
        yield front.launch(front.recipe())


@pytest.fixture
def visitor(front):
    front.app.seen.clear()
    return Browser(front)


@pytest.fixture
def ada(front):
    browser = Browser(front)
    answer = browser.sign_in("ada@example.com", name="Ada", groups=["staff", "wiki"])
    assert answer.status == 200, answer.body
    front.app.seen.clear()
    return browser


def test_sign_in_returns_to_the_deep_link(visitor):
    target = "/pages/a%20b?x=1&y=%2F%26&redirect=false"
    assert visitor.sign_in("ada@example.com", target).json() == {"method": "GET", "target": target}


def test_the_app_learns_who_it_is(ada):
    headers = ada.reach("/").headers
    expected = {
        "X-Forwarded-User": "ada",
        "X-Forwarded-Email": "ada@example.com",
        "X-Forwarded-Groups": "staff,wiki",
        "X-Doorward-Name": "Ada",
        "X-Doorward-Provider": "corp",
    }
    assert {name: headers[name] for name in expected} == expected
    assert headers["X-Doorward-Assertion"].count(".") == 2


def test_the_app_gets_its_own_credentials_only(front, ada):
    headers = ada.reach("/").headers
    assert headers.get_all("Cookie") == headers.get_all("Authorization") == absent(front)
    ada.jars["wiki.localhost"]["theme"] = "{http.request.host}"  # which Caddy must not expand
    headers = ada.reach("/", {"Authorization": "Basic YTpi"}).headers
    assert headers.get_all("Cookie") == ["theme={http.request.host}"]
    assert headers.get_all("Authorization") == ["Basic YTpi"]


@pytest.mark.parametrize("carrier", [("X-Doorward-Token", ""), ("Authorization", "Bearer ")], ids=lambda pair: pair[0])
def test_a_service_token_admits_and_stays_behind(front, visitor, carrier):
    name, scheme = carrier
    token = front.command("tokens", "create", name.lower(), "--claim", "email=robot@example.com")["token"]
    until(lambda: visitor.fetch("/", {name: scheme + token}).status == 200, "the token to count")
    assert token not in str(front.app.seen[-1].headers)


def test_large_headers_fit(visitor):
    groups = [f"group-{number:04}-{'x' * 20}" for number in range(130)]
    assert visitor.sign_in("ada@example.com", groups=groups).status == 200
    visitor.jars["wiki.localhost"]["large"] = "c" * 20_000
    headers = visitor.reach("/").headers
    assert headers["X-Forwarded-Groups"] == ",".join(groups)
    assert headers["Cookie"] == "large=" + "c" * 20_000


@pytest.mark.parametrize("target", ["/", "/status"])
@pytest.mark.parametrize("dash", ["-", "_", ".", "~"])
def test_forged_headers_do_not_reach_the_app(ada, target, dash):
    names = [*IDENTITY, *POSING, "X-Forwarded-For", "X-Forwarded-Proto"]
    headers = ada.reach(target, {name.replace("-", dash).swapcase(): "forged" for name in names}).headers
    assert "forged" not in str(headers)
    assert headers["X-Forwarded-For"] == "127.0.0.1"


def test_connection_cannot_remove_an_identity_header(ada):
    assert ada.reach("/", {"Connection": "X-Forwarded-User"}).headers["X-Forwarded-User"] == "ada"


def test_forged_headers_admit_nobody(front, visitor):
    assert visitor.fetch("/", POSING | dict.fromkeys(IDENTITY, "ada@example.com")).status == 401
    answer = visitor.fetch("/", PAGE | {"X-Forwarded-Host": "forged.localhost", "X-Forwarded-Proto": "http"})
    assert answer.status in (302, 303) and "forged" not in answer.headers["Location"]
    assert not front.app.seen


def test_a_stranger_gets_the_rejected_page(front, visitor):
    page = visitor.sign_in("eve@elsewhere.example")
    assert (page.status, page.headers["X-Doorward-Outcome"]) == (403, "reject")
    assert page.headers.get_content_type() == "text/html" and b"eve@elsewhere.example" in page.body
    answer = visitor.fetch("/", body=b"x" * 2000)
    assert (answer.status, answer.headers.get_content_type()) == (403, "application/problem+json")
    assert not front.app.seen


def test_a_partner_waits_and_is_approved(front, visitor):
    page = visitor.sign_in("pat@partner.example")
    assert (page.status, page.headers["X-Doorward-Outcome"]) == (403, "require_approval")
    assert page.headers.get_content_type() == "text/html" and not front.app.seen
    (request,) = until(lambda: front.command("requests", "list"), "the request")
    front.command("requests", "approve", str(request["id"]))
    until(lambda: visitor.fetch("/", PAGE).status == 200, "the approval to count")
    assert front.app.seen[-1].headers["X-Forwarded-Email"] == "pat@partner.example"


@pytest.mark.parametrize("body", [None, b"x" * 2000], ids=["GET", "POST"])
def test_a_script_gets_401(front, visitor, body):
    answer = visitor.fetch("/api?redirect=true", {"Accept": "application/json"}, body)
    assert (answer.status, answer.headers.get_content_type()) == (401, "application/problem+json")
    assert not front.app.seen


def test_a_public_route_needs_no_session(front, visitor):
    headers = visitor.reach("/status").headers
    assert all(headers.get_all(name) == absent(front) for name in IDENTITY)
    for target in ("/status/../secret", "/status/%2e%2e/secret", "/statuses"):
        assert visitor.fetch(target).status == 401, target
    assert len(front.app.seen) == 1
    # Traefik resolves the path, for doorward and for the app alike.
    answer = visitor.fetch("/secret/../status")
    assert answer.status == 401 or answer.json()["target"] == "/status"


@pytest.mark.parametrize("host", ["wiki.localhost", "auth.localhost"])
def test_verify_cannot_be_reached_from_outside(front, ada, host):
    for target in (
        "/.doorward/verify",
        "/.doorward/verify?redirect=true",
        "/.doorward/verify/",
        "/.doorward/Verify",
        "/.doorward/%76erify",
        "/%2edoorward/verify",
        "/.doorward%2fverify",
        "//.doorward//verify",
        "/.doorward/./verify",
        "/.doorward/x/../verify",
        "/.doorward/verify;x",
        "/.doorward/verify#x",
        f"https://{host}/.doorward/verify",
    ):
        front.app.seen.clear()
        answer = ada.fetch(target, POSING | ada.cookies(), host=host)
        # To Traefik an encoded slash is no slash, so that path is the app's.
        assert answer.status in (400, 404) or ("%2f" in target and front.app.seen), target
        assert "X-Doorward-Assertion" not in answer.headers, target


def test_a_body_arrives_whole(ada):
    body = os.urandom(500_000)
    assert ada.reach("/upload", {}, body).body == body


def test_a_websocket_works_from_its_own_site_only(front, ada):
    assert ada.fetch("/socket", HANDSHAKE | {"Origin": "https://other.localhost"}).status == 403
    assert not front.app.seen
    with front.connect("wiki.localhost") as connection:
        connection.request("GET", "/socket", headers=HANDSHAKE | ada.cookies() | {"Origin": front.wiki})
        with connection.sock.makefile("rb") as stream:
            assert stream.readline().startswith(b"HTTP/1.1 101")
            while stream.readline().strip():
                pass
            connection.sock.sendall(b"hello\n")
            assert stream.readline() == b"hello\n"
    assert front.app.seen[-1].headers["X-Forwarded-User"] == "ada"


def test_nobody_gets_in_while_doorward_is_down(front, ada):
    front.doorward.kill()
    try:
        assert {ada.fetch(target).status for target in ("/", "/status")} <= {500, 502, 503}
        assert not front.app.seen
    finally:
        front.start_doorward()
