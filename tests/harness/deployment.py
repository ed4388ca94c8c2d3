"""Runs a doorward on the suites' usual configuration, behind a passthrough provider whose key the test holds."""

import json
from pathlib import Path
from urllib.parse import urlencode

from .certificates import make_site_certificate
from .client import FORM, Exchange
from .mocks import Handler, MockServer
from .ports import free_port
from .server import Doorward
from .tokens import KEY_SET, sign
from .waiting import until

OWNER = "owner@example.com"
CONFIG = """
server = {{ listen = "127.0.0.1:{port}", public_url = "https://auth.localhost:{port}", threads = 1 }}
tls = {{ cert = "site.pem", key = "site.key" }}
admin.owner = "{owner}"
routes.app = {{ host = "app.localhost", upstream = "{peer}", policy = "staff" }}
rulesets.leads.rules = [{{ all = [{{ claim = "groups", equals = "leads" }}] }}]

[providers.front]
type = "passthrough"
header = "X-Assertion"
issuer = "https://front.example"
audience = "doorward"
jwks_uri = "{peer}/keys"
trust_email = true
tenants.claim = "org"

[policies.staff]
managed = true
otherwise = "require_approval"
approval = {{ approvers = "leads", ask_reason = true, grant_for = "30d"{approval} }}
rules = [{{ name = "colleagues", action = "approve", all = [{{ claim = "email", email_domain = "example.com" }}] }}]
"""


def person(email: str, **claims: object) -> dict[str, str]:
    """Returns the header that the proxy in front would send for this user."""
    usual = {"org": "acme", "sub": email.partition("@")[0], "email": email}
    return {"X-Assertion": sign("https://front.example", {**usual, **claims}, seconds=3600)}


class Peer(MockServer):
    """Serves the passthrough provider's keys, stands in for the app, and receives notifications."""

    def __init__(self) -> None:
        super().__init__(_PeerHandler)
        self.posts: list[Exchange] = []
        # The next posts get these statuses, and later ones get 200.
        self.statuses: list[int] = []
        # A GET gets the document for its path, or else the keys.
        self.documents: dict[str, object] = {}

    def received(self, count: int) -> list[Exchange]:
        """Waits for that many posts, and returns them all."""
        until(lambda: len(self.posts) >= count, f"{count} posts")
        return list(self.posts)


class _PeerHandler(Handler):
    server: Peer
    protocol_version = "HTTP/1.0"

    def do_GET(self) -> None:
        self.send(200, json.dumps(self.server.documents.get(self.path.partition("?")[0], KEY_SET)).encode())

    def do_POST(self) -> None:
        status = self.server.statuses.pop(0) if self.server.statuses else 200
        self.server.posts.append(Exchange(status, self.headers, self.body()))
        # The test may have chosen a redirect.
        self.send(status, b"ok", {"Location": "/moved"})


class Deployment(Doorward):
    def __init__(self, folder: Path) -> None:
        super().__init__(folder, free_port(), make_site_certificate(folder))
        self.peer = Peer()

    def usual_config(self, approval: str = "") -> str:
        """`approval` adds to the approval settings of the policy `staff`."""
        return CONFIG.format(port=self.port, peer=self.peer.url, owner=OWNER, approval=approval and f", {approval}")

    def configure(self, tables: str) -> None:
        self.config.write_text(self.usual_config() + tables)

    def start(self, tables: str = "", approval: str = "") -> None:
        """Serves the usual configuration followed by `tables`, with an API token and with the owner signed in."""
        self.config.write_text(self.usual_config(approval) + tables)
        self.restart()
        self.wait_for_api()
        self.admit(OWNER)

    def close(self) -> None:
        super().close()
        self.peer.close()

    def admit(self, email: str, **claims: object) -> None:
        response = self.fetch("GET", "/", person(email, **claims), host="app")
        assert response.status == 200, response.body

    def ask(self, email: str, reason: str = "For the audit.", **claims: object) -> str:
        """Fills in the form on the page that holds this user, and returns the id of their request."""
        headers = {**person(email, **claims), "Accept": "text/html"}
        page = self.fetch("GET", "/", headers, host="app")
        target = page.find(r'action="[^"]*?(/\.doorward/request[^"]*)"')
        form = urlencode({"token": page.find(r'name="token" value="([^"]*)"'), "reason": reason})
        response = self.fetch("POST", target, {**headers, **FORM, "Origin": self.origin("app")}, form, host="app")
        assert response.status == 303, response.body
        return str(self.api("GET", "/requests?newest_first=true&limit=1").json()["items"][0]["id"])
