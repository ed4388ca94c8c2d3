"""Makes throwaway certificates with openssl. Each is a NAME.pem with its NAME.key."""

import ssl
from collections.abc import Sequence
from pathlib import Path

from .binary import ROOT
from .commands import execute

RSA = ("rsa:2048",)


def ec(curve: str) -> tuple[str, ...]:
    return ("ec", "-pkeyopt", f"ec_paramgen_curve:{curve}")


P256 = ec("P-256")


def make_certificate(
    folder: Path, name: str, *, names: str = "", issuer: Path | None = None, key: Sequence[str] = P256
) -> None:
    """`names` is the subjectAltName, and `issuer` is an authority's .pem file. Without one, it is self-signed."""
    flags: list[object] = ["-addext", f"subjectAltName={names}"] if names else []
    if issuer:
        flags += ["-CA", issuer, "-CAkey", issuer.with_suffix(".key")]
    _request(folder, name, key, *flags)


def make_authority(folder: Path, name: str) -> None:
    _request(folder, name, P256, "-addext", "basicConstraints=critical,CA:true", "-addext", "keyUsage=keyCertSign")


def make_site_certificate(folder: Path) -> ssl.SSLContext:
    """Writes the development certificate, site.pem, and returns a context that trusts it."""
    execute(ROOT / "certs/generate", folder)
    return trust(folder)


def trust(folder: Path, name: str = "site") -> ssl.SSLContext:
    """Returns a client's context that trusts only this certificate."""
    return ssl.create_default_context(cafile=folder / f"{name}.pem")


def _request(folder: Path, name: str, key: Sequence[str], *flags: object) -> None:
    request = ["openssl", "req", "-config", "/dev/null", "-x509", "-noenc", "-subj", f"/CN={name}"]
    execute(*request, "-newkey", *key, "-keyout", f"{name}.key", "-out", f"{name}.pem", *flags, cwd=folder)
