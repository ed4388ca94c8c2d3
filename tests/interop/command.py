"""Keeps an older import working. Use `harness.binary`."""

from harness.binary import DOORWARD

__all__ = ["DOORWARD"]
