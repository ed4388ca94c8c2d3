"""Reads a server's CPU time and memory."""

import ctypes
import os
import re
import subprocess
import time
from collections.abc import Callable
from pathlib import Path


def resident_mib(pid: int) -> float:
    return _status_mib(pid, "VmRSS")


def peak_mib(pid: int) -> float:
    return _status_mib(pid, "VmHWM")


def forget_peak(pid: int) -> None:
    Path(f"/proc/{pid}/clear_refs").write_text("5")


def descriptors(pid: int) -> int:
    return len(os.listdir(f"/proc/{pid}/fd"))


def cpu_clock(pid: int) -> Callable[[], float]:
    """The clock counts user and system seconds of every thread and child. It is quick enough to read under load."""
    _, *children = _family(pid)
    return lambda: sum(map(_child_seconds, children)) + _own_seconds(pid) + _ended_children_seconds(pid)


def _child_seconds(pid: int) -> float:
    """One that has ended, as PostgreSQL's do, is counted by its parent."""
    try:
        return _own_seconds(pid) + _ended_children_seconds(pid)
    except OSError:
        if Path(f"/proc/{pid}").exists():
            raise
        return 0


def _status_mib(pid: int, field: str) -> float:
    [kib] = re.findall(rf"{field}:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())
    return int(kib) / 1024


def _own_seconds(pid: int) -> float:
    """Reads the process's CPU clock, since /proc counts in steps of 10 ms."""
    clock = ctypes.c_int()
    if error := ctypes.CDLL(None).clock_getcpuclockid(pid, ctypes.byref(clock)):
        raise OSError(error, os.strerror(error))
    return time.clock_gettime(clock.value)


def _ended_children_seconds(pid: int) -> float:
    stat = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(stat[13]) + int(stat[14])) / os.sysconf("SC_CLK_TCK")


def _family(pid: int) -> list[int]:
    """Returns the process and its children, since nginx and Apache work in a child."""
    children = subprocess.run(["pgrep", "-P", str(pid)], capture_output=True, check=False).stdout
    return [pid, *map(int, children.split())]
