"""Signs a user in to a server under test, and fetches from it."""

from contextlib import closing
from dataclasses import dataclass
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlsplit

from harness.browser import Browser
from harness.certificates import trust
from harness.client import Endpoint, connect, send

USER = "engineer"
HOST = "localhost"


def get(connection: HTTPConnection, path: str, headers: dict[str, str]) -> bytes:
    """Returns the body of a response that has to be a 200."""
    response = send(connection, "GET", path, headers)
    if response.status != 200:
        raise SystemExit(f"{path} on port {connection.port} answered {response.status}")
    return response.body


def fetch(folder: Path, port: int, path: str, headers: dict[str, str]) -> bytes:
    with closing(connect(port, trust(folder))) as connection:
        return get(connection, path, headers)


@dataclass(frozen=True)
class SignedIn:
    # A later request needs these headers.
    headers: dict[str, str]
    # The provider had this form posted to the relying party. It is empty if there was none.
    posted: str


class Visitor:
    """Keeps their session at each provider, and nothing of a relying party's."""

    def __init__(self, folder: Path, user: str = USER) -> None:
        self._goal = (folder / "www/1k").read_bytes()
        # Each sign-in sets the port.
        self._browser = Browser(Endpoint(0, trust(folder)), username=user)
        self._browser.page_headers = {"Accept": "text/html"}
        self._browser.max_steps = 20

    def sign_in(self, url: str) -> SignedIn:
        """Goes from `url` through a provider to the app's 1 KiB, with one TLS connection to the relying party."""
        browser = self._browser
        browser.front.port = urlsplit(url).port or 443
        browser.jars.pop(HOST, None)
        with browser.keeping_alive(HOST):
            page = browser.navigate(url)
        assert page
        if page.status != 200 or page.body != self._goal or all(map(_is_relying_party, browser.trail)):
            last = browser.trail[-1].partition("?")[0]
            raise SystemExit(f"a sign-in did not reach the app, but ended with {page.status} at {last}")
        posted = [form for action, form in browser.posted.items() if _is_relying_party(action)]
        return SignedIn(browser.cookies(HOST), posted[-1] if posted else "")


def _is_relying_party(url: str) -> bool:
    return urlsplit(url).hostname == HOST
