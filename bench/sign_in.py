#!/usr/bin/env python3
"""Prints what a sign-in costs beside Apache's modules, what a request costs after it, and whether it stalls others."""

import os
import sys
from pathlib import Path

# This makes the test harness importable.
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

import session_cost
import sign_in_cost
import stall
from options import add_count, parser
from servers import LOAD_CPU, workspace


def main() -> None:
    arguments = parser(__doc__)
    add_count(arguments, "--sign-ins", default=100, most=1000)
    options = arguments.parse_args()
    with workspace() as folder:
        # This process is the browser, so it is part of the load.
        os.sched_setaffinity(0, [LOAD_CPU])
        print("CPU time a sign-in:\n")
        sign_in_cost.report(options.doorward, folder, options.rounds, options.sign_ins)
        print("\nCPU time a 1 KiB request:\n")
        session_cost.report(options.doorward, folder, options.rounds, options.seconds)
        print("\nLatency of 1 KiB requests, while an encrypted SAML response is posted again and again:\n")
        stall.report(options.doorward, folder, options.rounds, options.seconds)


if __name__ == "__main__":
    main()
