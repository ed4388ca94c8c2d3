"""Runs a program to its end, and reads doorward's JSON output."""

import json
import os
import subprocess
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .binary import DOORWARD


def execute(
    *command: object,
    statuses: Collection[int] = (0,),
    stdin: str | None = None,
    cwd: Path | None = None,
    env: Mapping[str, str] | None = None,
    seconds: float = 60,
) -> subprocess.CompletedProcess[str]:
    """Runs a command, whose exit status must be among `statuses`. `env` adds to this process's environment."""
    words = [str(word) for word in command]
    variables = {**os.environ, **(env or {})}
    done = subprocess.run(
        words, input=stdin, cwd=cwd, env=variables, timeout=seconds, capture_output=True, text=True, check=False
    )
    assert done.returncode in statuses, f"{words[0]} exited with {done.returncode}:\n{done.stdout}{done.stderr}"
    return done


@dataclass(frozen=True)
class CommandResult:
    """Holds what a doorward command printed with `--json`."""

    facts: Any
    """This is the parsed output, or None if the command refused."""
    complaint: str
    """This is the standard error. After a refusal, the standard output comes before it."""

    @classmethod
    def of(cls, done: subprocess.CompletedProcess[str]) -> "CommandResult":
        if done.returncode:
            return cls(None, done.stdout + done.stderr)
        return cls(json.loads(done.stdout), done.stderr)

    def expect_success(self) -> Any:
        assert self.facts is not None, self.complaint
        return self.facts

    def expect_refusal(self) -> str:
        assert self.facts is None, self.facts
        return self.complaint


def doorward(*words: object, binary: Path = DOORWARD) -> CommandResult:
    # Any other status is a wrong call or a crash, which must not pass for a refusal.
    return CommandResult.of(execute(binary, *words, "--json", statuses=(0, 1)))
