"""Asks a doorward binary to describe itself."""

import http.client
import json
import socket
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

Json = dict[str, Any]

TIMEOUT_SECONDS = 30
HOST = "auth.example.com"
CONFIGURATION = """
server = {{ listen = "127.0.0.1:{port}", public_url = "https://{host}" }}
tls = {{ off = true }}
routes.unused = {{ host = "unused.example.com", upstream = "http://127.0.0.1:{port}", public = true }}
"""


@dataclass(frozen=True)
class Binary:
    path: Path

    def run(self, *words: str) -> str:
        # A usage line names the program as it was called, whatever this file's name is.
        # With no terminal and a great width, the help's lines are not wrapped.
        return subprocess.check_output(
            ["doorward", *words],
            executable=self.path,
            stdin=subprocess.DEVNULL,
            stderr=subprocess.STDOUT,
            env={"COLUMNS": "10000"},
            text=True,
            timeout=TIMEOUT_SECONDS,
        )

    def read_schema(self) -> Json:
        schema: Json = json.loads(self.run("schema"))
        return schema

    def read_openapi(self) -> Json:
        """Starts a server in a temporary folder, because no command prints the document."""
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        with tempfile.TemporaryDirectory() as folder:
            log = Path(folder, "log")
            Path(folder, "doorward.toml").write_text(CONFIGURATION.format(port=port, host=HOST))
            with log.open("w") as output, subprocess.Popen([self.path, "serve"], cwd=folder, stderr=output) as server:
                try:
                    deadline = time.monotonic() + TIMEOUT_SECONDS
                    while server.poll() is None and time.monotonic() < deadline:
                        try:
                            return fetch_openapi(port)
                        except ConnectionRefusedError:
                            time.sleep(0.05)
                    raise RuntimeError(f"doorward did not start:\n{log.read_text()}")
                finally:
                    server.kill()


def fetch_openapi(port: int) -> Json:
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=TIMEOUT_SECONDS)
    try:
        connection.request("GET", "/.doorward/api/v1/openapi.json", headers={"Host": HOST})
        response = connection.getresponse()
        if response.status != 200:
            raise RuntimeError(f"the request for openapi.json got the status {response.status}")
        document: Json = json.load(response)
        return document
    finally:
        connection.close()
