"""Measures doorward's CPU time a request, by how the caller signed in."""

from functools import partial
from pathlib import Path
from statistics import median

from figures import alternate, heading, ratios, row
from harness.ports import free_port
from load import Target, wrk
from providers import PLAIN, doorward_acs, doorward_callback, doorward_oidc, doorward_saml, oidc_provider, simplesamlphp
from servers import app, doorward, service_token
from visitor import USER, Visitor, fetch

# Both providers say this of the user.
CLAIMS = [
    f"email={USER}@example.com",
    "name=Test Engineer",
    f"preferred_username={USER}",
    "groups=engineering",
    "groups=on-call",
]


def report(binary: Path, folder: Path, rounds: int, seconds: float) -> None:
    port = free_port()
    with (
        app(folder) as upstream,
        oidc_provider(folder, doorward_callback(port)) as issuer,
        simplesamlphp(folder, [doorward_acs(port)]),
        doorward(binary, folder, port, upstream, doorward_oidc(issuer) + doorward_saml(PLAIN)) as server,
    ):
        visitor, login = Visitor(folder), f"{server.url}/.doorward/login?rd=/1k&provider="
        callers = {
            "OIDC session": visitor.sign_in(login + "oidc").headers,
            "SAML session": visitor.sign_in(login + "saml").headers,
            "service token": service_token(binary, server, USER, *(f"--claim={claim}" for claim in CLAIMS)),
        }
        # Shows how alike the callers' identity headers are.
        lengths = {
            name: int(fetch(folder, server.port, "/request-length", headers)) for name, headers in callers.items()
        }
        costs = alternate(
            {name: partial(wrk, Target(server, headers), "1k", seconds) for name, headers in callers.items()}, rounds
        )
    heading("caller", "µs", "ratio to OIDC", "range of ratios", "bytes sent to the app")
    for name, own in costs.items():
        row(name, f"{median(own):.1f}", *ratios(own, costs["OIDC session"]), lengths[name])
