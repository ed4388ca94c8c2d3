"""Measures doorward's memory in a large upload, and with many idle WebSockets. This process is client and app."""

import resource
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from http.client import parse_headers
from io import BufferedReader
from itertools import repeat

from harness.certificates import trust
from harness.client import connect
from load import Target
from tables import MEMORY
from testbed import Testbed
from usage import forget_peak, peak_mib, resident_mib

MIB = 1 << 20
UPLOAD_MIB, APP_MIB_A_SECOND = 1024, 100
WEBSOCKETS, SPARE_DESCRIPTORS = 10_000, 64
# The key and its answer are the example in RFC 6455, as are the frames, which say "Hello".
UPGRADE = {"Connection": "Upgrade", "Upgrade": "websocket"}
ASKING = {**UPGRADE, "Sec-WebSocket-Version": "13", "Sec-WebSocket-Key": "dGhlIHNhbXBsZSBub25jZQ=="}
AGREEING = {**UPGRADE, "Sec-WebSocket-Accept": "s3pPLMBiTxaQ9kYGzzhZRbK+xOo="}
CLIENT_FRAME, APP_FRAME = bytes.fromhex("818537fa213d7f9f4d5158"), b"\x81\x05Hello"


def record(label: str, own: Target, growth: str = "", goal: str = "") -> None:
    pid = own.server.pid
    MEMORY.add(label, f"{resident_mib(pid):.0f}", f"{peak_mib(pid):.0f}", growth, goal)


def upload(testbed: Testbed) -> None:
    mib, (own, listener) = testbed.plan.scaled(UPLOAD_MIB), _before_own_app(testbed)
    pid = own.server.pid
    with ThreadPoolExecutor(1) as app, closing(connect(own.server.port, trust(testbed.folder))) as client:
        forget_peak(pid)
        before = resident_mib(pid)
        reading = app.submit(_read_slowly, listener, mib)
        client.request("PUT", "/own", repeat(bytes(MIB), mib), {**own.headers, "Content-Length": str(mib * MIB)})
        if (status := client.getresponse().status) != 200:
            raise SystemExit(f"the upload was answered with {status}")
        reading.result()
    label = f"a {mib:,} MiB upload, read at under {APP_MIB_A_SECOND} MiB/s"
    record(label, own, f"{peak_mib(pid) - before:.1f} MiB", "flat")


def websockets(testbed: Testbed) -> None:
    # doorward needs two descriptors for each, and so does this process.
    limit, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = testbed.plan.scaled(WEBSOCKETS)
    count = min(wanted, (limit - SPARE_DESCRIPTORS) // 2)
    if count < wanted:
        MEMORY.notes.append(f"The limit of {limit:,} open files leaves room for {count:,} of {wanted:,} WebSockets.")
    (own, listener), tls = _before_own_app(testbed), trust(testbed.folder)
    request = _head("GET /own HTTP/1.1", {"Host": f"localhost:{own.server.port}", **ASKING, **own.headers})
    before, tunnels = resident_mib(own.server.pid), []
    with ExitStack() as held:
        for _ in range(count):
            client = held.enter_context(connect(own.server.port, tls).sock)
            client.sendall(request)
            app = held.enter_context(_accept(listener))
            _expect_head(app, b"GET ")
            app.sendall(_head("HTTP/1.1 101 Switching Protocols", AGREEING))
            _expect_head(client, b"HTTP/1.1 101 ")
            # A buffer that was never written to may not be resident.
            _exchange(client, app)
            tunnels.append((client, app))
        each = (resident_mib(own.server.pid) - before) * 1024 / count
        record(f"{count:,} idle WebSockets", own, f"{each:.1f} KiB each", "under 40 KiB each")
        # One that had been closed would have cost nothing.
        for client, app in tunnels:
            _exchange(client, app)


def _before_own_app(testbed: Testbed) -> tuple[Target, socket.socket]:
    """Starts a doorward that passes /own to the listener."""
    listener = testbed.keep(socket.create_server(("127.0.0.1", 0)))
    listener.settimeout(30)
    upstream = f"http://127.0.0.1:{listener.getsockname()[1]}"
    return testbed.doorward(f'routes.own = {{ path = "/own", upstream = "{upstream}", policy = "staff" }}'), listener


def _accept(listener: socket.socket) -> socket.socket:
    try:
        connection, _ = listener.accept()
    except TimeoutError:
        raise SystemExit("doorward did not pass a request on to the app") from None
    connection.settimeout(30)
    return connection


def _read_slowly(listener: socket.socket, mib: int) -> None:
    with _accept(listener) as connection, connection.makefile("rb") as stream:
        _read_head(stream, b"PUT ")
        for _ in range(mib):
            if len(stream.read(MIB)) != MIB:
                raise SystemExit("the upload reached the app cut short")
            # This is what makes the app slow.
            time.sleep(1 / APP_MIB_A_SECOND)
        connection.sendall(_head("HTTP/1.1 200 OK", {"Content-Length": "0"}))


def _head(first_line: str, headers: dict[str, str]) -> bytes:
    return "\r\n".join([first_line, *(f"{name}: {value}" for name, value in headers.items()), "", ""]).encode()


def _expect_head(connection: socket.socket, start: bytes) -> None:
    with connection.makefile("rb") as stream:
        _read_head(stream, start)


def _read_head(stream: BufferedReader, start: bytes) -> None:
    if not (line := stream.readline()).startswith(start):
        raise SystemExit(f"expected {start!r}, but got {line!r}")
    parse_headers(stream)


def _exchange(client: socket.socket, app: socket.socket) -> None:
    for sender, receiver, frame in ((client, app, CLIENT_FRAME), (app, client, APP_FRAME)):
        sender.sendall(frame)
        if receiver.recv(len(frame)) != frame:
            raise SystemExit("a WebSocket did not carry its message")
