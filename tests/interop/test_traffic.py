"""Passes gRPC, WebSockets, event streams, ranges and uploads, between real clients and real apps."""

import asyncio
import json
import os
import re
import subprocess
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, asynccontextmanager, contextmanager
from email import message_from_bytes
from functools import wraps
from queue import SimpleQueue

import grpc
import pytest
from fronts import Environment
from harness.browser import Browser
from harness.client import Exchange
from harness.mocks import Handler, MockServer
from harness.ports import free_port
from harness.waiting import until
from websockets.asyncio.client import connect
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.server import serve

PATIENCE = 20
LARGE = os.urandom(12 << 20)
FILE = LARGE[: 3 << 20]
NO_SIZE_LIMIT = [("grpc.max_receive_message_length", -1)]
CONFIG = """
server = {{ listen = "127.0.0.1:{site.port}", public_url = "{site.auth}", threads = 2 }}
tls = {{ cert = "site.pem", key = "site.key" }}
admin.owner = "owner@example.com"
providers.corp = {{ type = "oidc", issuer = "{site.provider.issuer}", client_id = "doorward", client_secret.file = "secret" }}
policies.staff.rules = [{{ action = "approve", all = [{{ claim = "email", email_domain = "example.com" }}] }}]
"""
ROUTE = """
[routes.{name}]
host = "wiki.localhost"
path = "/{name}"
policy = "staff"
"""


class Service(grpc.GenericRpcHandler):
    """Answers under any service's name, so that the name can choose the route. Messages are plain bytes."""

    def __init__(self):
        self.seen, self.ended = [], SimpleQueue()

    def service(self, call):
        self.seen.append(call.invocation_metadata)
        return {
            "Echo": grpc.unary_unary_rpc_method_handler(self.echo),
            "Fail": grpc.unary_unary_rpc_method_handler(self.fail),
            "Peer": grpc.unary_unary_rpc_method_handler(self.peer),
            "Hang": grpc.unary_unary_rpc_method_handler(self.hang),
            "Count": grpc.unary_stream_rpc_method_handler(self.count),
            "Break": grpc.unary_stream_rpc_method_handler(self.break_off),
            "Watch": grpc.unary_stream_rpc_method_handler(self.watch),
            "Join": grpc.stream_unary_rpc_method_handler(lambda messages, _: b"|".join(messages)),
            "Chat": grpc.stream_stream_rpc_method_handler(self.chat),
        }.get(call.method.rpartition("/")[2])

    def echo(self, message, context):
        context.send_initial_metadata([("before", "first")])
        context.set_trailing_metadata([("after", "one"), ("after", "two"), ("proof-bin", b"\x00\xff")])
        return message

    def fail(self, _, context):
        context.set_trailing_metadata([("missing", "page")])
        context.abort(grpc.StatusCode.NOT_FOUND, "no such página")

    def peer(self, _, context):
        return b"".join(context.auth_context().get("x509_common_name", []))

    def hang(self, _, context):
        self.note_end(context).wait()
        return b""

    def count(self, limit, _):
        return (b"%d" % number for number in range(int(limit)))

    def break_off(self, _, context):
        yield b"first"
        context.abort(grpc.StatusCode.DATA_LOSS, "no second")

    def watch(self, _, context):
        over = self.note_end(context)
        yield b"first"
        over.wait()

    def chat(self, messages, context):
        self.note_end(context)
        return (message.upper() for message in messages)

    def note_end(self, context):
        over = threading.Event()
        if not context.add_callback(over.set):
            over.set()
        self.ended.put(over)
        return over


class Events(Handler):
    """Sends its headers at once, and then each event that the test hands it, up to a None."""

    def do_GET(self):
        events = SimpleQueue()
        self.server.seen.append((self.headers, events))
        self.send_response(200)
        self.send_header("Content-Type", "text/event-stream")
        self.send_header("Transfer-Encoding", "chunked")
        self.end_headers()
        for event in iter(events.get, None):
            self.wfile.write(b"%x\r\n%s\r\n" % (len(event), event))
        self.wfile.write(b"0\r\n\r\n")


class Apps(Environment):
    """doorward ends TLS, and has a route on wiki.localhost for each app."""

    def __init__(self, folder, stack):
        super().__init__(folder, stack)
        self.doorward.port = self.port
        self.events = stack.enter_context(MockServer(Events))
        routes = self.start_grpc() | {
            "socket": {"upstream": f"http://127.0.0.1:{self.start_websockets()}"},
            "events": {"upstream": self.events.url},
            "files": {"upstream": f"http://127.0.0.1:{self.start_files()}"},
        }
        text = CONFIG.format(site=self)
        for name, keys in routes.items():
            text += ROUTE.format(name=name) + "".join(f'{key} = "{value}"\n' for key, value in keys.items())
        self.config.write_text(text)
        (folder / "secret").write_text("for-the-mock-provider")
        self.start_doorward()

    def start_grpc(self):
        self.certify("apps-ca")
        self.certify("app", "apps-ca", "IP:127.0.0.1")
        self.certify("proxy", "apps-ca", "DNS:proxy.localhost")
        key, cert, ca = ((self.folder / name).read_bytes() for name in ("app.key", "app.pem", "apps-ca.pem"))
        # A socket's path must be short, which pytest's folders need not be.
        path = f"{self.stack.enter_context(tempfile.TemporaryDirectory())}/grpc.sock"
        self.service = Service()
        server = grpc.server(ThreadPoolExecutor(32), [self.service], options=NO_SIZE_LIMIT)
        plain = server.add_insecure_port("127.0.0.1:0")
        secure = server.add_secure_port("127.0.0.1:0", grpc.ssl_server_credentials([(key, cert)], ca, True))
        server.add_insecure_port(f"unix://{path}")
        server.start()
        self.stack.callback(lambda: server.stop(None).wait())
        anonymous = {"upstream": f"https://127.0.0.1:{secure}", "upstream_ca": "apps-ca.pem"}
        mutual = anonymous | {"upstream_cert": "proxy.pem", "upstream_key": "proxy.key"}
        return {
            "h2c": {"upstream": f"h2c://127.0.0.1:{plain}"},
            "https": mutual,
            "unix": {"upstream": f"unix+h2c://{path}"},
            "no-certificate": anonymous,
            "other-ca": mutual | {"upstream_ca": "ca.pem"},
        }

    def start_websockets(self):
        self.sockets = []

        def echo(peer):
            self.sockets.append(peer)
            try:
                peer.send("welcome")
                while (message := peer.recv()) != "leave":
                    peer.send(message)
                peer.close(4001, "as asked")
            except ConnectionClosed:
                pass

        server = self.stack.enter_context(serve(echo, "127.0.0.1", 0, subprotocols=["chat"], max_size=None))
        threading.Thread(target=server.serve_forever, daemon=True).start()
        return server.socket.getsockname()[1]

    def start_files(self):
        (self.folder / "files").mkdir()
        (self.folder / "files/film").write_bytes(FILE)
        port = free_port()
        settings = f"listen 127.0.0.1:{port}; root {self.folder}; dav_methods PUT; client_max_body_size 4m;"
        self.start_nginx(port, f"server {{ {settings} }}")
        return port

    def session(self, email):
        browser = Browser(self)
        browser.sign_in(email, "/files/", groups=["staff", "wiki"])
        assert browser.cookies()
        return browser.cookies()

    def token(self, name):
        """Makes a token, and returns its header once it admits."""
        token = self.command("tokens", "create", name, "--claim", "email=robot@example.com")["token"]
        header = {"Authorization": f"Bearer {token}"}
        until(lambda: Browser(self).fetch("/files/film", header).status == 200, "the token to count")
        return header


@pytest.fixture(scope="module")
def apps(tmp_path_factory):
    with ExitStack() as stack:
        yield Apps(tmp_path_factory.mktemp("traffic"), stack)


@pytest.fixture(scope="module")
def ada(apps):
    return apps.session("ada@example.com")


@pytest.fixture(scope="module")
def eve(apps):
    return apps.session("eve@elsewhere.example")


@pytest.fixture(scope="module")
def robot(apps):
    return apps.token("robot")


class Stub:
    def __init__(self, channel, route, headers):
        self.channel, self.route, self.headers = channel, route, headers

    def call(self, kind, method, request, headers=None, timeout=PATIENCE):
        """Starts a call. Where the answer is unary, `result()` waits for it."""
        start = getattr(self.channel, kind)(f"/{self.route}/{method}")
        metadata = [(name.lower(), value) for name, value in (self.headers if headers is None else headers).items()]
        return (start.future if kind.endswith("unary") else start)(request, metadata=metadata, timeout=timeout)

    def unary(self, method, message=b"", **settings):
        return self.call("unary_unary", method, message, **settings)

    @contextmanager
    def chat(self, **settings):
        outbox = SimpleQueue()
        try:
            yield outbox, self.call("stream_stream", "Chat", iter(outbox.get, None), **settings)
        finally:
            outbox.put(None)


@pytest.fixture
def channel(apps):
    apps.service.seen, apps.service.ended = [], SimpleQueue()
    credentials = grpc.ssl_channel_credentials((apps.folder / "ca.pem").read_bytes())
    options = [*NO_SIZE_LIMIT, ("grpc.default_authority", f"wiki.localhost:{apps.port}"), ("grpc.enable_http_proxy", 0)]
    with grpc.secure_channel(f"ipv4:127.0.0.1:{apps.port}", credentials, options) as channel:
        yield channel


@pytest.fixture(params=["h2c", "https", "unix"])
def stub(request, channel, robot):
    return Stub(channel, request.param, robot)


def test_grpc_unary_with_metadata_before_and_after(stub):
    call = stub.unary("Echo", b"hello")
    assert call.result() == b"hello"
    assert ("before", "first") in call.initial_metadata()
    assert list(call.trailing_metadata()) == [("after", "one"), ("after", "two"), ("proof-bin", b"\x00\xff")]


def test_grpc_server_stream(stub):
    assert list(stub.call("unary_stream", "Count", b"500")) == [b"%d" % number for number in range(500)]
    assert list(stub.call("unary_stream", "Count", b"0")) == []


def test_grpc_client_stream(stub):
    messages = [b"%d" % number for number in range(500)]
    assert stub.call("stream_unary", "Join", iter(messages)).result() == b"|".join(messages)
    assert stub.call("stream_unary", "Join", iter([])).result() == b""


def test_grpc_ping_pong(stub):
    with stub.chat() as (outbox, answers):
        for turn in range(20):
            outbox.put(b"ping %d" % turn)
            assert next(answers) == b"PING %d" % turn
    assert list(answers) == [] and answers.code() == grpc.StatusCode.OK


def test_grpc_error_in_headers_only(stub):
    call = stub.unary("Fail")
    assert (call.code(), call.details()) == (grpc.StatusCode.NOT_FOUND, "no such página")
    assert ("missing", "page") in call.trailing_metadata()
    assert stub.unary("Unknown").code() == grpc.StatusCode.UNIMPLEMENTED
    assert stub.unary("Echo", b"next").result() == b"next"


def test_grpc_error_while_the_client_still_sends(stub):
    outbox = SimpleQueue()
    outbox.put(b"first")
    try:
        call = stub.call("stream_stream", "Break", iter(outbox.get, None))
        assert next(call) == b"first"
        with pytest.raises(grpc.RpcError):
            next(call)
        assert (call.code(), call.details()) == (grpc.StatusCode.DATA_LOSS, "no second")
    finally:
        outbox.put(None)


def test_grpc_error_after_a_message(stub):
    call = stub.call("unary_stream", "Break", b"")
    assert next(call) == b"first"
    with pytest.raises(grpc.RpcError):
        next(call)
    assert (call.code(), call.details()) == (grpc.StatusCode.DATA_LOSS, "no second")


def test_grpc_large_message(stub):
    assert stub.unary("Echo", LARGE).result() == LARGE


def test_grpc_calls_pass_one_that_hangs(apps, stub):
    hanging = stub.unary("Hang")
    apps.service.ended.get(timeout=PATIENCE)
    calls = [stub.unary("Echo", b"%d" % number) for number in range(50)]
    assert [call.result() for call in calls] == [b"%d" % number for number in range(50)]
    assert hanging.cancel()


@pytest.mark.parametrize("moment", ["before the answer", "in a server stream", "in a ping-pong"])
def test_grpc_cancellation_reaches_the_server(apps, stub, moment):
    # With no deadline, nothing else can end the call at the server.
    with ExitStack() as stack:
        if moment == "before the answer":
            call = stub.unary("Hang", timeout=None)
        elif moment == "in a server stream":
            call = stub.call("unary_stream", "Watch", b"", timeout=None)
        else:
            outbox, call = stack.enter_context(stub.chat(timeout=None))
            outbox.put(b"first")
        over = apps.service.ended.get(timeout=PATIENCE)
        if moment != "before the answer":
            assert next(call).lower() == b"first"
        assert not over.is_set()
        call.cancel()
        assert over.wait(PATIENCE)
    assert stub.unary("Echo", b"next").result() == b"next"


def test_grpc_needs_a_credential_that_the_policy_admits(apps, stub, ada, eve):
    assert stub.unary("Echo", headers={}).code() == grpc.StatusCode.UNAUTHENTICATED
    wrong = {"Authorization": stub.headers["Authorization"][:-8] + "A" * 8}
    assert stub.unary("Echo", headers=wrong).code() == grpc.StatusCode.UNAUTHENTICATED
    assert stub.unary("Echo", headers=eve).code() == grpc.StatusCode.PERMISSION_DENIED
    with stub.chat(headers={}) as (_, answers):
        assert answers.code() == grpc.StatusCode.UNAUTHENTICATED
    assert not apps.service.seen
    assert stub.unary("Echo", headers=ada).code() == grpc.StatusCode.OK


def test_grpc_metadata_says_who_calls(apps, stub, ada):
    forged = {"X-Forwarded-Email": "forged", "X_Forwarded_User": "forged", "X-Doorward-Role": "forged"}
    stub.unary("Echo", headers=ada | forged | {"trace-bin": b"\x00\xff", "request_id": "7"}).result()
    stub.unary("Echo").result()
    person, program = (dict(metadata) for metadata in apps.service.seen)
    expected = {
        "x-forwarded-user": "ada",
        "x-forwarded-email": "ada@example.com",
        "x-forwarded-groups": "staff,wiki",
        "trace-bin": b"\x00\xff",
        "request_id": "7",
    }
    assert {name: person.get(name) for name in expected} == expected
    assert person["x-doorward-assertion"].count(".") == 2
    assert "forged" not in str(apps.service.seen) and "cookie" not in person
    assert program["x-forwarded-email"] == "robot@example.com" and "authorization" not in program


def test_grpc_stream_ends_with_its_token(apps, stub):
    name = f"leaving-{stub.route}"
    with stub.chat(headers=apps.token(name), timeout=None) as (outbox, answers):
        outbox.put(b"ping")
        assert next(answers) == b"PING"
        apps.command("tokens", "revoke", name)
        assert apps.service.ended.get(timeout=PATIENCE).wait(PATIENCE)
        until(answers.done, "the call to end")
        assert answers.code() != grpc.StatusCode.OK
    assert stub.unary("Echo", b"next").result() == b"next"


def test_grpc_over_tls_needs_both_certificates(apps, channel, robot):
    for route in ("no-certificate", "other-ca"):
        assert Stub(channel, route, robot).unary("Peer").code() == grpc.StatusCode.UNAVAILABLE, route
    assert not apps.service.seen
    assert Stub(channel, "https", robot).unary("Peer").result() == b"proxy"


def in_event_loop(test):
    """Runs a test for the asyncio client. The threaded one reads and writes one TLS socket at once, and may hang."""
    return wraps(test)(lambda **fixtures: asyncio.run(asyncio.wait_for(test(**fixtures), PATIENCE)))


@asynccontextmanager
async def websocket(apps, headers, **settings):
    url = f"wss://wiki.localhost:{apps.port}/socket?room=a%20b"
    usual = {"host": "127.0.0.1", "proxy": None, "ssl": apps.tls, "subprotocols": ["other", "chat"], "max_size": None}
    async with connect(url, additional_headers=headers, **usual, **settings) as client:
        assert await client.recv() == "welcome"
        yield client


@pytest.mark.parametrize("compression", [None, "deflate"])
@in_event_loop
async def test_websocket_messages_pass_both_ways(apps, ada, compression):
    async with websocket(apps, ada, origin=apps.wiki, compression=compression) as client:
        assert client.subprotocol == "chat"
        assert ("Sec-WebSocket-Extensions" in client.response.headers) == bool(compression)
        for message in ("héllo", "", b"\x00\xff", FILE):
            await client.send(message)
            assert await client.recv() == message
        await client.send(["in ", "three ", "frames"])
        assert await client.recv() == "in three frames"
        pong = await client.ping()
        await pong
    request = apps.sockets[-1].request
    assert (request.path, request.headers["X-Forwarded-User"]) == ("/socket?room=a%20b", "ada")
    assert "Cookie" not in request.headers


@in_event_loop
async def test_websocket_close_codes_pass_both_ways(apps, robot):
    async with websocket(apps, robot) as client:
        await client.close(4000, "done")
    peer = apps.sockets[-1]
    assert (until(lambda: peer.close_code, "the app's end to close"), peer.close_reason) == (4000, "done")
    async with websocket(apps, robot) as client:
        await client.send("leave")
        await client.wait_closed()
    assert (client.close_code, client.close_reason) == (4001, "as asked")


@in_event_loop
async def test_websocket_needs_an_admitted_user_on_its_own_site(apps, ada, eve):
    apps.sockets.clear()
    for headers, origin, status in (({}, apps.wiki, 401), (eve, apps.wiki, 403), (ada, "https://app.localhost", 403)):
        with pytest.raises(InvalidStatus) as refusal:
            async with websocket(apps, headers, origin=origin):
                pass
        assert refusal.value.response.status_code == status
    async with websocket(apps, ada, origin=apps.wiki):
        assert len(apps.sockets) == 1


@in_event_loop
async def test_websocket_ends_with_its_token(apps, robot):
    async with websocket(apps, robot) as staying, websocket(apps, apps.token("leaving")) as leaving:
        apps.command("tokens", "revoke", "leaving")
        await leaving.wait_closed()
        await staying.send("still here")
        assert await staying.recv() == "still here"


class Curl:
    def __init__(self, apps, version):
        self.apps, self.version, self.accepted_exits = apps, version, {0}

    def command(self, target, headers, *flags):
        apps = self.apps
        usual = ["--disable", "--silent", "--show-error", "--noproxy", "*", "--max-time", str(PATIENCE)]
        site = ["--cacert", apps.folder / "ca.pem", "--resolve", f"wiki.localhost:{apps.port}:127.0.0.1"]
        fields = [word for name, value in headers.items() for word in ("--header", f"{name}: {value}")]
        return ["curl", *usual, f"--http{self.version}", *site, *fields, *flags, apps.wiki + target]

    def run(self, *request):
        """Returns the last answer. It leaves `statuses`, interim ones included, and the number of bytes `sent`."""
        head, body = self.apps.folder / "head", self.apps.folder / "body"
        body.write_bytes(b"")
        command = self.command(*request, "--dump-header", head, "--output", body, "--write-out", "%{json}")
        done = subprocess.run(command, capture_output=True, check=False)
        assert done.returncode in self.accepted_exits, done.stderr
        self.sent = json.loads(done.stdout)["size_upload"]
        heads = [part.partition(b"\r\n") for part in head.read_bytes().strip().split(b"\r\n\r\n")]
        assert heads[-1][0].startswith(f"HTTP/{self.version} ".encode())
        self.statuses = [int(line.split()[1]) for line, _, _ in heads]
        return Exchange(self.statuses[-1], message_from_bytes(heads[-1][2]), body.read_bytes())

    def upload(self, name, headers, content):
        """Over HTTP/1.1 it waits for leave to send, for longer than the whole call may take."""
        (self.apps.folder / "upload").write_bytes(content)
        flags = ["--upload-file", self.apps.folder / "upload", "--expect100-timeout", str(2 * PATIENCE)]
        return self.run(f"/files/{name}", headers | {"Expect": "100-continue"}, *flags)


@pytest.fixture(params=["1.1", "2"], ids=lambda version: f"HTTP/{version}")
def curl(request, apps):
    return Curl(apps, request.param)


def test_an_event_is_read_before_the_next_is_written(apps, curl, ada):
    apps.events.seen.clear()
    asking = {"Accept": "text/event-stream", "Last-Event-ID": "7"}
    assert curl.run("/events", asking).status == 401
    command = curl.command("/events", ada | asking, "--no-buffer", "--dump-header", "-")
    with subprocess.Popen(command, stdout=subprocess.PIPE) as client:
        ((headers, events),) = until(lambda: apps.events.seen, "the request")
        assert (headers["X-Forwarded-User"], headers["Last-Event-ID"]) == ("ada", "7")
        head = b"".join(iter(lambda: client.stdout.readline().rstrip(b"\r\n").lower(), b""))
        assert b"content-type: text/event-stream" in head
        for event in (b"data: one\n\n", b"data: two\n\n"):
            events.put(event)
            assert client.stdout.read(len(event)) == event
        events.put(None)
        assert client.stdout.read() == b""
    assert client.returncode == 0


@pytest.mark.parametrize(
    ("asked", "first", "last"),
    [
        ("0-0", 0, 0),
        ("1000-1999999", 1000, 1999999),
        ("70000-", 70000, len(FILE) - 1),
        ("-5", len(FILE) - 5, len(FILE) - 1),
    ],
)
def test_a_range(curl, ada, asked, first, last):
    assert curl.run("/files/film", {}, "--range", asked).status == 401
    answer = curl.run("/files/film", ada, "--range", asked)
    assert (answer.status, answer.headers["Content-Range"]) == (206, f"bytes {first}-{last}/{len(FILE)}")
    assert answer.headers["Content-Length"] == str(last - first + 1)
    assert answer.body == FILE[first : last + 1]


def test_several_ranges_and_one_past_the_end(curl, ada):
    answer = curl.run("/files/film", ada, "--range", "0-99,5000-5099")
    assert (answer.status, answer.headers.get_content_type()) == (206, "multipart/byteranges")
    parts = answer.body.split(f"\r\n--{answer.headers.get_boundary()}".encode())[1:-1]
    assert [part.partition(b"\r\n\r\n")[2] for part in parts] == [FILE[:100], FILE[5000:5100]]
    answer = curl.run("/files/film", ada, "--range", f"{len(FILE)}-")
    assert (answer.status, answer.headers["Content-Range"]) == (416, f"bytes */{len(FILE)}")


def test_a_download_resumes_only_if_the_file_is_the_same(curl, ada):
    head = curl.run("/files/film", ada, "--head").headers
    assert (head["Accept-Ranges"], head["Content-Length"]) == ("bytes", str(len(FILE)))
    same = curl.run("/files/film", ada | {"If-Range": head["ETag"]}, "--range", "1000-")
    assert (same.status, same.body) == (206, FILE[1000:])
    changed = curl.run("/files/film", ada | {"If-Range": '"older"'}, "--range", "1000-")
    assert (changed.status, changed.body) == (200, FILE)
    assert curl.run("/files/film", ada | {"If-None-Match": head["ETag"]}).status == 304


def test_an_upload_is_sent_only_once_it_is_admitted(apps, ada, eve):
    curl, stored = Curl(apps, "1.1"), apps.folder / "files/by-curl"
    for headers, status in (({}, 401), (eve, 403)):
        curl.upload(stored.name, headers, FILE)
        assert (curl.statuses, curl.sent, stored.exists()) == ([status], 0, False)
    curl.upload(stored.name, ada, FILE)
    assert curl.statuses == [100, 201]
    assert stored.read_bytes() == FILE


def test_an_upload_over_http2_that_waits_for_an_invitation_arrives_without_one(apps, ada):
    # Over HTTP/2, curl does not wait for the invitation. nghttp waits for a second.
    def statuses(headers):
        fields = {":method": "PUT", ":authority": f"wiki.localhost:{apps.port}"} | headers
        flags = [f"--header={name.lower()}: {value}" for name, value in fields.items()]
        flags += ["--verbose", "--null-out", "--expect-continue", f"--data={apps.folder}/files/film"]
        command = ["nghttp", *flags, f"https://127.0.0.1:{apps.port}/files/by-nghttp"]
        done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE, check=True)
        return [int(status) for status in re.findall(r":status: (\d+)", done.stdout)]

    assert statuses({}) == [401]
    assert statuses(ada) == [201]
    assert (apps.folder / "files/by-nghttp").read_bytes() == FILE


@pytest.mark.parametrize("refuser", ["doorward", "app"])
def test_an_early_refusal_of_an_upload_reaches_the_client(apps, curl, ada, eve, refuser):
    name = f"early-{refuser}-{curl.version}"
    headers, status = (eve, 403) if refuser == "doorward" else (ada, 413)
    # On seeing the app's status, curl ends its upload short of the declared length, which HTTP/2 forbids (exit 92).
    may_break_stream = (refuser, curl.version) == ("app", "2")
    curl.accepted_exits = {0, 92} if may_break_stream else {0}
    # The answer races with the rest of the upload.
    for _ in range(60):
        answer = curl.upload(name, headers, LARGE[: 5 << 20])
        assert answer.status == status and (answer.body or may_break_stream)
    curl.accepted_exits = {0}
    assert curl.upload(name, ada, FILE).status == 201
    assert (apps.folder / "files" / name).read_bytes() == FILE
