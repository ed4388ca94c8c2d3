"""Starts the identity providers, and says how doorward reaches them."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from harness.binary import ROOT
from harness.certificates import RSA, make_certificate
from harness.client import fetch
from harness.ports import free_port
from servers import LOAD_CPU, origin, pinned_server

CLIENT_ID, CLIENT_SECRET = "doorward", "interop+secret"
SCOPES = ["openid", "email", "profile", "groups"]
# SimpleSAMLphp encrypts or not by the entity id that asks.
PLAIN, ENCRYPTED = "urn:bench:plain", "urn:bench:encrypted"


@contextmanager
def oidc_provider(folder: Path, redirect_uri: str) -> Iterator[str]:
    """Yields its issuer."""
    port = free_port()
    with pinned_server(["node", ROOT / "tests/interop/provider.js", port, redirect_uri], folder, port, [LOAD_CPU]):
        yield f"http://127.0.0.1:{port}"


@contextmanager
def simplesamlphp(folder: Path, acs_urls: Sequence[str]) -> Iterator[None]:
    """Leaves its metadata in idp.xml, and the key pair of all its relying parties in sp.pem and sp.key."""
    for name in ("idp", "sp"):
        if not (folder / f"{name}.key").exists():
            make_certificate(folder, name, key=RSA)
    port = free_port()
    url = f"http://127.0.0.1:{port}"
    settings = [
        f"SIMPLESAMLPHP_CONFIG_DIR={ROOT / 'bench/simplesamlphp'}",
        f"BENCH_FOLDER={folder}",
        f"BENCH_URL={url}",
        f"BENCH_ACS_URLS={' '.join(acs_urls)}",
    ]
    php = ["php", "-q", "-S", f"127.0.0.1:{port}", "-t", "/usr/share/simplesamlphp/www"]
    with pinned_server(["env", *settings, *php], folder, port, [LOAD_CPU]):
        metadata = fetch(port, "GET", "/saml2/idp/metadata.php")
        if metadata.status != 200:
            raise SystemExit(f"SimpleSAMLphp answered {metadata.status} for its metadata")
        (folder / "idp.xml").write_bytes(metadata.body)
        yield


def doorward_callback(port: int) -> str:
    return f"{origin(port)}/.doorward/oidc/oidc/callback"


def doorward_acs(port: int) -> str:
    return f"{origin(port)}/.doorward/saml/saml/acs"


def doorward_oidc(issuer: str) -> str:
    return f"""
[providers.oidc]
type = "oidc"
issuer = "{issuer}"
client_id = "{CLIENT_ID}"
client_secret = "{CLIENT_SECRET}"
scopes = {SCOPES}
"""


def doorward_saml(entity_id: str) -> str:
    return f"""
[providers.saml]
type = "saml"
metadata = "idp.xml"
sp_entity_id = "{entity_id}"
cert = "sp.pem"
key = "sp.key"
sign_requests = true
"""
