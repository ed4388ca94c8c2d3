#!/usr/bin/env python3
"""Prints doorward's CPU time a request, signed in, beside that of other proxies, and the memory that it uses."""

import os
import resource
import sys
from contextlib import ExitStack
from pathlib import Path

# This makes the test harness importable.
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

import growth_cost
import memory
import peer_cost
import tables
from options import add_count, add_seconds, parser_of_rounds
from servers import LOAD_CPU
from testbed import Plan, Testbed

CASES = {
    "1k": peer_cost.small,
    "1m": peer_cost.large,
    "h2": peer_cost.http2,
    "handshake": peer_cost.new_connections,
    "apache": peer_cost.apache,
    "rules": growth_cost.rules,
    "sessions": growth_cost.sessions,
    "upload": memory.upload,
    "websockets": memory.websockets,
}


def main() -> None:
    parser = parser_of_rounds(__doc__, default=15, most=100)
    add_seconds(parser, default=0.5)
    add_count(parser, "--scale", default=100, most=100)
    parser.add_argument("--only", action="append", choices=CASES, help="run this case alone; may be repeated")
    parser.epilog = (
        "--seconds is the length of one server's turn. --scale is a percentage of the sessions, upload and WebSockets."
    )
    options = parser.parse_args()
    plan = Plan(options.doorward, options.rounds, options.seconds, options.scale)
    # The servers inherit it.
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    # In some cases this process is the load.
    os.sched_setaffinity(0, [LOAD_CPU])
    try:
        for name, case in CASES.items():
            if not options.only or name in options.only:
                print(f"Measuring {name}", file=sys.stderr)
                # Each case has new servers, so that none inherits another's memory, or a session due for a recheck.
                with ExitStack() as stack:
                    case(Testbed(plan, stack))
    finally:
        for table in tables.ALL:
            table.show()


if __name__ == "__main__":
    main()
