"""Runs several doorwards at once."""

import re
from pathlib import Path

from .certificates import make_site_certificate
from .client import fetch
from .ports import free_port
from .server import Doorward


class Node(Doorward):
    """Makes a folder of its own, and serves metrics. A configuration may use `http_port` for `http_listen`."""

    def __init__(self, folder: Path) -> None:
        folder.mkdir()
        super().__init__(folder, free_port(), make_site_certificate(folder))
        self.http_port = free_port()
        self.metrics_port = free_port()

    def configure(self, text: str) -> None:
        """Replaces the configuration atomically, because a running node reloads it."""
        draft = self.config.with_suffix(".draft")
        draft.write_text(f'metrics.listen = "127.0.0.1:{self.metrics_port}"\n{text}')
        draft.replace(self.config)

    def metric(self, series: str) -> float:
        text = fetch(self.metrics_port, "GET", "/metrics").body.decode()
        found = re.search(rf"^doorward_{re.escape(series)} (\S+)$", text, re.MULTILINE)
        assert found, text
        return float(found[1])


def start(*nodes: Node) -> None:
    """Launches all the nodes before it waits for any to listen, so that their starts race."""
    processes = [node.launch() for node in nodes]
    for node, process in zip(nodes, processes, strict=True):
        process.wait_for_port(node.port)
        process.wait_for_port(node.metrics_port)
