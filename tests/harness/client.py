"""Sends HTTP requests to a server on loopback, under any host name."""

import json
import re
import socket
import ssl
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass
from email.message import Message
from html import unescape
from http.client import HTTPConnection
from typing import TYPE_CHECKING, Any

from .waiting import DEADLINE

if TYPE_CHECKING:
    from .mocks import MockServer
    from .oidc import MockProvider

Headers = Mapping[str, str]
Body = str | bytes | None

# A browser sends these headers when it navigates, when it posts a form, and when it opens a WebSocket.
PAGE = {"Accept": "text/html", "Sec-Fetch-Mode": "navigate"}
FORM = {"Content-Type": "application/x-www-form-urlencoded"}
HANDSHAKE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Key": "dGhlIHNhbXBsZSBub25jZQ==",
    "Sec-WebSocket-Version": "13",
}


@dataclass(frozen=True)
class Exchange:
    """Holds a response, or else a request that a mock received with the status of the mock's response."""

    status: int
    headers: Message
    body: bytes

    def json(self) -> Any:
        return json.loads(self.body)

    def find(self, pattern: str) -> str:
        """Returns the first group of `pattern` in an HTML body."""
        found = re.search(pattern, self.body.decode())
        assert found, self.body.decode()
        return unescape(found[1])


def dial(port: int, seconds: float = DEADLINE) -> socket.socket:
    plain = socket.create_connection(("127.0.0.1", port), timeout=seconds)
    plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return plain


def connect(port: int, tls: ssl.SSLContext | None = None, host: str = "localhost") -> HTTPConnection:
    """Opens one connection. If the server closes it, the next request fails and does not open another unseen."""
    connection = HTTPConnection(host, port)
    plain = dial(port)
    connection.sock = tls.wrap_socket(plain, server_hostname=host) if tls else plain
    connection.auto_open = 0
    return connection


def send(
    connection: HTTPConnection, method: str, target: str, headers: Headers | None = None, body: Body = None
) -> Exchange:
    connection.request(method, target, body, headers or {})
    response = connection.getresponse()
    return Exchange(response.status, response.headers, response.read())


def fetch(
    port: int,
    method: str,
    target: str,
    headers: Headers | None = None,
    body: Body = None,
    *,
    tls: ssl.SSLContext | None = None,
    host: str = "127.0.0.1",
) -> Exchange:
    """Sends one request on a connection of its own."""
    with closing(connect(port, tls, host)) as connection:
        return send(connection, method, target, headers, body)


class Endpoint:
    """Stands for a port at which clients reach a site: doorward's own, or that of a proxy in front of it."""

    # A browser signs in at `provider`, and looks in `app` for the requests that got through.
    provider: "MockProvider | None" = None
    app: "MockServer | None" = None

    def __init__(self, port: int, tls: ssl.SSLContext | None = None) -> None:
        self.port = port
        self.tls = tls

    def origin(self, subdomain: str = "auth") -> str:
        return f"https://{subdomain}.localhost:{self.port}"

    def connect(self, host: str, port: int | None = None) -> closing[HTTPConnection]:
        return closing(connect(port or self.port, self.tls, host))

    def fetch(
        self, method: str, target: str, headers: Headers | None = None, body: Body = None, host: str = "auth"
    ) -> Exchange:
        """Sends one request, without cookies. `host` is a subdomain of localhost."""
        return fetch(self.port, method, target, headers, body, tls=self.tls, host=f"{host}.localhost")
