"""A recipe checks the certificate of a doorward or an app that ends TLS itself."""

import ssl
from contextlib import ExitStack

import pytest
from fronts import PROXIES, Front
from harness.browser import Browser
from harness.mocks import App, MockServer
from harness.ports import free_port

TRAEFIK_TUNNEL = "127.0.0.1:18080"
# Each is an issuer and a name. Only the first is one that the front proxy should take.
CERTIFICATES = {"right": ("ca", "{}"), "other name": ("ca", "other.localhost"), "other issuer": ("stranger", "{}")}


@pytest.fixture(params=PROXIES)
def front(request, tmp_path):
    with ExitStack() as stack:
        front = Front(request.param, tmp_path, stack)
        front.certify("stranger")
        yield front


def certify_inner(front, kind, name):
    issuer, pattern = CERTIFICATES[kind]
    front.certify("inner", issuer, f"DNS:{pattern.format(name)}")


def check(front, kind):
    if kind == "right":
        assert Browser(front).sign_in("ada@example.com").status == 200
        assert front.app.seen[-1].headers["X-Forwarded-User"] == "ada"
    else:
        assert Browser(front).fetch("/status").status in (500, 502, 503)
        assert not front.app.seen


@pytest.mark.parametrize("kind", ["right", "other issuer"])
def test_doorward_is_checked_under_the_public_host(front, kind):
    certify_inner(front, kind, "auth.localhost,DNS:wiki.localhost")
    front.reconfigure({"off = true": 'cert = "inner.pem"\nkey = "inner.key"'})
    front.launch(front.recipe().replace(TRAEFIK_TUNNEL, f"127.0.0.1:{free_port()}"))
    check(front, kind)
    assert (Browser(front).fetch("/.doorward/jwks.json").status == 200) == (kind == "right")


@pytest.mark.parametrize("kind", CERTIFICATES)
def test_an_app_is_checked_under_the_name_in_its_url(front, kind):
    certify_inner(front, kind, "localhost")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(front.folder / "inner.pem", front.folder / "inner.key")
    front.app = front.stack.enter_context(MockServer(App, context))
    front.launch(front.recipe({"wiki.localhost": f"https://localhost:{front.app.server_port}"}))
    check(front, kind)
