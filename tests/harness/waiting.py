"""Waits for a condition."""

import time
from collections.abc import Callable
from typing import TypeVar

# This many seconds only keep a broken build from hanging. No test expects them to pass.
DEADLINE = 30

T = TypeVar("T")


def until(condition: Callable[[], T | None], what: str, seconds: float = 15) -> T:
    """Returns the first true value of `condition()`. `what` names it in the failure."""
    end = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < end, f"gave up waiting for {what}"
        time.sleep(0.02)
    return found
