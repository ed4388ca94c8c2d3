"""Measures the server's CPU time for one whole sign-in, beside that of Apache's modules."""

from contextlib import AbstractContextManager
from pathlib import Path
from statistics import median

from apache import acs, apache, callback, mellon, openidc
from figures import heading, ratios, row
from harness.ports import free_ports
from providers import (
    ENCRYPTED,
    PLAIN,
    doorward_acs,
    doorward_callback,
    doorward_oidc,
    doorward_saml,
    oidc_provider,
    simplesamlphp,
)
from servers import Server, app, doorward
from usage import cpu_clock
from visitor import Visitor

MOST_WARM_UPS = 20


def report(binary: Path, folder: Path, rounds: int, sign_ins: int) -> None:
    warm_ups = min(sign_ins, MOST_WARM_UPS)
    sessions = warm_ups + sign_ins
    visitor = Visitor(folder)
    peer_port, port = free_ports(2)

    def milliseconds(starting: AbstractContextManager[Server]) -> float:
        with starting as server:
            for _ in range(warm_ups):
                visitor.sign_in(f"{server.url}/1k")
            clock = cpu_clock(server.pid)
            before = clock()
            for _ in range(sign_ins):
                visitor.sign_in(f"{server.url}/1k")
            return (clock() - before) / sign_ins * 1000

    def compare(label: str, peer: str, module: str, provider: str) -> None:
        """Each round has new servers, or Apache would pay for searching the sessions of earlier ones."""
        theirs, ours = [], []
        for _ in range(rounds):
            theirs.append(milliseconds(apache(folder, peer_port, upstream, module)))
            ours.append(milliseconds(doorward(binary, folder, port, upstream, provider)))
        row(f"{label}, beside {peer}", f"{median(theirs):.2f}", f"{median(ours):.2f}", *ratios(ours, theirs))

    heading("sign-in", "Apache ms", "doorward ms", "ratio", "range of ratios")
    with app(folder) as upstream:
        with simplesamlphp(folder, [acs(peer_port), doorward_acs(port)]):
            for label, entity_id in (("SAML", PLAIN), ("encrypted SAML", ENCRYPTED)):
                compare(label, "mod_auth_mellon", mellon(entity_id, sessions), doorward_saml(entity_id))
        with (
            oidc_provider(folder, callback(peer_port)) as peer_issuer,
            oidc_provider(folder, doorward_callback(port)) as issuer,
        ):
            compare("OIDC", "mod_auth_openidc", openidc(peer_port, peer_issuer, sessions), doorward_oidc(issuer))
