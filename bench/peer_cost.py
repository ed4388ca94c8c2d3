"""Measures the CPU time a request, beside nginx."""

from collections.abc import Callable
from functools import partial
from statistics import median

import memory
from figures import ratios
from handshakes import handshakes
from load import H2load, Target, wrk
from tables import APACHE, PEERS
from testbed import Testbed
from tls_terms import common_terms


def small(testbed: Testbed) -> None:
    _body(testbed, "1 KiB", "1k", 1.10)


def large(testbed: Testbed) -> None:
    _body(testbed, "1 MiB", "1m", 0.90)


def http2(testbed: Testbed) -> None:
    _compare(testbed, "1 KiB over HTTP/2", 1.10, lambda target: H2load(target, testbed.plan.seconds))


def new_connections(testbed: Testbed) -> None:
    _compare(
        testbed, "a new TLS connection each", 1.00, lambda target: partial(handshakes, target, testbed.plan.seconds)
    )


def apache(testbed: Testbed) -> None:
    modules = {"mod_auth_openidc": testbed.openidc(), "mod_auth_mellon": testbed.mellon()}
    targets = {"nginx": testbed.nginx(), **modules}
    common_terms(targets)
    costs = testbed.plan.alternate(
        {name: partial(wrk, each, "1k", testbed.plan.seconds) for name, each in targets.items()}
    )
    for name in modules:
        APACHE.add(
            name, f"{median(costs['nginx']):.1f}", f"{median(costs[name]):.1f}", *ratios(costs[name], costs["nginx"])
        )


def _body(testbed: Testbed, label: str, body: str, most: float) -> None:
    own = _compare(testbed, label, most, lambda target: partial(wrk, target, body, testbed.plan.seconds))
    memory.record(f"{label} responses", own, goal="under 40 MiB")


def _compare(testbed: Testbed, label: str, most: float, measure: Callable[[Target], Callable[[], float]]) -> Target:
    """Adds a row, and returns doorward. It runs next to nginx in every round, since theirs is the ratio."""
    targets = {"haproxy": testbed.haproxy(), "nginx": testbed.nginx(), "doorward": testbed.doorward()}
    PEERS.notes = [common_terms(targets)]
    costs = testbed.plan.alternate({name: measure(target) for name, target in targets.items()})
    medians = (f"{median(costs[name]):.1f}" for name in ("nginx", "haproxy", "doorward"))
    PEERS.add(label, *medians, *ratios(costs["doorward"], costs["nginx"]), f"{most:.2f}")
    return targets["doorward"]
