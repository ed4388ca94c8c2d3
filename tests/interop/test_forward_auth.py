"""Real front proxies, on what `doorward recipe` prints for config/forward-auth/doorward.toml."""

import json
import os
import socket
import ssl
import subprocess
import threading
import time
from collections import defaultdict
from contextlib import ExitStack, closing, contextmanager
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlencode, urljoin, urlsplit

import pytest
from command import DOORWARD, doorward
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding
from deployment import KEY, ROOT, Exchange, base64url, until
from fronts import PROXIES, command_line
from ports import free_ports

PAGE = {"Accept": "text/html", "Sec-Fetch-Mode": "navigate"}
HANDSHAKE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Key": "dGhlIHNhbXBsZSBub25jZQ==",
    "Sec-WebSocket-Version": "13",
}
IDENTITY = [f"X-Forwarded-{name}" for name in ("User", "Email", "Preferred-Username", "Groups")] + [
    f"X-Doorward-{name}" for name in ("Name", "Provider", "Role", "Tenants", "Avatar", "Assertion", "Omitted")
]
# What a client would send for its request to be judged as the public route's.
POSING = {"X-Forwarded-Host": "wiki.localhost", "X-Forwarded-Uri": "/status", "X-Forwarded-Method": "GET"}
HOSTS = ("auth", "wiki", "app", "docs", "*.apps")


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def body(self):
        return self.rfile.read(int(self.headers.get("Content-Length", 0)))

    def answer(self, document, status=200):
        body = json.dumps(document).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


class App(Handler):
    """Keeps every request. After a WebSocket handshake it echoes one line."""

    def do_GET(self):
        self.server.seen.append(Exchange(200, self.headers, self.body()))
        if self.headers["Upgrade"] != "websocket":
            return self.answer({"method": self.command, "target": self.path})
        self.wfile.write(b"HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n")
        self.wfile.write(self.rfile.readline())
        self.close_connection = True

    do_POST = do_GET


class Provider(Handler):
    """An OpenID provider. `Browser` stands in for its sign-in page, and leaves the claims under the code."""

    def do_GET(self):
        issuer = f"http://127.0.0.1:{self.server.server_port}"
        key = {"kty": "RSA", "kid": "only", "n": base64url(KEY.public_key().public_numbers().n.to_bytes(256))}
        discovery = {
            "issuer": issuer,
            "authorization_endpoint": f"{issuer}/authorize",
            "token_endpoint": f"{issuer}/token",
            "jwks_uri": f"{issuer}/keys",
            "response_types_supported": ["code"],
            "id_token_signing_alg_values_supported": ["RS256"],
        }
        self.answer({"keys": [{**key, "e": "AQAB"}]} if self.path == "/keys" else discovery)

    def do_POST(self):
        code = dict(parse_qsl(self.body().decode()))["code"]
        if not code.isdigit():
            self.answer({"error": "invalid_grant"}, 400)
            return
        claims, now = self.server.seen[int(code)], int(time.time())
        usual = {"iss": f"http://127.0.0.1:{self.server.server_port}", "aud": "doorward", "iat": now, "exp": now + 600}
        parts = ({"alg": "RS256", "kid": "only"}, usual | claims)
        signed = ".".join(base64url(json.dumps(part).encode()) for part in parts)
        signature = base64url(KEY.sign(signed.encode(), padding.PKCS1v15(), hashes.SHA256()))
        self.answer({"access_token": "unused", "token_type": "Bearer", "id_token": f"{signed}.{signature}"})


@contextmanager
def serving(handler, tls=None):
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        server.seen = []
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


def recipe(proxy, config, *flags):
    command = [DOORWARD, "recipe", proxy, "--config", config, *flags]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


class Front:
    """The front proxy, with doorward, the provider and the app behind it."""

    def __init__(self, proxy, folder, stack):
        """Writes the example's doorward.toml, which the caller may change before `launch`."""
        self.proxy, self.folder, self.stack, self.config = proxy, folder, stack, folder / "doorward.toml"
        self.app = stack.enter_context(serving(App))
        self.provider = stack.enter_context(serving(Provider))
        self.port, self.inner_port = free_ports(2)
        self.wiki, self.auth = (f"https://{host}.localhost:{self.port}" for host in ("wiki", "auth"))
        self.certify("ca")
        self.certify("site", "ca", ",".join(f"DNS:{host}.localhost" for host in HOSTS) + ",DNS:localhost")
        self.tls = ssl.create_default_context(cafile=folder / "ca.pem")
        self.config.write_text((ROOT / "config/forward-auth/doorward.toml").read_text())
        self.reconfigure(
            {
                "127.0.0.1:8080": f"127.0.0.1:{self.inner_port}",
                "https://id.example.com": f"http://127.0.0.1:{self.provider.server_port}",
                '{ env = "CORP_SECRET" }': '"for-the-mock-provider"',
                "https://auth.example.com": self.auth,
                "wiki.example.com": "wiki.localhost",
                "/var/lib/": f"{folder}/",
            }
        )

    def certify(self, name, issuer=None, names=None):
        """Writes NAME.pem and NAME.key. With no issuer, they are an authority's."""
        command = (
            f"openssl req -config /dev/null -x509 -noenc -days 2 -subj /CN={name} "
            f"-newkey ec -pkeyopt ec_paramgen_curve:P-256 -keyout {name}.key -out {name}.pem "
        )
        if issuer:
            command += f"-CA {issuer}.pem -CAkey {issuer}.key -addext subjectAltName={names}"
        else:
            command += "-addext basicConstraints=critical,CA:true -addext keyUsage=keyCertSign"
        subprocess.run(command.split(), cwd=self.folder, check=True, capture_output=True)

    def reconfigure(self, replacements=None, more=""):
        text = self.config.read_text()
        for old, new in (replacements or {}).items():
            assert old in text, old
            text = text.replace(old, new)
        self.config.write_text(text + more)

    def recipe(self, apps=None):
        """`apps` has URLs by host, besides the wiki's."""
        apps = {"wiki.localhost": f"http://127.0.0.1:{self.app.server_port}"} | (apps or {})
        return recipe(self.proxy, self.config, *(f"--app={host}={url}" for host, url in apps.items()))

    def launch(self, recipe):
        self.start_doorward()
        self.start_proxy(recipe)
        return self

    def start_proxy(self, recipe):
        # Caddy and Traefik take the system's authorities from SSL_CERT_FILE.
        trust = ["env", f"SSL_CERT_FILE={self.folder}/ca.pem"]
        self.start(self.port, *trust, *command_line(self.proxy, recipe, self.folder, self.port))

        # Traefik listens before it has read its routes and its certificate.
        def answers():
            try:
                return Browser(self).fetch("/status").status != 404
            except ssl.SSLError:
                return False

        until(answers, f"{self.proxy} to load its configuration")
        self.app.seen.clear()

    def start(self, port, *command):
        homes = dict.fromkeys(("HOME", "XDG_CONFIG_HOME", "XDG_DATA_HOME"), str(self.folder))
        with (self.folder / "log").open("ab") as log:
            process = self.stack.enter_context(
                subprocess.Popen(command, stdout=log, stderr=log, env=os.environ | homes)
            )
        self.stack.callback(process.kill)

        def listens():
            assert process.poll() is None, (self.folder / "log").read_text()
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", port)) == 0

        until(listens, f"{command[0]} to start")
        return process

    def start_doorward(self):
        self.doorward = self.start(self.inner_port, DOORWARD, "serve", "--config", self.config)

    def command(self, *words):
        verdict = doorward(*words, "--config", self.config)
        assert verdict.facts is not None, verdict.complaint
        return verdict.facts

    def connect(self, host, port=None):
        connection = HTTPConnection(host, port or self.port)
        plain = socket.create_connection(("127.0.0.1", connection.port), timeout=10)
        plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.sock = self.tls.wrap_socket(plain, server_hostname=host)
        return closing(connection)


class Browser:
    def __init__(self, front):
        self.front = front
        self.jars = defaultdict(dict, {"wiki.localhost": {}, "auth.localhost": {}})

    def cookies(self, host="wiki.localhost"):
        pairs = [f"{name}={value}" for name, value in self.jars[host].items() if value]
        return {"Cookie": "; ".join(pairs)} if pairs else {}

    def fetch(self, target, headers=None, body=None, host="wiki.localhost"):
        with self.front.connect(host) as connection:
            connection.request("GET" if body is None else "POST", target, body, self.cookies(host) | (headers or {}))
            answer = connection.getresponse()
            for cookie in answer.headers.get_all("Set-Cookie", []):
                name, _, value = cookie.partition(";")[0].partition("=")
                self.jars[host][name] = value
            return Exchange(answer.status, answer.headers, answer.read())

    def sign_in(self, email, target="/", **claims):
        """Follows the redirects from `target`, a URL or a path on the wiki, and gives the last answer."""
        url = self.front.wiki + target if target.startswith("/") else target
        codes = self.front.provider.seen
        for _ in range(10):
            parts = urlsplit(url)
            if parts.path == "/authorize":
                asked = dict(parse_qsl(parts.query))
                who = {"sub": email.partition("@")[0], "email": email, "email_verified": True}
                codes.append(who | claims | {"nonce": asked["nonce"]})
                url = f"{asked['redirect_uri']}?{urlencode({'code': len(codes) - 1, 'state': asked['state']})}"
                continue
            answer = self.fetch(url.removeprefix(f"https://{parts.netloc}"), PAGE, host=parts.hostname)
            if answer.status not in (302, 303):
                return answer
            url = urljoin(url, answer.headers["Location"])
        raise AssertionError(f"still redirected at {url}")

    def reach(self, *request):
        """The request as the app got it."""
        answer = self.fetch(*request)
        assert answer.status == 200, answer.body
        return self.front.app.seen[-1]


@pytest.fixture(scope="module", params=PROXIES)
def front(request, tmp_path_factory):
    with ExitStack() as stack:
        front = Front(request.param, tmp_path_factory.mktemp(request.param), stack)
        yield front.launch(front.recipe())


@pytest.fixture
def visitor(front):
    front.app.seen.clear()
    return Browser(front)


@pytest.fixture
def ada(front):
    browser = Browser(front)
    answer = browser.sign_in("ada@example.com", name="Ada", groups=["staff", "wiki"])
    assert answer.status == 200, answer.body
    front.app.seen.clear()
    return browser


def test_sign_in_returns_to_the_deep_link(visitor):
    target = "/pages/a%20b?x=1&y=%2F%26&redirect=false"
    assert visitor.sign_in("ada@example.com", target).json() == {"method": "GET", "target": target}


def test_the_app_learns_who_it_is(ada):
    headers = ada.reach("/").headers
    expected = {
        "X-Forwarded-User": "ada",
        "X-Forwarded-Email": "ada@example.com",
        "X-Forwarded-Groups": "staff,wiki",
        "X-Doorward-Name": "Ada",
        "X-Doorward-Provider": "corp",
    }
    assert {name: headers[name] for name in expected} == expected
    assert headers["X-Doorward-Assertion"].count(".") == 2


def absent(front):
    """What `get_all` gives for a header that doorward left empty. Traefik cannot drop one."""
    return [""] if front.proxy == "traefik" else None


def test_the_app_gets_its_own_credentials_only(front, ada):
    headers = ada.reach("/").headers
    assert headers.get_all("Cookie") == headers.get_all("Authorization") == absent(front)
    ada.jars["wiki.localhost"]["theme"] = "{http.request.host}"  # which Caddy must not expand
    headers = ada.reach("/", {"Authorization": "Basic YTpi"}).headers
    assert headers.get_all("Cookie") == ["theme={http.request.host}"]
    assert headers.get_all("Authorization") == ["Basic YTpi"]


@pytest.mark.parametrize("carrier", [("X-Doorward-Token", ""), ("Authorization", "Bearer ")], ids=lambda pair: pair[0])
def test_a_service_token_admits_and_stays_behind(front, visitor, carrier):
    name, scheme = carrier
    token = front.command("tokens", "create", name.lower(), "--claim", "email=robot@example.com")["token"]
    until(lambda: visitor.fetch("/", {name: scheme + token}).status == 200, "the token to count")
    assert token not in str(front.app.seen[-1].headers)


def test_large_headers_fit(visitor):
    groups = [f"group-{number:04}-{'x' * 20}" for number in range(130)]
    assert visitor.sign_in("ada@example.com", groups=groups).status == 200
    visitor.jars["wiki.localhost"]["large"] = "c" * 20_000
    headers = visitor.reach("/").headers
    assert headers["X-Forwarded-Groups"] == ",".join(groups)
    assert headers["Cookie"] == "large=" + "c" * 20_000


@pytest.mark.parametrize("target", ["/", "/status"])
@pytest.mark.parametrize("dash", ["-", "_", ".", "~"])
def test_forged_headers_do_not_reach_the_app(ada, target, dash):
    names = [*IDENTITY, *POSING, "X-Forwarded-For", "X-Forwarded-Proto"]
    headers = ada.reach(target, {name.replace("-", dash).swapcase(): "forged" for name in names}).headers
    assert "forged" not in str(headers)
    assert headers["X-Forwarded-For"] == "127.0.0.1"


def test_connection_cannot_remove_an_identity_header(ada):
    assert ada.reach("/", {"Connection": "X-Forwarded-User"}).headers["X-Forwarded-User"] == "ada"


def test_forged_headers_admit_nobody(front, visitor):
    assert visitor.fetch("/", POSING | dict.fromkeys(IDENTITY, "ada@example.com")).status == 401
    answer = visitor.fetch("/", PAGE | {"X-Forwarded-Host": "forged.localhost", "X-Forwarded-Proto": "http"})
    assert answer.status in (302, 303) and "forged" not in answer.headers["Location"]
    assert not front.app.seen


def test_a_stranger_gets_the_rejected_page(front, visitor):
    page = visitor.sign_in("eve@elsewhere.example")
    assert (page.status, page.headers["X-Doorward-Outcome"]) == (403, "reject")
    assert page.headers.get_content_type() == "text/html" and b"eve@elsewhere.example" in page.body
    answer = visitor.fetch("/", body=b"x" * 2000)
    assert (answer.status, answer.headers.get_content_type()) == (403, "application/problem+json")
    assert not front.app.seen


def test_a_partner_waits_and_is_approved(front, visitor):
    page = visitor.sign_in("pat@partner.example")
    assert (page.status, page.headers["X-Doorward-Outcome"]) == (403, "require_approval")
    assert page.headers.get_content_type() == "text/html" and not front.app.seen
    (request,) = until(lambda: front.command("requests", "list"), "the request")
    front.command("requests", "approve", str(request["id"]))
    until(lambda: visitor.fetch("/", PAGE).status == 200, "the approval to count")
    assert front.app.seen[-1].headers["X-Forwarded-Email"] == "pat@partner.example"


@pytest.mark.parametrize("body", [None, b"x" * 2000], ids=["GET", "POST"])
def test_a_script_gets_401(front, visitor, body):
    answer = visitor.fetch("/api?redirect=true", {"Accept": "application/json"}, body)
    assert (answer.status, answer.headers.get_content_type()) == (401, "application/problem+json")
    assert not front.app.seen


def test_a_public_route_needs_no_session(front, visitor):
    headers = visitor.reach("/status").headers
    assert all(headers.get_all(name) == absent(front) for name in IDENTITY)
    for target in ("/status/../secret", "/status/%2e%2e/secret", "/statuses"):
        assert visitor.fetch(target).status == 401, target
    assert len(front.app.seen) == 1
    # Traefik resolves the path, for doorward and for the app alike.
    answer = visitor.fetch("/secret/../status")
    assert answer.status == 401 or answer.json()["target"] == "/status"


@pytest.mark.parametrize("host", ["wiki.localhost", "auth.localhost"])
def test_verify_cannot_be_reached_from_outside(front, ada, host):
    for target in (
        "/.doorward/verify",
        "/.doorward/verify?redirect=true",
        "/.doorward/verify/",
        "/.doorward/Verify",
        "/.doorward/%76erify",
        "/%2edoorward/verify",
        "/.doorward%2fverify",
        "//.doorward//verify",
        "/.doorward/./verify",
        "/.doorward/x/../verify",
        "/.doorward/verify;x",
        "/.doorward/verify#x",
        f"https://{host}/.doorward/verify",
    ):
        front.app.seen.clear()
        answer = ada.fetch(target, POSING | ada.cookies(), host=host)
        # To Traefik an encoded slash is no slash, so that path is the app's.
        assert answer.status in (400, 404) or ("%2f" in target and front.app.seen), target
        assert "X-Doorward-Assertion" not in answer.headers, target


def test_a_body_arrives_whole(ada):
    body = os.urandom(500_000)
    assert ada.reach("/upload", {}, body).body == body


def test_a_websocket_works_from_its_own_site_only(front, ada):
    assert ada.fetch("/socket", HANDSHAKE | {"Origin": "https://other.localhost"}).status == 403
    assert not front.app.seen
    with front.connect("wiki.localhost") as connection:
        connection.request("GET", "/socket", headers=HANDSHAKE | ada.cookies() | {"Origin": front.wiki})
        with connection.sock.makefile("rb") as stream:
            assert stream.readline().startswith(b"HTTP/1.1 101")
            while stream.readline().strip():
                pass
            connection.sock.sendall(b"hello\n")
            assert stream.readline() == b"hello\n"
    assert front.app.seen[-1].headers["X-Forwarded-User"] == "ada"


def test_nobody_gets_in_while_doorward_is_down(front, ada):
    front.doorward.kill()
    front.doorward.wait()
    try:
        assert {ada.fetch(target).status for target in ("/", "/status")} <= {500, 502, 503}
        assert not front.app.seen
    finally:
        front.start_doorward()
