"""Runs a doorward server, and its commands, on any configuration."""

import json
import ssl
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

from .binary import DOORWARD
from .client import Endpoint, Exchange
from .commands import CommandResult, execute
from .processes import Process, running
from .waiting import DEADLINE, until


class Doorward(Endpoint):
    """The caller writes the file `config`, which must have doorward listen on `port`. Commands need no server."""

    # Any other status is a wrong call or a crash, which must not pass for a refusal.
    refusal_statuses: Collection[int] = (1,)

    def __init__(
        self,
        folder: Path,
        port: int,
        tls: ssl.SSLContext | None = None,
        *,
        binary: Path = DOORWARD,
        name: str = "doorward",
    ) -> None:
        """`name` is that of the configuration and the log, so that several servers can share a folder."""
        super().__init__(port, tls)
        self.folder = folder
        self.binary = binary
        self.config = folder / f"{name}.toml"
        self.log_file = folder / f"{name}.log"
        # The server and the commands run under these words, such as `taskset -c 0`.
        self.wrapper: list[str] = []
        self.process: Process | None = None

    def argv(self, *words: object) -> list[str]:
        return [*self.wrapper, *map(str, (self.binary, *words, "--config", self.config))]

    def launch(self) -> Process:
        """Starts the server in place of any that still runs, and does not wait for it."""
        self.kill()
        self.process = Process(self.argv("serve"), self.log_file)
        return self.process

    def restart(self) -> None:
        """Starts the server in place of any that still runs, and waits until it is ready."""
        self.launch().wait_until(self.is_ready, "doorward to start")

    @contextmanager
    def running(self) -> Iterator[Process]:
        """Runs the server for a block, and stops it gracefully. It sends the server no request of its own."""
        with running(self.launch(), self.port) as process:
            yield process

    def is_ready(self) -> bool:
        self._started().assert_running()
        try:
            return self.fetch("GET", "/.doorward/readyz").status == 200
        except ConnectionError:
            return False

    def stop(self) -> None:
        assert self._started().stop() == 0, self.log()

    def kill(self) -> None:
        if self.process:
            self.process.close()

    def close(self) -> None:
        self.kill()

    def log(self) -> str:
        """Returns the log of every run so far."""
        return self.log_file.read_text()

    def lines(self, *words: str) -> list[str]:
        """Returns the lines of the log that have all these words."""
        return [line for line in self.log().splitlines() if all(word in line for word in words)]

    def logged(self, *words: str, seconds: float = DEADLINE) -> str:
        """Waits for a line of the log that has all these words, and returns the first."""
        return self._started().wait_until(lambda: self.lines(*words), f"{words} in the log", seconds)[0]

    def run(self, *words: object, seconds: float = 60) -> CommandResult:
        statuses = (0, *self.refusal_statuses)
        return CommandResult.of(execute(*self.argv(*words, "--json"), statuses=statuses, seconds=seconds))

    def command(self, *words: object, seconds: float = 60) -> Any:
        """Runs a command that must succeed, and returns its parsed output."""
        return self.run(*words, seconds=seconds).expect_success()

    def refusal(self, *words: object, seconds: float = 60) -> str:
        """Runs a command that must refuse, and returns what it printed."""
        return self.run(*words, seconds=seconds).expect_refusal()

    @cached_property
    def token(self) -> str:
        """Makes the service token that `api` sends, which has every permission."""
        return str(self.command("tokens", "create", "tests", "--permission", "all")["token"])

    def api(self, method: str, path: str, body: object = None) -> Exchange:
        headers = {"Authorization": f"Bearer {self.token}", "Content-Type": "application/json"}
        return self.fetch(method, f"/.doorward/api/v1{path}", headers, None if body is None else json.dumps(body))

    def wait_for_api(self) -> None:
        """Waits until the running server accepts `token`."""
        until(lambda: self.api("GET", "/tenants").status == 200, "the token to count")

    def decide(self, request: str, verdict: str, **terms: object) -> None:
        response = self.api("POST", f"/requests/{request}/{verdict}", terms)
        assert response.status == 200, response.body

    def _started(self) -> Process:
        assert self.process, "doorward has not been started"
        return self.process
