"""Finds ports for servers that must be told one before they start."""

import random
import socket

# These are below the ports that the kernel hands out, so that no other socket takes one before its server starts.
_UNTRIED = random.sample(range(12_000, 32_000), 20_000)


def free_port() -> int:
    while True:
        port = _UNTRIED.pop()
        try:
            socket.create_server(("127.0.0.1", port)).close()
        except OSError:
            continue
        return port


def free_ports(count: int) -> list[int]:
    return [free_port() for _ in range(count)]


def is_listening(port: int, address: str = "127.0.0.1") -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((address, port)) == 0
