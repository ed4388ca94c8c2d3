"""Scripts a browser that keeps cookies, follows redirects and signs in. It connects only to loopback."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from html.parser import HTMLParser
from http.client import HTTPConnection
from urllib.parse import urlencode, urljoin, urlsplit

from .client import FORM, PAGE, Body, Endpoint, Exchange, Headers, connect, send

WIKI = "wiki.localhost"


class Browser:
    """Sends every request to `front`, except those to a real provider on another port of 127.0.0.1 or localhost.

    At the mock provider, it signs in with `claims`. At a real one, it fills in the forms with `username`.
    """

    page_headers: Headers = PAGE
    # A visit that takes more steps than this is taken for a redirect loop.
    max_steps = 10

    def __init__(self, front: Endpoint, *, username: str | None = None, **claims: object) -> None:
        self.front = front
        self.username = username
        self.claims = claims
        # Cookies are kept by host and name. Each real provider has a jar of its own, under its address and port.
        self.jars: dict[str, dict[str, str]] = defaultdict(dict)
        # `navigate` records each URL that it came to, and each form that it posted by its URL.
        self.trail: list[str] = []
        self.posted: dict[str, str] = {}
        self._kept_alive: dict[str, HTTPConnection] = {}

    def cookies(self, host: str = WIKI) -> dict[str, str]:
        """Returns the Cookie header for that host, or no header if its jar is empty."""
        pairs = [f"{name}={value}" for name, value in self.jars.get(host, {}).items()]
        return {"Cookie": "; ".join(pairs)} if pairs else {}

    def fetch(self, target: str, headers: Headers | None = None, body: Body = None, host: str = WIKI) -> Exchange:
        """Sends one request, which is a POST if it has a body."""
        with self._connection(host) as connection:
            method = "GET" if body is None else "POST"
            response = send(connection, method, target, {**self.cookies(host), **(headers or {})}, body)
        self._store_cookies(host, response)
        return response

    def request(self, url: str, headers: Headers | None = None, body: Body = None) -> Exchange:
        """Works like `fetch`, for a whole URL."""
        parts = urlsplit(url)
        assert parts.hostname, f"{url} names no host"
        is_elsewhere = parts.hostname == "127.0.0.1" or (parts.hostname == "localhost" and parts.scheme == "http")
        host = parts.netloc if is_elsewhere else parts.hostname
        target = url.removeprefix(f"{parts.scheme}://{parts.netloc}")
        return self.fetch(target, {"Host": parts.netloc, **(headers or {})}, body, host)

    def reach(self, target: str, headers: Headers | None = None, body: Body = None, host: str = WIKI) -> Exchange:
        """Sends a request that must get through, and returns it as the app received it."""
        response = self.fetch(target, headers, body, host)
        assert response.status == 200, response.body
        assert self.front.app, "the site has no app that records requests"
        received: Exchange = self.front.app.seen[-1]
        return received

    def navigate(self, url: str, stop: str | None = None, form: str | None = None) -> Exchange | None:
        """Returns the page at which a visit to `url` ends, or None on coming to a URL whose path is `stop`.

        With `form`, the visit begins by posting that.
        """
        self.trail, self.posted = [], {}
        while len(self.trail) < self.max_steps:
            self.trail.append(url)
            if urlsplit(url).path == stop:
                return None
            if self.front.provider and url.startswith(self.front.provider.authorization_endpoint):
                url = self.authorize(url)
                continue
            if form:
                self.posted[url] = form
                response = self.request(url, {**self.page_headers, **FORM}, form)
            else:
                response = self.request(url, self.page_headers)
            step = self.next_step(response)
            if not step:
                return response
            link, form = step
            url = urljoin(url, link)
        raise AssertionError(f"still redirected after {self.trail}")

    def sign_in(self, email: str, target: str = "/", **claims: object) -> Exchange:
        """Visits `target`, a URL or a path on the wiki, as this user of the mock provider. Returns the last page."""
        self.claims = {"email": email, **claims}
        page = self.navigate(self.front.origin("wiki") + target if target.startswith("/") else target)
        assert page
        return page

    def authorize(self, url: str) -> str:
        """Stands in for the mock provider's sign-in page, and returns the URL that it redirects to."""
        assert self.front.provider, "the site has no mock provider"
        return self.front.provider.authorize(url, self.claims)

    def next_step(self, response: Exchange) -> tuple[str, str | None] | None:
        """Returns the link that leads on from a response, with the form to post there if there is one."""
        if response.status in (302, 303):
            return response.headers["Location"], None
        if self.username and response.status == 200 and response.headers.get_content_type() == "text/html":
            form = FilledForm(response.body, self.username)
            if form.fields:
                return form.action, urlencode(form.fields)
        return None

    @contextmanager
    def keeping_alive(self, host: str) -> Iterator[None]:
        """Sends all requests to that host on one connection meanwhile. Otherwise each request has its own."""
        with self.front.connect(host) as self._kept_alive[host]:
            try:
                yield
            finally:
                del self._kept_alive[host]

    def _connection(self, host: str) -> AbstractContextManager[HTTPConnection]:
        if host in self._kept_alive:
            return nullcontext(self._kept_alive[host])
        address, _, port = host.partition(":")
        return closing(connect(int(port), host=address)) if port else self.front.connect(host)

    def _store_cookies(self, host: str, response: Exchange) -> None:
        jar = self.jars.setdefault(host, {})
        for line in response.headers.get_all("Set-Cookie", []):
            name, _, value = line.partition(";")[0].partition("=")
            if not value or "max-age=0" in line.lower() or " 1970 " in line:
                jar.pop(name, None)
            else:
                jar[name] = value


class FilledForm(HTMLParser):
    """Reads a page's first form, and fills in a user. At the providers of the tests, a password is its user's name."""

    def __init__(self, html: bytes, username: str = "") -> None:
        super().__init__()
        self._username = username
        self.action = ""
        self.fields: dict[str, str] = {}
        self.feed(html.decode(errors="replace").partition("</form>")[0])

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        given = dict(attrs)
        if tag == "form":
            self.action = given.get("action") or ""
        elif tag == "input" and (name := given.get("name")):
            self.fields[name] = self._username if name in ("username", "password") else given.get("value") or ""
