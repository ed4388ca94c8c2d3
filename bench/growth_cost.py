"""Measures the CPU time a request with many rules or sessions, beside a second doorward with one."""

import time
from collections.abc import Callable
from functools import partial
from itertools import cycle, islice
from pathlib import Path
from statistics import median

import memory
from console_store import MODEL, fill_sessions, opened
from figures import ratios
from load import Target, wrk
from servers import STAFF
from tables import GROWTH
from testbed import Testbed
from visitor import fetch

RULES, SESSIONS = 1000, 100_000
# This account at SimpleSAMLphp has 300 groups, which end with these two.
SOCIABLE, PASSED = "sociable", ["engineering", "on-call"]
# After this, doorward signs a session's headers again.
RENEWAL_SECONDS = 180


def rules(testbed: Testbed) -> None:
    groups = [*(f"other-{number}" for number in range(RULES - 1)), PASSED[-1]]
    many = (
        f'{{ action = "approve", all = [{STAFF}, {{ claim = "groups", equals = "{group}" }}] }}' for group in groups
    )
    targets = (
        testbed.doorward_by_saml(),
        testbed.doorward_by_saml(f"routes.app.pass_groups = {PASSED}", SOCIABLE, ",\n".join(many)),
    )
    for target in targets:
        if (told := fetch(testbed.folder, target.server.port, "/groups", target.headers).decode()) != ",".join(PASSED):
            raise SystemExit(f"the app was told of other groups than {PASSED}: {told}")
    plain, grown = (partial(wrk, target, "1k", testbed.plan.seconds) for target in targets)
    _compare(testbed, f"{RULES:,} rules, and 300 groups filtered to {len(PASSED)}", 1.10, plain, grown)


def sessions(testbed: Testbed) -> None:
    count, seconds = testbed.plan.scaled(SESSIONS), testbed.plan.seconds
    (one, one_cookie), (many, cookies) = _with_sessions(testbed, 1, count), _with_sessions(testbed, count, count)
    warmed_at = time.monotonic()
    first = wrk(many, "1k", 0, cookies)
    plain, grown = partial(wrk, one, "1k", seconds, one_cookie), partial(wrk, many, "1k", seconds, cookies)
    _compare(testbed, f"spread over {count:,} sessions", 1.15, plain, grown)
    GROWTH.notes.append(
        f"A session's first request, which reads the store and signs its headers, takes {first:.0f} µs."
    )
    if time.monotonic() - warmed_at > RENEWAL_SECONDS:
        GROWTH.notes.append("The rounds outlasted the sessions' signed headers, so some include signing them again.")
    memory.record(f"{count:,} sessions", many)


def _with_sessions(testbed: Testbed, count: int, lines: int) -> tuple[Target, Path]:
    """Returns a doorward and a file of its cookies. Files of one length give the load generator equal work."""
    server = testbed.doorward(user=MODEL).server
    with opened(server) as store:
        cookies = fill_sessions(store, count)
    path = testbed.folder / f"{server.port}.cookies"
    path.write_text("\n".join(islice(cycle(cookies), lines)))
    return Target(server), path


def _compare(testbed: Testbed, label: str, most: float, plain: Callable[[], float], grown: Callable[[], float]) -> None:
    costs = testbed.plan.alternate({"plain": plain, "grown": grown})
    medians = (f"{median(each):.1f}" for each in costs.values())
    GROWTH.add(label, *medians, *ratios(costs["grown"], costs["plain"]), f"{most:.2f}")
