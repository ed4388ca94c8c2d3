"""Tests the limits on connections, requests and apps' answers."""

import resource
import threading

import pytest
from harness.deployment import OWNER, person
from harness.mocks import Handler, MockServer
from harness.ports import free_port
from harness.waiting import DEADLINE, until
from limits import KIB, OPEN, answer_on, exchange, lasting, probes, says, silence

pytest_plugins = "limits"

GET = b"GET / HTTP/1.1\r\nHost: wiki.localhost\r\n\r\n"
HEADERS, RESET, SETTINGS, GO_AWAY = 1, 3, 4, 7
MAX_CONCURRENT_STREAMS = 3
REFUSED_STREAM, CANCEL, ENHANCE_YOUR_CALM = 7, 8, 11
READINGS = "Interpretations of an ambiguous path"
PAUSE = "Pause in an upload or a download"


def get(capped, target):
    return capped.fetch("GET", target, host="wiki")


def with_fields(fields):
    return GET[:-2] + fields + b"\r\n"


def admitted(capped):
    """Returns a connection that has been served. One that was just closed may count for a moment longer."""

    def attempt():
        line = capped.line()
        return line if exchange(line, GET).status == 200 else line.close()

    return until(attempt, "room for a connection")


@probes("Client connections", "connections")
@probes("Connections from one address", "connections_per_address")
@pytest.mark.parametrize(("key", "status"), [("connections", 503), ("connections_per_address", 429)])
def test_connections(capped, key, status):
    capped.serve(OPEN, **{key: 3})
    lines = [admitted(capped) for _ in range(3)]
    says(get(capped, "/"), status, f"`[limits] {key}`")
    assert [exchange(line, GET).status for line in lines] == [200] * 3


def test_a_trusted_proxy_may_have_more_connections(capped):
    capped.serve(OPEN, 'trusted_proxies = ["127.0.0.1"]', connections_per_address=3)
    assert [exchange(capped.line(), GET).status for _ in range(4)] == [200] * 4


@probes("Connections to `http_listen`", "1,024")
def test_connections_for_redirects(capped):
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
    port = free_port()
    capped.serve(OPEN, f'http_listen = "127.0.0.1:{port}"', handshake_timeout="60s")
    assert {exchange(capped.dial(port), GET).status for _ in range(1024)} == {308}
    says(exchange(capped.dial(port), GET), 503, "1024 connections")
    says(get(capped, "/"), 200)
    capped.held.close()
    until(lambda: exchange(capped.dial(port), GET).status == 308, "redirects again")


@probes("Request headers, in bytes", "header_bytes")
def test_the_size_of_headers(capped):
    capped.serve(OPEN, header_bytes=4096)

    def head(size):
        return with_fields(b"X-Padding: ".ljust(size - len(GET) - 2, b"a") + b"\r\n")

    says(exchange(capped.line(), head(4096)), 200)
    says(exchange(capped.line(), head(4097)), 431, "`[limits] header_bytes`")


@probes("Request header fields over HTTP/1.1", "100")
def test_the_number_of_header_fields(capped):
    capped.serve()

    def head(count):
        return with_fields(b"X-Field: a\r\n" * (count - 1)).replace(b"/", b"/.doorward/healthz", 1)

    says(exchange(capped.line(), head(100)), 200)
    says(exchange(capped.line(), head(101)), 431, "100")


@probes("Request path and query", "16 KiB")
def test_the_length_of_a_target(capped):
    capped.serve(OPEN)
    for start in ("/", "/?"):
        says(get(capped, start.ljust(16 * KIB, "a")), 200)
        says(get(capped, start.ljust(16 * KIB + 1, "a")), 414, "16384 bytes")


@probes(READINGS, "64", "1,024")
@pytest.mark.parametrize(
    ("fitting", "past", "figure"),
    [
        # These have 64 and 65 readings, by the habits in src/proxy/path.rs, and far fewer than 1,024 segments.
        ("/ad%2F../bd/b%252F..%255C%3B;c%2F%2F", "/a%2F%2F%255C%5C%252F..;c%2F%2F%5C..", "64"),
        # These have one reading.
        ("/%41" * 1024, "/%41" * 1025, "1024"),
    ],
    ids=["readings", "segments"],
)
def test_an_ambiguous_path(capped, fitting, past, figure):
    inner = '[routes.inner]\nhost = "wiki.localhost"\npath = "/inner"\nupstream = "{mock}"\npolicy = "staff"\n'
    capped.serve(OPEN + inner)
    says(get(capped, fitting), 200)
    says(get(capped, past), 400, "too many ways", figure)


@probes("Response headers from an app", "128 KiB")
# The first is one byte too many, even if the status line and the empty line do not count.
@pytest.mark.parametrize("excess", [20, 128 * KIB])
def test_the_headers_of_an_answer(capped, excess):
    capped.serve(OPEN)

    def head(size):
        # The padding is in several fields, since Python reads no line longer than 64 KiB.
        start = b"HTTP/1.1 200 OK\r\nContent-Length: 0\r\n" + b"X-Padding: %s\r\n" % (b"a" * 30_000) * 4
        return lambda handler: handler.wfile.write((start + b"X-Rest: ").ljust(size - 4, b"a") + b"\r\n\r\n")

    capped.script["/"] = [head(128 * KIB), head(128 * KIB + excess)]
    says(get(capped, "/"), 200)
    refused = get(capped, "/")
    says(refused, 502)
    assert "128 KiB" in capped.cause(refused)


def frame(kind, flags, stream, payload=b""):
    return len(payload).to_bytes(3) + bytes([kind, flags]) + stream.to_bytes(4) + payload


def request(stream):
    return frame(HEADERS, 5, stream, b"\x82\x87\x84\x01\x0ewiki.localhost")


class Http2:
    """Writes the frames itself, since no client library breaks the limits."""

    def __init__(self, capped):
        capped.tls.set_alpn_protocols(["h2"])
        self.line = capped.line()
        capped.tls.set_alpn_protocols(["http/1.1"])
        self.reader = capped.held.enter_context(self.line.makefile("rb"))
        self.line.sendall(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n" + frame(SETTINGS, 0, 0))
        *_, listed = self.next(SETTINGS)
        pairs = [listed[at : at + 6] for at in range(0, len(listed), 6)]
        self.settings = {int.from_bytes(pair[:2]): int.from_bytes(pair[2:]) for pair in pairs}
        self.line.sendall(frame(SETTINGS, 1, 0))

    def next(self, *kinds):
        """Returns the kind, stream and payload of the next frame of one of these kinds."""
        while head := self.reader.read(9):
            payload = self.reader.read(int.from_bytes(head[:3]))
            if head[3] in kinds:
                return head[3], int.from_bytes(head[5:]), payload
        return None


@probes("Open streams on an HTTP/2 connection", "streams")
def test_open_streams(capped):
    capped.serve(OPEN, streams=3)
    capped.script["/"] = [silence] * 3
    client = Http2(capped)
    # A refused stream carries no text. The settings are what names the limit.
    assert client.settings[MAX_CONCURRENT_STREAMS] == 3
    client.line.sendall(b"".join(map(request, (1, 3, 5, 7))))
    assert client.next(HEADERS, RESET, GO_AWAY) == (RESET, 7, REFUSED_STREAM.to_bytes(4))
    until(lambda: not capped.script["/"], "three requests at the app")


@probes("Early stream resets on an HTTP/2 connection", "resets")
def test_streams_that_are_reset(capped):
    capped.serve(OPEN, resets=3)

    def after_resets(count):
        client, streams = Http2(capped), range(1, 2 * count, 2)
        # They go in one TLS record, so that doorward can take up none of them in between.
        resets = b"".join(request(stream) + frame(RESET, 0, stream, CANCEL.to_bytes(4)) for stream in streams)
        client.line.sendall(resets + request(2 * count + 1))
        return client, client.next(HEADERS, GO_AWAY)

    assert after_resets(3)[1][:2] == (HEADERS, 7)
    client, (kind, _, payload) = after_resets(4)
    assert (kind, payload[4:]) == (GO_AWAY, ENHANCE_YOUR_CALM.to_bytes(4) + b"too_many_resets")
    assert client.next(HEADERS) is None


@pytest.fixture
def debug_log(monkeypatch):
    """Where a connection is just closed, only the log can name the limit."""
    monkeypatch.setenv("RUST_LOG", "debug")


@probes("TLS handshake", "handshake_timeout")
def test_a_handshake_that_stalls(capped, debug_log):
    capped.serve(handshake_timeout="1s")
    with lasting(1):
        line = capped.dial()
        line.sendall(b"\x16\x03\x01")
        assert line.recv(1) == b""
    assert capped.logged("`[limits] handshake_timeout`")


@probes("Waiting for a request and its headers", "header_timeout")
def test_headers_that_stall_and_an_idle_connection(capped):
    capped.serve(OPEN, header_timeout="1s")
    with lasting(1):
        idle = capped.line()
        says(exchange(capped.line(), GET[:-2]), 408, "`[limits] header_timeout`")
    assert idle.recv(1) == b""


@probes(PAUSE, "body_timeout")
def test_an_upload_that_stalls(capped):
    capped.serve(OPEN, body_timeout="1s")
    capped.script["/"] = [silence]
    line = capped.line()
    with lasting(1):
        line.sendall(b"POST / HTTP/1.1\r\nHost: wiki.localhost\r\nContent-Length: 9\r\n\r\nhalf")
        says(answer_on(line), 408, "`[limits] body_timeout`")


@probes(PAUSE, "body_timeout")
def test_an_answer_that_is_not_read(capped, debug_log):
    capped.serve(OPEN, body_timeout="1s")
    cut_off = threading.Event()

    def endless(handler):
        try:
            handler.wfile.write(b"HTTP/1.1 200 OK\r\n\r\n")
            while True:
                handler.wfile.write(bytes(64 * KIB))
        finally:
            cut_off.set()

    capped.script["/"] = [endless]
    line = capped.line()
    with lasting(1):
        line.sendall(GET)
        assert cut_off.wait(DEADLINE)
    assert capped.logged("`[limits] body_timeout`")
    assert line.recv(12) == b"HTTP/1.1 200"
    # What was on its way comes first, and then the end.
    while line.recv(64 * KIB):
        pass


@probes("Method overrides in a request to a protected route", "8")
def test_method_overrides(capped):
    capped.serve()
    for count, status in [(9, 400), (8, 200)]:
        overrides = {"X-HTTP-Method-Override": ",".join(f"M{n}" for n in range(count))}
        says(capped.fetch("GET", "/", person(OWNER) | overrides, host="app"), status)


class NamesItsConnection(Handler):
    """Answers with the port from which doorward has connected."""

    def do_GET(self):
        port = str(self.client_address[1]).encode()
        self.wfile.write(b"HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n%s" % (len(port), port))


@probes("Upstream connections with Windows authentication", "32")
def test_connections_with_windows_authentication(capped):
    with MockServer(NamesItsConnection) as app:
        capped.configure()
        usual = capped.config.read_text()
        capped.config.write_text(usual.replace(f'upstream = "{capped.peer.url}"', f'upstream = "{app.url}"'))
        capped.restart()
        line = capped.line("app.localhost")

        def connection_of(user):
            headers = person(f"u{user}@example.com") | {"Host": "app.localhost", "Authorization": "NTLM AAAA"}
            fields = "".join(f"{name}: {value}\r\n" for name, value in headers.items())
            answer = exchange(line, f"GET / HTTP/1.1\r\n{fields}\r\n".encode())
            says(answer, 200)
            return answer.body

        connections = [connection_of(user) for user in range(32)]
        assert len(set(connections)) == 32
        assert connection_of(0) == connections[0]
        connection_of(32)
        assert connection_of(0) == connections[0]
        assert connection_of(1) != connections[1]
    capped.serve()
