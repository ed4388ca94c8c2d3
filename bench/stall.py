"""Measures whether decrypting and verifying SAML responses holds up the requests that doorward proxies.

Nothing that is timed is pinned: on one core the two kinds of work could only take turns. A second doorward takes the
same POSTs as a control, which shows how much of a delay comes from the machine being busy.
"""

import os
import random
import time
from base64 import b64decode
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from multiprocessing import get_context
from pathlib import Path
from statistics import median, quantiles
from urllib.parse import parse_qs, urlsplit

from figures import heading, ratios, row
from harness.certificates import trust
from harness.client import FORM, connect
from harness.ports import free_ports
from providers import ENCRYPTED, doorward_acs, doorward_saml, simplesamlphp
from servers import BODIES, LOAD_CPU, SERVER_CPU, Server, app, doorward
from visitor import Visitor

CPUS = (SERVER_CPU, LOAD_CPU)
MEAN_PAUSE = 0.002


def report(binary: Path, folder: Path, rounds: int, seconds: float) -> None:
    os.sched_setaffinity(0, CPUS)
    port, other_port = free_ports(2)
    with (
        app(folder, CPUS) as upstream,
        simplesamlphp(folder, [doorward_acs(port), doorward_acs(other_port)]),
        doorward(binary, folder, port, upstream, doorward_saml(ENCRYPTED), CPUS) as server,
        doorward(binary, folder, other_port, upstream, doorward_saml(ENCRYPTED), CPUS) as other,
        # A thread would hold up the timing of requests here, on the interpreter's lock.
        ProcessPoolExecutor(1, get_context("fork")) as poster,
    ):
        visitor = Visitor(folder)
        session = visitor.sign_in(f"{server.url}/1k").headers
        _time_requests(folder, server, session, time.monotonic() + 0.2)
        targets = {"none": None, "to another doorward": other, "to the same doorward": server}
        p50s, p99s, posts = ({name: list[float]() for name in targets} for _ in range(3))
        for _ in range(rounds):
            for name, target in targets.items():
                # Each turn captures a new one, since an expired response is refused.
                form = _capture(visitor, target) if target else ""
                end = time.monotonic() + seconds
                posting = poster.submit(_time_replays, folder, target, form, end) if target else None
                percentiles = quantiles(_time_requests(folder, server, session, end), n=100, method="inclusive")
                p50s[name].append(percentiles[49])
                p99s[name].append(percentiles[98])
                if posting:
                    posts[name].append(median(posting.result()))
    heading("POSTs", "one POST ms", "p50 ms", "ratio to none", "range", "p99 ms", "ratio to none", "range")
    for name in targets:
        cells = [f"{median(posts[name]):.2f}" if posts[name] else ""]
        for figures in (p50s, p99s):
            cells += [f"{median(figures[name]):.2f}", *ratios(figures[name], figures["none"])]
        row(name, *cells)


def _capture(visitor: Visitor, server: Server) -> str:
    form = visitor.sign_in(f"{server.url}/1k").posted
    if b"EncryptedAssertion" not in b64decode(parse_qs(form)["SAMLResponse"][0]):
        raise SystemExit("the provider did not encrypt its assertion")
    return form


def _time_requests(folder: Path, server: Server, session: dict[str, str], end: float) -> list[float]:
    milliseconds: list[float] = []
    with closing(connect(server.port, trust(folder))) as connection:
        while time.monotonic() < end or len(milliseconds) < 2:
            # The pause is random, so as not to fall into step with the POSTs.
            time.sleep(random.uniform(0, 2 * MEAN_PAUSE))
            start = time.perf_counter()
            connection.request("GET", "/1k", headers=session)
            response = connection.getresponse()
            body = response.read()
            milliseconds.append((time.perf_counter() - start) * 1000)
            if response.status != 200 or len(body) != BODIES["1k"]:
                raise SystemExit(f"a signed-in request got {response.status} with {len(body)} bytes")
    return milliseconds


def _time_replays(folder: Path, server: Server, form: str, end: float) -> list[float]:
    path, body = urlsplit(doorward_acs(server.port)).path, form.encode()
    milliseconds: list[float] = []
    with closing(connect(server.port, trust(folder))) as connection:
        while time.monotonic() < end or not milliseconds:
            start = time.perf_counter()
            connection.request("POST", path, body, FORM)
            response = connection.getresponse()
            response.read()
            milliseconds.append((time.perf_counter() - start) * 1000)
            # Only a response that was decrypted and verified, and then found to be used, is sent there.
            if "/finish?rd=" not in response.getheader("Location", ""):
                raise SystemExit(f"a replayed response got {response.status}, and not the answer to a replay")
    return milliseconds
