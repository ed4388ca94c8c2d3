#!/usr/bin/env python3
"""Prints what a sync of a large directory costs beside that of a tenth of it, and what it does to a running server."""

import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from http.client import HTTPException
from pathlib import Path
from statistics import median

# This makes the test harness importable.
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from directory_company import (
    ACCOUNTS,
    DIMENSIONS,
    Edit,
    Person,
    one_percent,
    renumbered,
    settings,
    unchanged,
    write_people,
)
from figures import heading, ratios, row
from harness.certificates import trust
from harness.client import connect
from harness.ports import free_port
from options import add_count, parser_of_rounds
from providers import doorward_callback, doorward_oidc, oidc_provider
from servers import DOORWARD, STAFF_RULE, Server, app, doorward, workspace
from visitor import Visitor, get

TARGET_RATIO, TARGET_MIB, AIM_SECONDS = 12, 1024, 30
MOST_SYNC_SECONDS = 600
MOST_REFUSAL_SECONDS = 10
# These seconds pass between two sign-ins, and between two of a leaver's requests.
SIGN_IN_PAUSE, REQUEST_PAUSE = 0.02, 0.005
STAYER, *LEAVERS = ACCOUNTS.values()
FIRST = "the first"
# These run in order, on one store. Each has the percentage of the records that it must add, change or deactivate.
CASES: dict[str, tuple[Edit, int]] = {FIRST: (unchanged, 100), "no change": (unchanged, 0), "1%": (one_percent, 1)}
RULES = f'{{ action = "approve", all = [{{ ruleset = "suite-0" }}] }}, {STAFF_RULE}'


@dataclass(frozen=True)
class Sync:
    # These times are on the monotonic clock.
    began: float
    began_writing: float
    ended: float
    cpu_seconds: float
    peak_mib: float
    written_mib: float
    records: int
    memberships: int

    @property
    def seconds(self) -> float:
        return self.ended - self.began


@dataclass(frozen=True)
class SignIn:
    began: float
    ended: float
    fault: str | None


def sync(binary: Path, config: Path) -> Sync:
    command = [str(binary), "directory", "sync", "--json", "--config", str(config)]
    began = time.monotonic()
    with (
        tempfile.TemporaryFile() as output,
        subprocess.Popen(command, stdout=output, stderr=subprocess.PIPE, text=True) as process,
    ):
        limit = threading.Timer(MOST_SYNC_SECONDS, process.kill)
        limit.daemon = True
        limit.start()
        steps = {line: time.monotonic() for line in process.stderr or ()}
        limit.cancel()
        _, status, usage = os.wait4(process.pid, 0)
        ended = time.monotonic()
        if status:
            raise SystemExit(f"a sync failed after {ended - began:.0f} s:\n{''.join(steps)}")
        output.seek(0)
        report = json.load(output)
    return Sync(
        began=began,
        began_writing=next((at for step, at in steps.items() if step.startswith("writing")), ended),
        ended=ended,
        cpu_seconds=usage.ru_utime + usage.ru_stime,
        peak_mib=usage.ru_maxrss / 1024,
        written_mib=usage.ru_oublock / 2048,
        records=sum(report["sources"][0][kind] for kind in ("added", "changed", "deactivated", "removed")),
        memberships=report["members_added"],
    )


def sync_cases(binary: Path, people: Path, configure: Callable[[str], str], count: int) -> dict[str, Sync]:
    """Syncs each case on a new store, with no server. `configure` is given the store's folder."""
    with tempfile.TemporaryDirectory() as data:
        config, syncs = people.with_name("alone.toml"), {}
        config.write_text(configure(data))
        for case, (edit, percent) in CASES.items():
            write_people(people, count, edit)
            syncs[case] = sync(binary, config)
            if syncs[case].records != count * percent // 100:
                raise SystemExit(f"{case}: the sync changed {syncs[case].records:,} of {count:,} records")
        return syncs


def report_costs(measure: Callable[[int], dict[str, Sync]], large: int, rounds: int) -> None:
    """The sizes take turns, so that a drifting machine slows both."""
    small = large // 10
    turns = [{count: measure(count) for count in (small, large)} for _ in range(rounds)]
    heading("sync", "people", "s", "writing s", "CPU s", "peak MiB", "MiB written", "ratio", "range of ratios")
    highest = 0.0
    for case in CASES:
        few, many = ([turn[count][case] for turn in turns] for count in (small, large))
        ratio, spread = ratios([one.seconds for one in many], [one.seconds for one in few])
        row(case, f"{small:,}", *_costs(few), "", "")
        row(case, f"{large:,}", *_costs(many), ratio, spread)
        highest = max(highest, float(ratio))
    each = [f"{turns[0][count][FIRST].memberships / count - len(DIMENSIONS):.1f}" for count in (small, large)]
    print(f"\nThe average person is in {' and '.join(each)} rulesets, and has {len(DIMENSIONS)} attributes.")
    all_large = [one for turn in turns for one in turn[large].values()]
    print(f"The highest ratio is {highest:.2f}, and the target {TARGET_RATIO}.")
    print(f"The highest peak is {max(one.peak_mib for one in all_large):,.0f} MiB, and the target {TARGET_MIB:,}.")
    print(f"The longest sync takes {max(one.seconds for one in all_large):.1f} s, and the aim is {AIM_SECONDS}.")


def _costs(syncs: Sequence[Sync]) -> list[str]:
    each = [(s.seconds, s.ended - s.began_writing, s.cpu_seconds, s.peak_mib, s.written_mib) for s in syncs]
    return [f"{median(column):.{n}f}" for column, n in zip(zip(*each, strict=True), (2, 2, 2, 0, 2), strict=True)]


def sign_ins(visitor: Visitor, server: Server, is_over: Callable[[], bool]) -> list[SignIn]:
    """Signs in again and again, and at least once."""
    done: list[SignIn] = []
    while not done or not is_over():
        began, fault = time.monotonic(), None
        try:
            visitor.sign_in(f"{server.url}/1k")
        except (SystemExit, AssertionError, OSError, HTTPException) as error:
            fault = str(error) or repr(error)
        done.append(SignIn(began, time.monotonic(), fault))
        time.sleep(SIGN_IN_PAUSE)
    return done


def report_sign_ins(binary: Path, folder: Path, server: Server, people: Path, count: int) -> None:
    """The server's store is empty at first, and has everyone afterwards."""
    visitor, cases = Visitor(folder, STAYER), {}
    visitor.sign_in(f"{server.url}/1k")
    for title, edit in (("the first sync", unchanged), ("a sync that changes everyone", renumbered)):
        write_people(people, count, edit)
        with ThreadPoolExecutor(1) as pool:
            running = pool.submit(sync, binary, server.config)
            during, synced = sign_ins(visitor, server, running.done), running.result()
        cases[f"{title}, {synced.seconds:.1f} s"] = during
        writing = [one for one in during if one.ended > synced.began_writing]
        cases[f"while {title} writes, {synced.ended - synced.began_writing:.1f} s"] = writing
    until = time.monotonic() + synced.seconds
    cases = {"no sync": sign_ins(visitor, server, lambda: time.monotonic() > until), **cases}
    heading("during", "sign-ins", "failed", "median ms", "worst ms")
    for title, done in cases.items():
        times = [(one.ended - one.began) * 1000 for one in done]
        figures = (f"{median(times):.1f}", f"{max(times):.1f}") if times else ("", "")
        row(title, len(done), sum(one.fault is not None for one in done), *figures)
    for fault in sorted({one.fault for done in cases.values() for one in done if one.fault}):
        print(f"\nA failure: {fault}")


def refusal_milliseconds(binary: Path, folder: Path, server: Server, account: str) -> float:
    """Times from the end of a sync to the account's first refused request. It is negative if that comes first."""
    headers = Visitor(folder, account).sign_in(f"{server.url}/1k").headers
    with closing(connect(server.port, trust(folder))) as connection, ThreadPoolExecutor(1) as pool:
        get(connection, "/1k", headers)
        running = pool.submit(sync, binary, server.config)
        while not running.done() or time.monotonic() < running.result().ended + MOST_REFUSAL_SECONDS:
            connection.request("GET", "/1k", headers=headers)
            response = connection.getresponse()
            response.read()
            answered = time.monotonic()
            if response.status in (401, 403):
                return (answered - running.result().ended) * 1000
            if response.status != 200:
                raise SystemExit(f"a leaver's request was answered with {response.status}")
            time.sleep(REQUEST_PAUSE)
    raise SystemExit(f"a leaver is still let in {MOST_REFUSAL_SECONDS} s after the sync")


def report_refusals(binary: Path, folder: Path, server: Server, people: Path, count: int, rounds: int) -> None:
    """Each sync takes one account out of the file, and brings back the one before."""

    def without(account: str, number: int, person: Person) -> Person | None:
        return None if person["email"] == f"{account}@example.com" else renumbered(number, person)

    times = []
    for turn in range(rounds):
        account = LEAVERS[turn % len(LEAVERS)]
        write_people(people, count, partial(without, account))
        times.append(refusal_milliseconds(binary, folder, server, account))
    heading("from the end of a sync", "median ms", "worst ms")
    row("to a leaver's first refused request", f"{median(times):.0f}", f"{max(times):.0f}")


def main() -> None:
    parser = parser_of_rounds(__doc__, default=3, most=20)
    add_count(parser, "--scale", default=100, most=100)
    parser.epilog = (
        "--scale is the large directory's people, in thousands. Below 10, there are fewer than 1,000 rulesets."
    )
    options = parser.parse_args()
    binary, count, hundreds = options.doorward, options.scale * 1000, min(options.scale, 10)
    port = free_port()
    with workspace() as folder, app(folder) as upstream, oidc_provider(folder, doorward_callback(port)) as issuer:
        people = folder / "people.csv"
        rest = doorward_oidc(issuer) + settings(people, hundreds)

        def configure(data: str) -> str:
            return DOORWARD.format(port=port, app=upstream, data=data, rules=RULES) + rest

        print(f"Syncs with {hundreds * 100:,} rulesets, and no server:\n")
        report_costs(partial(sync_cases, binary, people, configure), count, options.rounds)
        with doorward(binary, folder, port, upstream, rest, rules=RULES) as server:
            print(f"\nAt a running server, with {count:,} people:\n")
            report_sign_ins(binary, folder, server, people, count)
            print()
            report_refusals(binary, folder, server, people, count, options.rounds)


if __name__ == "__main__":
    main()
