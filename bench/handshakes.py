"""Loads a server with a full TLS handshake for each request. wrk cannot, since it resumes sessions."""

import ssl
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

from harness.client import connect
from load import CONNECTIONS, Target
from servers import BODIES
from tls_terms import key_exchange
from usage import cpu_clock
from visitor import get


def handshakes(target: Target, seconds: float) -> float:
    """Returns the server's CPU microseconds for a connection with one 1 KiB request."""
    # Verifying would only slow the client, which already has more to do than the server.
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    tls.check_hostname, tls.verify_mode = False, ssl.CERT_NONE
    tls.set_ecdh_curve(key_exchange())
    port, clock = target.server.port, cpu_clock(target.server.pid)

    def visit() -> None:
        with closing(connect(port, tls)) as connection:
            if not isinstance(connection.sock, ssl.SSLSocket) or connection.sock.session_reused:
                raise SystemExit(f"port {port} made no full handshake")
            if (size := len(get(connection, "/1k", {**target.headers, "Connection": "close"}))) != BODIES["1k"]:
                raise SystemExit(f"port {port} answered with {size} bytes")

    def keep_visiting(end: float) -> int:
        visits = 0
        while not visits or time.monotonic() < end:
            visit()
            visits += 1
        return visits

    before = clock()
    with ThreadPoolExecutor(CONNECTIONS) as clients:
        visits = sum(clients.map(keep_visiting, [time.monotonic() + seconds] * CONNECTIONS))
    return (clock() - before) / visits * 1e6
