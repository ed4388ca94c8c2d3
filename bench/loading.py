#!/usr/bin/env python3
"""Prints how the time and memory of loading a configuration grow with its size."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from statistics import median

# This makes the test harness importable.
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from harness.binary import ROOT

ROUNDS = 5


def rules(folder: Path, count: int) -> None:
    with (folder / "doorward.toml").open("w") as config:
        for number in range(count):
            conditions = f'{{ claim = "department", equals = "x" }}, {{ claim = "groups", equals = "g{number}" }}'
            config.write(f'[[policies.p.rules]]\naction = "approve"\nall = [{conditions}]\n')


def entries(folder: Path, count: int) -> None:
    with (folder / "list.csv").open("w") as sheet:
        sheet.write("Email\n")
        sheet.writelines(f"user{number:07}@example.com\n" for number in range(count))
    (folder / "doorward.toml").write_text('lists.a = { type = "email", file = "list.csv", column = "Email" }')


def cost(doorward: Path, write: Callable[[Path, int], None], count: int) -> tuple[float, float]:
    """Returns the median CPU milliseconds and peak MiB of `doorward lists`."""
    with tempfile.TemporaryDirectory() as folder:
        write(Path(folder), count)
        usages = []
        for _ in range(ROUNDS):
            with subprocess.Popen([doorward, "lists"], cwd=folder, stdout=subprocess.DEVNULL) as process:
                _, status, usage = os.wait4(process.pid, 0)
            if status:
                raise SystemExit("doorward refused the configuration")
            usages.append(usage)
    return median((u.ru_utime + u.ru_stime) * 1000 for u in usages), median(u.ru_maxrss / 1024 for u in usages)


def main() -> None:
    doorward = Path(sys.argv[1]).resolve() if sys.argv[1:] else ROOT / "target/release/doorward"
    print("| loading | ms | MiB | time, to a tenth of it | memory, to a tenth of it |\n|---|--:|--:|--:|--:|")
    for title, write, count in (("rules", rules, 10_000), ("list entries", entries, 1_000_000)):
        (small_ms, small_mib), (ms, mib) = cost(doorward, write, count // 10), cost(doorward, write, count)
        print(f"| {count:,} {title} | {ms:.0f} | {mib:.0f} | {ms / small_ms:.1f} | {mib / small_mib:.1f} |")


if __name__ == "__main__":
    main()
