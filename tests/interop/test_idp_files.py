"""Tests documents that real providers emitted, read in place from ../shared/idp-files.

doorward is given loopback addresses for everything that it calls, so it never contacts the hosts that they name.
"""

import json
from functools import partial
from http.server import SimpleHTTPRequestHandler
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

import pytest
from harness.client import fetch
from harness.commands import doorward
from harness.mocks import MockServer
from harness.ports import free_port
from harness.server import Doorward

FILES = Path(__file__).resolve().parents[3] / "shared/idp-files"
# This many of the published keys are usable. The others are for encryption, or on curves that no token uses.
USABLE_KEYS = {
    "apple.json": 3,
    "auth0-x5c.json": 2,
    "entra-common-x5c-no-alg.json": 7,
    "google.json": 2,
    "keycloak-sig-and-enc.json": 1,
    "mojeid-no-alg-no-use.json": 1,
    "okta.json": 2,
    "openid-certification-mixed.json": 5,
    "paypal-ec-okp.json": 14,
}
# An administrator writes these settings, where the document's `issuer` is not the one to write.
ISSUERS = {
    "entra-common.json": 'issuer = "https://login.microsoftonline.com/common/v2.0"\nallowed_tenants = ["tenant"]',
    "google-legacy.json": 'issuer = "https://accounts.google.com"',
}


def each(pattern):
    paths = sorted(FILES.glob(pattern))
    assert paths, f"nothing matches {pattern} in {FILES}"
    return pytest.mark.parametrize("path", paths, ids=lambda path: path.name)


def load(path):
    return json.loads(path.read_bytes())


@each("saml-metadata/*.xml")
def test_saml_metadata(path):
    expected, verdict = load(path.with_name("expected.json"))[path.name], doorward("inspect", "saml-metadata", path)
    assert verdict.facts, verdict.complaint
    names = {"entity_id": "entity_id", "sso": "sso_urls", "slo": "slo_urls", "signing_certs": "signing_cert_sha256"}
    assert {ours: verdict.facts[ours] for ours in names} == {ours: expected[theirs] for ours, theirs in names.items()}
    # To the second.
    assert (verdict.facts["valid_until"] or "")[:19] == (expected["valid_until"] or "")[:19]


@each("saml-responses/*")
def test_saml_response(path):
    expected = load(path / "expected.json")
    given = [path / "response.xml", "--idp-cert", path / "idp-cert.pem", "--at", expected["valid_at"]]
    verdict = doorward("inspect", "saml-response", *given)
    if expected["signature_algorithm"].endswith("sha1"):
        assert verdict.facts is None
        verdict = doorward("inspect", "saml-response", *given, "--allow-sha1")
    if path.name.endswith("rsa1024"):
        assert verdict.facts is None
        assert "1024" in verdict.complaint.replace(path.name, "")
    else:
        assert verdict.facts == {key: expected[key] for key in ("issuer", "name_id", "attributes")}, verdict.complaint


@pytest.fixture(scope="module")
def mirror():
    """Serves the files, on loopback."""
    with MockServer(partial(SimpleHTTPRequestHandler, directory=FILES)) as server:
        yield server.url


def configure(folder, mirror, provider):
    port = free_port()
    site = Doorward(folder, port)
    site.config.write_text(f"""
server = {{ listen = "127.0.0.1:{port}", public_url = "https://localhost:{port}", trusted_proxies = ["127.0.0.1"] }}
tls.off = true
routes.app = {{ upstream = "{mirror}", policy = "staff" }}
policies.staff.rules = [{{ action = "approve", all = [{{ claim = "email", email_domain = "example.com" }}] }}]

[providers.real]
{provider}
""")
    return site


@each("oidc-discovery/*.json")
def test_discovery(path, mirror, tmp_path):
    document = load(path)
    provider = f"""type = "oidc"
{ISSUERS.get(path.name, f'issuer = "{document["issuer"]}"')}
client_id = "doorward"
client_secret = "unused"
discovery_url = "{mirror}/oidc-discovery/{path.name}"
jwks_uri = "{mirror}/oidc-jwks/google.json"
token_endpoint = "{mirror}/token"
userinfo_endpoint = "{mirror}/userinfo"
"""
    site = configure(tmp_path, mirror, provider)
    # This does not use `doctor`, which would call the authorization endpoint. Nor is the redirect followed.
    with site.running():
        answer = fetch(site.port, "GET", "/.doorward/login", {"Accept": "text/html"}, host="localhost")
    assert answer.status == 302
    sent, published = urlsplit(answer.headers["Location"]), urlsplit(document["authorization_endpoint"])
    assert (sent.scheme, sent.netloc, sent.path) == (published.scheme, published.netloc.lower(), published.path)
    wanted = {
        "response_type": "code",
        "client_id": "doorward",
        "redirect_uri": f"https://localhost:{site.port}/.doorward/oidc/real/callback",
        "code_challenge_method": "S256",
    }
    assert wanted.items() <= dict(parse_qsl(sent.query)).items()


@each("oidc-jwks/*.json")
def test_key_set(path, mirror, tmp_path):
    provider = f"""type = "passthrough"
header = "X-Assertion"
issuer = "{mirror}"
audience = "doorward"
jwks_uri = "{mirror}/oidc-jwks/{path.name}"
"""
    verdict = configure(tmp_path, mirror, provider).run("doctor")
    assert verdict.facts, verdict.complaint
    [section] = [check for check in verdict.facts["checks"] if check["subject"] == "provider real"]
    wanted = f"{USABLE_KEYS[path.name]} of its {len(load(path)['keys'])} keys can verify a token"
    assert wanted in [finding["message"] for finding in section["findings"]]
