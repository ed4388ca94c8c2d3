"""Loads a server over kept connections. Each generator gives its CPU microseconds a request.

The clock is read while the load runs, so opening and closing the connections is left out. In a short round, that
would count against the server with the dearer handshake.
"""

import re
import signal
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO

from servers import BODIES, LOAD_CPU, Server, pinned
from usage import cpu_clock

CONNECTIONS = 64
# wrk is stopped once it has measured. These end it if a server stops answering.
SPARE_SECONDS, LONGEST_PASS_SECONDS = 30, 300
# This is the first choice of the other clients, and of haproxy. h2load's own is AES-128.
CIPHER = "TLS_AES_256_GCM_SHA384"


@dataclass(frozen=True)
class Target:
    server: Server
    headers: dict[str, str] = field(default_factory=dict)


def wrk(target: Target, body: str, seconds: float, cookies: Path | None = None) -> float:
    """Loads over HTTP/1.1. Each request has a random line of `cookies`; with 0 seconds, each line is sent once."""
    return wrk_by([cpu_clock(target.server.pid)], target, body, seconds, cookies)[0]


def wrk_by(
    clocks: Sequence[Callable[[], float]], target: Target, body: str, seconds: float, cookies: Path | None = None
) -> list[float]:
    """Works like `wrk`, with a figure for each CPU clock."""
    url = f"{target.server.url}/{body}"
    longest = round(seconds) + SPARE_SECONDS if seconds else LONGEST_PASS_SECONDS
    options = ["-t1", f"-d{longest}s", "--timeout=30s", "-s", Path(__file__).with_name("load.lua")]
    arguments = [CONNECTIONS, BODIES[body], seconds, *([cookies] if cookies else [])]
    with _generator("wrk", target, [*options, url, "--", *arguments]) as (process, output):
        marks = (line.strip() for line in output if line.startswith(("begin", "end", "an answer", "errors")))
        _expect("begin", next(marks, ""), url)
        before = [clock() for clock in clocks]
        requests = int(_expect(r"end (\d+)", next(marks, ""), url)[1])
        spent = [clock() - start for clock, start in zip(clocks, before, strict=True)]
        process.send_signal(signal.SIGINT)
        _expect("errors 0", next(marks, ""), url)
    return [each / requests * 1e6 for each in spent]


class H2load:
    """Fetches 1 KiB over HTTP/2, one stream at a time on each connection.

    Only a run of a fixed number of requests accounts for every byte, so each run is sized by the pace of the last.
    """

    # h2load tells its progress in tenths. Those at either end have connections opening or closing.
    STEP, FIRST, LAST = 10 * CONNECTIONS, 20, 90

    def __init__(self, target: Target, seconds: float) -> None:
        self._target, self._seconds, self._requests = target, seconds, 5 * self.STEP
        self()

    def __call__(self) -> float:
        server, requests = self._target.server, self._requests
        url, clock = f"{server.url}/1k", cpu_clock(server.pid)
        report, marks = "", {}
        with tempfile.NamedTemporaryFile("r") as log:
            options = [f"-n{requests}", "-N30s", f"--connect-to=127.0.0.1:{server.port}", f"--log-file={log.name}"]
            with _generator("h2load", self._target, [*options, f"--tls13-ciphers={CIPHER}", url]) as (_, output):
                for line in output:
                    report += line
                    if progress := re.match(r"progress: (\d+)%", line):
                        marks[int(progress[1])] = clock(), time.monotonic()
            if (good := sum(line.split()[1] == "200" for line in log)) != requests:
                raise SystemExit(f"{url} answered {good} of {requests} requests with a 200:\n{report}")
        for sign in ("Application protocol: h2", f" {requests} succeeded", rf"\({requests * BODIES['1k']}\) data"):
            _expect(sign, report, url)
        spent, elapsed = (end - start for start, end in zip(marks[self.FIRST], marks[self.LAST], strict=True))
        self._requests = self.STEP * max(1, round(requests * self._seconds / elapsed / self.STEP))
        return spent / (requests * (self.LAST - self.FIRST) / 100) * 1e6


@contextmanager
def _generator(
    program: str, target: Target, arguments: Sequence[object]
) -> Iterator[tuple[subprocess.Popen[str], IO[str]]]:
    fields = [f"--header={name}: {value}" for name, value in target.headers.items()]
    command = pinned([program, f"-c{CONNECTIONS}", *fields, *arguments], [LOAD_CPU])
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout
        try:
            yield process, process.stdout
        finally:
            process.kill()


def _expect(pattern: str, said: str, url: str) -> re.Match[str]:
    if found := re.search(pattern, said):
        return found
    raise SystemExit(f"not every answer from {url} was a full 200: expected `{pattern}`, but got: {said or 'nothing'}")
