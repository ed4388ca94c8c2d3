"""Holds the fixtures that several suites share."""

from contextlib import ExitStack

import pytest
from harness.certificates import make_authority, make_certificate
from harness.commands import doorward
from responses import NOW, USUAL, facts, response
from xmlsec import Xmlsec


class Judges(Xmlsec):
    def signed(self, parts=("assertion",), style=USUAL, value="engineer", before_outer=lambda xml: xml):
        xml = response(parts, style, value)
        xml = before_outer(self.sign(xml, "assertion", style.key) if "assertion" in parts else xml)
        return self.sign(xml, "response", style.key) if "response" in parts else xml

    def encrypted(self, parts, cipher, transport="rsa-oaep-mgf1p", arrange=lambda xml: xml):
        return self.signed(parts, before_outer=lambda xml: arrange(self.encrypt(xml, cipher, transport)))

    def inspect(self, xml, *flags, key="rsa"):
        keys = ["--idp-cert", self.folder / f"{key}.pem", "--sp-key", self.folder / "service.key"]
        return doorward("inspect", "saml-response", self.save(xml), "--at", NOW, *keys, *flags)

    def accepts(self, xml, *flags, key="rsa", value="engineer"):
        verdict = self.inspect(xml, *flags, key=key)
        assert verdict.facts == facts(value), verdict.complaint

    def refuses(self, xml, cause, *flags, key="rsa"):
        verdict = self.inspect(xml, *flags, key=key)
        assert verdict.facts is None
        assert cause in verdict.complaint

    def both_accept(self, xml, key="rsa", value="engineer"):
        assert self.verifies(xml, key)
        self.accepts(xml, key=key, value=value)

    def both_refuse(self, xml, cause, key="rsa"):
        assert not self.verifies(xml, key)
        self.refuses(xml, cause, key=key)

    def is_stricter(self, xml, cause):
        assert self.verifies(xml, "rsa")
        self.refuses(xml, cause)


@pytest.fixture(scope="session")
def judges(tmp_path_factory):
    return Judges(tmp_path_factory.mktemp("keys"))


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    """In this folder, `ca` signs `mail`, for 127.0.0.1, and `elsewhere`, for another name. `other-ca` signs nothing."""
    folder = tmp_path_factory.mktemp("authority")
    for name in ("ca", "other-ca"):
        make_authority(folder, name)
    for name, names in (("mail", "IP:127.0.0.1"), ("elsewhere", "DNS:mail.example")):
        make_certificate(folder, name, names=names, issuer=folder / "ca.pem")
    return folder


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack
