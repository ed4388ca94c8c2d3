"""Checks that the servers under comparison do the same work in TLS."""

import re
import ssl
import subprocess
from collections.abc import Mapping

from load import Target

TERMS = ("Protocol version", "Ciphersuite", "Signature type", "(?:Server|Peer) Temp Key")


def key_exchange() -> str:
    """Names the curve, because a machine may prefer P-384, which is slow in OpenSSL 3.0."""
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).set_ecdh_curve("X25519")
    except (ssl.SSLError, ValueError):
        # Not every Python can name X25519, which costs nginx less.
        return "prime256v1"
    return "X25519"


def common_terms(targets: Mapping[str, Target]) -> str:
    """Says what a full handshake holds, which must be the same for all but for the number of tickets."""
    terms, tickets = {}, []
    for name, target in targets.items():
        terms[name], count = _handshake(target)
        tickets.append(f"{name} {count}")
    if len(set(terms.values())) != 1:
        raise SystemExit(f"the servers do not negotiate TLS alike: {terms}")
    return f"Every handshake is a full one: {terms.popitem()[1]}. Session tickets sent: {', '.join(tickets)}."


def _handshake(target: Target) -> tuple[str, int]:
    port = target.server.port
    command = f"openssl s_client -brief -msg -ign_eof -groups {key_exchange()} -connect 127.0.0.1:{port}"
    # Tickets follow the handshake, so wait for an answer.
    headers = {"Host": f"localhost:{port}", "Connection": "close", **target.headers}
    request = "\r\n".join(["HEAD /1k HTTP/1.1", *(f"{name}: {value}" for name, value in headers.items()), "", ""])
    said = subprocess.run(command.split(), input=request, capture_output=True, text=True, timeout=30, check=False)
    found = [re.search(rf"^{term}: (.+)", said.stderr, re.MULTILINE) for term in TERMS]
    if not all(found):
        raise SystemExit(f"no handshake with port {port}:\n{said.stderr}")
    return "; ".join(term[1] for term in found if term), said.stdout.count("NewSessionTicket")
