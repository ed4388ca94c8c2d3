"""Sends a steady stream of revocations, sign-ins and requests to one node, and counts whatever goes wrong."""

from collections import Counter
from collections.abc import Iterator
from contextlib import closing, contextmanager
from http.client import HTTPConnection, HTTPException
from itertools import cycle, islice
from pathlib import Path

from harness.certificates import trust
from harness.client import connect, send
from servers import Server, service_token
from visitor import Visitor

# The policy admits these accounts of the provider.
USERS = ["engineer", "accented", "seller", "mover", "newcomer"]
REQUESTS_A_STEP = 50
# The API shares its host with the app.
SETTINGS = "admin.shared_origin = true\n"
KINDS = SIGN_INS, REQUESTS, REVOCATIONS = "sign-ins", "requests", "revocations"


class Stream:
    """Every user has one session between steps, so a node has no reason to grow."""

    def __init__(self, binary: Path, folder: Path, server: Server) -> None:
        self.server = server
        self.tried: Counter[str] = Counter()
        self.faults: Counter[str] = Counter()
        self._tls, self._body = trust(folder), (folder / "www/1k").read_bytes()
        self._manager = service_token(binary, server, "soak", "--permission=users.manage")
        self._visitors = {user: Visitor(folder, user) for user in USERS}
        self._sessions = {user: self._sign_in(user) for user in USERS}
        self._turns = cycle(USERS)

    def step(self) -> None:
        """The next user is signed out and signs in again, and then everyone sends requests."""
        user = next(self._turns)
        if headers := self._sessions.pop(user, None):
            with self._counted(REVOCATIONS):
                self._revoke(user, headers)
        with self._counted(SIGN_INS):
            self._sessions[user] = self._sign_in(user)
        self._send_requests()

    def _sign_in(self, user: str) -> dict[str, str]:
        return self._visitors[user].sign_in(f"{self.server.url}/1k").headers

    def _revoke(self, user: str, headers: dict[str, str]) -> None:
        """The session is in the node's cache, and its very next request must be refused."""
        with closing(connect(self.server.port, self._tls)) as connection:
            _expect(200, connection, "GET", "/1k", headers)
            _expect(200, connection, "DELETE", f"/.doorward/api/v1/users/{user}/sessions", self._manager)
            _expect(401, connection, "GET", "/1k", headers)

    def _send_requests(self) -> None:
        """Sends them on one new connection, and on another after a failure."""
        connection = None
        for headers in islice(cycle(self._sessions.values()), REQUESTS_A_STEP):
            with self._counted(REQUESTS):
                kept, connection = connection or connect(self.server.port, self._tls), None
                if _expect(200, kept, "GET", "/1k", headers) != self._body:
                    raise SystemExit("the body was not the app's")
                connection = kept
        if connection:
            connection.close()

    @contextmanager
    def _counted(self, kind: str) -> Iterator[None]:
        self.tried[kind] += 1
        try:
            yield
        except (SystemExit, AssertionError, OSError, HTTPException) as error:
            self.faults[f"{kind}: {str(error) or repr(error)}"] += 1


def _expect(status: int, connection: HTTPConnection, method: str, path: str, headers: dict[str, str]) -> bytes:
    response = send(connection, method, path, headers)
    if response.status != status:
        raise SystemExit(f"{method} {path} answered {response.status}, and not {status}")
    return response.body
