"""Signs, encrypts and verifies with xmlsec1 and throwaway keys."""

import subprocess
from xml.etree import ElementTree

from harness.certificates import RSA, ec, make_certificate
from responses import DSIG, blank_encryption, replaced

KEYS = {
    "rsa": RSA,
    "rsa-stranger": RSA,
    "service": RSA,
    **{curve: ec(curve) for curve in ("P-256", "P-384", "P-521")},
}
IDS = ["--id-attr:ID", "Response", "--id-attr:ID", "Assertion", "--id-attr:Id", "EncryptedKey"]
# An altered URI must not make it open a file or a connection.
SAME_DOCUMENT = ["--enabled-reference-uris", "same-doc", "--enabled-retrieval-method-uris", "same-doc"]


def count_signatures(xml):
    try:
        return len(ElementTree.fromstring(xml).findall(f".//{{{DSIG}}}Signature"))
    except ElementTree.ParseError:
        return 0


class Xmlsec:
    def __init__(self, folder):
        self.folder = folder
        for name, kind in KEYS.items():
            make_certificate(folder, name, key=kind)

    def save(self, text, name="response.xml"):
        (self.folder / name).write_bytes(text.encode())
        return self.folder / name

    def _run(self, *words):
        return subprocess.run(["xmlsec1", *words], cwd=self.folder, capture_output=True, timeout=60, check=False)

    def _write(self, *words):
        done = self._run(*words)
        assert done.returncode == 0, done.stderr.decode()
        return done.stdout.decode().removeprefix('<?xml version="1.0"?>\n')

    def sign(self, xml, part, key):
        node = f"//*[@ID='_{part}']/*[local-name()='Signature']"
        return self._write(
            "--sign", *IDS, "--privkey-pem", f"{key}.key,{key}.pem", "--node-xpath", node, self.save(xml)
        )

    def encrypt(self, xml, cipher, transport):
        xml = replaced(xml, "<saml:Assertion ", "<saml:EncryptedAssertion><saml:Assertion ")
        xml = replaced(xml, "</saml:Assertion>", "</saml:Assertion></saml:EncryptedAssertion>")
        keys = ["--pubkey-cert-pem", "service.pem", "--session-key", f"aes-{cipher[3:6]}"]
        blank = self.save(blank_encryption(cipher, transport), "blank.xml")
        return self._write("--encrypt", *IDS, *keys, "--xml-data", self.save(xml), "--node-id", "_assertion", blank)

    def decrypts(self, xml):
        return self._run("--decrypt", *IDS, "--privkey-pem", "service.key", self.save(xml)).returncode == 0

    def verifies(self, xml, key):
        """Checks every signature, by that key alone and not by one that the message brings."""
        trust = ["--pubkey-cert-pem", f"{key}.pem", "--enabled-key-data", "key-name"]
        signatures = f"(//*[local-name()='Signature' and namespace-uri()='{DSIG}'])"
        nodes = [f"{signatures}[{index + 1}]" for index in range(count_signatures(xml) or 1)]
        return all(
            self._run("--verify", *IDS, *SAME_DOCUMENT, *trust, "--node-xpath", node, self.save(xml)).returncode == 0
            for node in nodes
        )
