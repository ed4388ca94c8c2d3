#!/usr/bin/env python3
"""Prints doorward's CPU time a request, signed in, beside that of nginx with no login."""

import argparse
import ssl
import tempfile
from http.cookiejar import CookieJar
from pathlib import Path
from statistics import median
from urllib.request import HTTPCookieProcessor, HTTPSHandler, ProxyHandler, Request, build_opener

from load import cpu_microseconds_a_request, resident_mib
from servers import BODIES, LOAD_CPU, ROOT, SERVER_CPU, Server, proxies

LABELS = {"1k": "1 KiB", "1m": "1 MiB"}


def sign_in(url: str, certificate: Path) -> str:
    """Goes through the provider as a browser would, and returns the session cookie."""
    jar = CookieJar()
    tls = HTTPSHandler(context=ssl.create_default_context(cafile=certificate))
    browser = build_opener(ProxyHandler({}), HTTPCookieProcessor(jar), tls)
    form = browser.open(Request(f"{url}/1k", headers={"Accept": "text/html"}))
    browser.open(form.url, b"username=engineer").read()
    return next(f"{cookie.name}={cookie.value}" for cookie in jar if cookie.name == "__Host-doorward")


def compare(servers: dict[str, Server], cookie: str, body: str, rounds: int, seconds: int) -> str:
    """One row of the table. The servers take turns, so that a drifting machine slows both."""
    costs: dict[str, list[float]] = {name: [] for name in servers}
    for _ in range(rounds):
        for name, server in servers.items():
            own_cookie = cookie if name == "doorward" else ""
            url = f"{server.url}/{body}"
            costs[name].append(cpu_microseconds_a_request(url, server.pid, own_cookie, BODIES[body], seconds))
    ratios = [ours / theirs for ours, theirs in zip(costs["doorward"], costs["nginx"], strict=True)]
    return (
        f"| {LABELS[body]} | {median(costs['nginx']):.1f} | {median(costs['doorward']):.1f} "
        f"| {median(ratios):.2f} | {min(ratios):.2f} to {max(ratios):.2f} "
        f"| {resident_mib(servers['doorward'].pid):.0f} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--doorward", type=Path, default=ROOT / "target/release/doorward")
    parser.add_argument("--rounds", type=int, choices=range(1, 21), default=7, metavar="1-20")
    parser.add_argument("--seconds", type=int, choices=range(1, 31), default=4, metavar="1-30")
    options = parser.parse_args()
    if SERVER_CPU == LOAD_CPU:
        raise SystemExit("this needs two cores: one for the server, and one for the load")
    with tempfile.TemporaryDirectory() as folder, proxies(Path(folder), options.doorward.resolve()) as servers:
        cookie = sign_in(servers["doorward"].url, Path(folder, "site.pem"))
        print(f"Idle, after one sign-in, doorward holds {resident_mib(servers['doorward'].pid):.0f} MiB.\n")
        print("| response | nginx µs | doorward µs | ratio | range of ratios | doorward MiB |")
        print("|---|--:|--:|--:|--:|--:|")
        for body in BODIES:
            print(compare(servers, cookie, body, options.rounds, options.seconds), flush=True)


if __name__ == "__main__":
    main()
