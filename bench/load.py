"""Loads one URL with wrk, and reads what it cost the server."""

import json
import os
import re
import subprocess
from pathlib import Path

from servers import LOAD_CPU

CONNECTIONS = 64


def cpu_microseconds_a_request(url: str, pid: int, cookie: str, body_size: int, seconds: int) -> float:
    script = Path(__file__).with_name("report.lua")
    wrk = ["wrk", "-t1", f"-c{CONNECTIONS}", f"-d{seconds}s", "--timeout", "10s", "-s", str(script)]
    header = ["-H", f"Cookie: {cookie}"] if cookie else []
    before = _cpu_seconds(pid)
    output = subprocess.check_output(["taskset", "-c", str(LOAD_CPU), *wrk, *header, url], timeout=seconds + 30)
    spent = _cpu_seconds(pid) - before
    run: dict[str, int] = json.loads(output.splitlines()[-1])
    # wrk takes a redirect for a success; too few bytes give away a run full of them.
    if not run["requests"] or run["errors"] or run["bytes"] < run["requests"] * body_size:
        raise SystemExit(f"not every answer from {url} was a full 200: {run}")
    return spent / run["requests"] * 1e6


def resident_mib(pid: int) -> float:
    statuses = (Path(f"/proc/{member}/status").read_text() for member in _family(pid))
    return sum(int(kib) for status in statuses for kib in re.findall(r"VmRSS:\s+(\d+)", status)) / 1024


def _cpu_seconds(pid: int) -> float:
    """User and system time."""
    stats = (Path(f"/proc/{member}/stat").read_text().rpartition(")")[2].split() for member in _family(pid))
    return sum(int(stat[11]) + int(stat[12]) for stat in stats) / os.sysconf("SC_CLK_TCK")


def _family(pid: int) -> list[int]:
    """The process and its children, since nginx works in a child."""
    children = subprocess.run(["pgrep", "-P", str(pid)], capture_output=True, check=False).stdout
    return [pid, *map(int, children.split())]
