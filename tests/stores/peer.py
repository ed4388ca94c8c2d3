"""Mocks all that doorward reaches while a store is made: two providers, the app, an Okta group and a broken webhook."""

from pathlib import Path
from urllib.parse import urlsplit

from harness.certificates import RSA, make_certificate
from harness.oidc import MockProvider, ProviderHandler

ISSUER = "https://id.example.com"
METADATA = """<EntityDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata" entityID="https://saml.example.org">
<IDPSSODescriptor protocolSupportEnumeration="urn:oasis:names:tc:SAML:2.0:protocol"><KeyDescriptor>
<KeyInfo xmlns="http://www.w3.org/2000/09/xmldsig#"><X509Data><X509Certificate>{}</X509Certificate></X509Data></KeyInfo>
</KeyDescriptor><SingleSignOnService Binding="urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Redirect"
Location="https://saml.example.org/sso"/></IDPSSODescriptor></EntityDescriptor>"""


class Peer(MockProvider):
    def __init__(self, folder: Path) -> None:
        super().__init__(_Handler, ISSUER)
        make_certificate(folder, "saml.example.org", key=RSA)
        certificate = "".join((folder / "saml.example.org.pem").read_text().split("-----")[2].split())
        self.metadata = METADATA.format(certificate).encode()


class _Handler(ProviderHandler):
    server: Peer

    def do_GET(self) -> None:
        match urlsplit(self.path).path:
            case "/discovery" | "/keys":
                super().do_GET()
            case "/metadata":
                self.send(200, self.server.metadata)
            case "/api/v1/users":
                self.answer([{"id": "00u1", "profile": {"email": "engineer@example.com"}}])
            case _:
                # This is both the app's response and the list of the group's members.
                self.answer([])

    def do_POST(self) -> None:
        if self.path == "/token":
            return super().do_POST()
        self.body()
        self.answer({}, 503)

    def do_PUT(self) -> None:
        self.send(204, b"")
