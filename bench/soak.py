#!/usr/bin/env python3
"""Soaks a node on SQLite and one on PostgreSQL, and prints how each grows and what a request then costs on each."""

import os
import sys
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import median

# This makes the test harness importable.
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from figures import alternate, heading, ratios, row
from harness.ports import free_port
from harness.postgres import Database
from load import Target, wrk, wrk_by
from options import add_count, parser_of_rounds
from providers import doorward_callback, doorward_oidc, oidc_provider
from servers import LOAD_CPU, Server, app, doorward, workspace
from soak_stream import KINDS, SETTINGS, Stream
from usage import cpu_clock, descriptors, resident_mib
from visitor import Visitor

SQLITE, POSTGRES, DATABASE = "on SQLite", "on PostgreSQL", "the database server"
TARGET_RATIO = 1.05
STEP_SECONDS, TURN_SECONDS = 0.2, 0.5
# The soak is cut into equal parts. The first warms up, the second is "early", and the last is "late".
PARTS = 5


@dataclass(frozen=True)
class Sample:
    mib: float
    descriptors: int


def soak_part(streams: Mapping[str, Stream], seconds: float) -> dict[str, list[Sample]]:
    """The nodes take turns, and so do the same work. Each is sampled before its step, when it is at rest."""
    samples: dict[str, list[Sample]] = {name: [] for name in streams}
    end = time.monotonic() + seconds
    while (began := time.monotonic()) < end:
        for name, stream in streams.items():
            samples[name].append(Sample(resident_mib(stream.server.pid), descriptors(stream.server.pid)))
            stream.step()
        time.sleep(max(0, began + STEP_SECONDS - time.monotonic()))
    return samples


def report_soak(streams: Mapping[str, Stream], database_pid: int, seconds: float) -> None:
    pids = {name: stream.server.pid for name, stream in streams.items()} | {DATABASE: database_pid}
    before = {name: cpu_clock(pid)() for name, pid in pids.items()}
    parts, start = [], time.monotonic()
    for number in range(1, PARTS + 1):
        print(f"Soaking, part {number} of {PARTS}", file=sys.stderr)
        # A part that overruns takes its time from the next, which still gets a step.
        parts.append(soak_part(streams, max(STEP_SECONDS, start + seconds * number / PARTS - time.monotonic())))
    spent = {name: f"{cpu_clock(pid)() - before[name]:.1f}" for name, pid in pids.items()}

    heading(f"in {time.monotonic() - start:.0f} s", *KINDS, "failed", "CPU s")
    for name, stream in streams.items():
        row(name, *(f"{stream.tried[kind]:,}" for kind in KINDS), f"{stream.faults.total():,}", spent[name])
    row(DATABASE, *[""] * (len(KINDS) + 1), spent[DATABASE])
    for name, stream in streams.items():
        for fault, count in stream.faults.most_common():
            print(f"\nFailed {name}, {count:,} of the {fault}")
    print()
    heading("node", "warm-up", "early", *["then"] * (PARTS - 3), "late", "late less early", "highest")
    for name in streams:
        row(f"{name}, resident MiB", *_course([[one.mib for one in part[name]] for part in parts], 1))
    for name in streams:
        row(f"{name}, descriptors", *_course([[one.descriptors for one in part[name]] for part in parts], 0))


def _course(parts: Sequence[Sequence[float]], digits: int) -> list[str]:
    medians = [median(part) for part in parts]
    growth, highest = medians[-1] - medians[1], max(map(max, parts))
    return [*(f"{one:.{digits}f}" for one in medians), f"{growth:+.{digits}f}", f"{highest:.{digits}f}"]


def report_costs(folder: Path, nodes: Mapping[str, Server], database_pid: int, rounds: int) -> None:
    sqlite, postgres = (
        Target(nodes[name], Visitor(folder).sign_in(f"{nodes[name].url}/1k").headers) for name in (SQLITE, POSTGRES)
    )
    of_database: list[float] = []

    def on_postgres() -> float:
        node, server = wrk_by([cpu_clock(postgres.server.pid), cpu_clock(database_pid)], postgres, "1k", TURN_SECONDS)
        of_database.append(server)
        return node

    costs = alternate({SQLITE: partial(wrk, sqlite, "1k", TURN_SECONDS), POSTGRES: on_postgres}, rounds)
    together = [node + server for node, server in zip(costs[POSTGRES], of_database, strict=True)]
    heading("a signed-in request", "µs", "ratio to SQLite", "range of ratios", "target")
    row(f"the node {SQLITE}", f"{median(costs[SQLITE]):.2f}", "", "", "")
    row(f"the node {POSTGRES}", f"{median(costs[POSTGRES]):.2f}", *ratios(costs[POSTGRES], costs[SQLITE]), TARGET_RATIO)
    row(DATABASE, f"{median(of_database):.2f}", "", "", "")
    row("those two together", f"{median(together):.2f}", *ratios(together, costs[SQLITE]), "")


def main() -> None:
    parser = parser_of_rounds(__doc__, default=50, most=50)
    add_count(parser, "--seconds", default=600, most=600)
    parser.epilog = "Run it under .ci/with-postgres. --seconds is the length of the soak; each round adds under two."
    options = parser.parse_args()
    with ExitStack() as stack:
        keep = stack.enter_context
        store, folder = keep(closing(Database())), keep(workspace())
        on_postgres = "".join(f"server.{line}\n" for line in store.settings.splitlines())
        database_pid = store.server_pid()
        upstream, nodes = keep(app(folder)), {}
        # In the soak, this process is the load.
        os.sched_setaffinity(0, [LOAD_CPU])
        for name, settings in ((SQLITE, SETTINGS), (POSTGRES, SETTINGS + on_postgres)):
            port = free_port()
            issuer = keep(oidc_provider(folder, doorward_callback(port)))
            nodes[name] = keep(doorward(options.doorward, folder, port, upstream, settings + doorward_oidc(issuer)))
        streams = {name: Stream(options.doorward, folder, node) for name, node in nodes.items()}
        report_soak(streams, database_pid, options.seconds)
        print()
        report_costs(folder, nodes, database_pid, options.rounds)
        if failed := sum(stream.faults.total() for stream in streams.values()):
            raise SystemExit(f"failures in the soak: {failed:,}")


if __name__ == "__main__":
    main()
