"""Runs a program in the background, with a log file."""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from .ports import is_listening
from .waiting import DEADLINE, until

T = TypeVar("T")


class Process(subprocess.Popen[bytes]):
    """Starts a program that appends all of its output to `log_file`. `env` adds to this process's environment."""

    def __init__(
        self,
        command: Sequence[object],
        log_file: Path,
        *,
        cwd: Path | None = None,
        env: Mapping[str, str] | None = None,
        stdin: int | None = None,
    ) -> None:
        self.log_file = log_file
        words = [str(word) for word in command]
        variables = {**os.environ, **(env or {})}
        with log_file.open("ab") as log:
            super().__init__(words, stdin=stdin, stdout=log, stderr=log, cwd=cwd, env=variables)

    def log(self) -> str:
        return self.log_file.read_text(errors="replace")

    def assert_running(self) -> None:
        assert self.poll() is None, f"the process exited with {self.returncode}:\n{self.log()}"

    def wait_until(self, condition: Callable[[], T | None], what: str, seconds: float = DEADLINE) -> T:
        """Works like `until`, but fails at once, with the log, if the process exits."""

        def check() -> T | None:
            self.assert_running()
            return condition()

        return until(check, what, seconds)

    def wait_for_port(self, port: int, address: str = "127.0.0.1", seconds: float = DEADLINE) -> None:
        self.wait_until(lambda: is_listening(port, address), f"a server to listen on port {port}", seconds)

    def stop(self) -> int:
        """Asks the process to end, kills it if it has not by the deadline, and returns its exit status."""
        self.terminate()
        with suppress(subprocess.TimeoutExpired):
            self.wait(DEADLINE)
        self.close()
        return self.returncode

    def close(self) -> None:
        """Kills the process, if it still runs."""
        self.kill()
        self.wait()
        if self.stdin:
            self.stdin.close()


def start_server(
    stack: ExitStack, command: Sequence[object], log_file: Path, port: int, env: Mapping[str, str] | None = None
) -> Process:
    """Returns once the server listens on `port`. The server is killed when `stack` closes."""
    process = stack.enter_context(closing(Process(command, log_file, env=env)))
    process.wait_for_port(port)
    return process


@contextmanager
def running(process: Process, port: int) -> Iterator[Process]:
    """Waits for the server to listen, and afterwards stops it gracefully, so that its workers end too."""
    try:
        process.wait_for_port(port)
        yield process
    except (Exception, SystemExit):
        # A script's log is about to be deleted with its temporary folder.
        if tail := process.log().splitlines()[-10:]:
            print(f"The log on port {port} ends:", *tail, sep="\n  ", file=sys.stderr)
        raise
    finally:
        process.stop()
