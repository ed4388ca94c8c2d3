"""Finds the repository and the doorward under test."""

import os
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
# The variable selects another build than the debug one.
DOORWARD = Path(os.environ.get("DOORWARD", ROOT / "target/debug/doorward")).absolute()
