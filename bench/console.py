#!/usr/bin/env python3
"""Prints the time of each console page with a large store, beside that with a hundredth of it."""

import base64
import os
import sys
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from pathlib import Path
from statistics import median
from urllib.parse import urlencode

# This makes the test harness importable.
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from console_pages import EDITOR, Page, pages, preview_of_everyone
from console_store import ADMINISTRATOR, APPROVER, APPROVERS_QUEUES, GRANT_HOURS, MODEL, fill, opened
from figures import heading, ratios, row
from harness.browser import FilledForm
from harness.certificates import trust
from harness.client import FORM, connect
from harness.ports import free_port
from options import add_count, parser_of_rounds
from providers import doorward_callback, doorward_oidc, oidc_provider
from servers import LOAD_CPU, Server, app, doorward, workspace
from visitor import Visitor

TARGET = 3
SETTINGS = f"""
admin = {{ owner = "{ADMINISTRATOR}@example.com", shared_origin = true }}
rulesets.approvers.rules = [{{ all = [{{ claim = "groups", equals = "sales" }}] }}]
"""
ROUTE = """
routes.{name} = {{ path = "/{name}", upstream = "http://127.0.0.1:{app}", policy = "{name}" }}
policies.{name}.managed = true
policies.{name}.otherwise = "require_approval"
policies.{name}.approval = {{ grant_for = "{hours}h"{approvers} }}
policies.{name}.rules = [{{ action = "approve", all = [{{ claim = "groups", equals = "on-call" }}] }}]
"""
TENANTS = 'tenants = { claim = "groups" }\n'


class Console:
    """Runs one server, whose store is filled once the accounts have signed in."""

    def __init__(self, server: Server, folder: Path, users: int) -> None:
        self._server, self._tls = server, trust(folder)
        self._sessions = {
            account: Visitor(folder, account).sign_in(f"{server.url}/1k").headers
            for account in (ADMINISTRATOR, APPROVER, MODEL)
        }
        with opened(server) as store:
            fill(store, users)
            self.pages, self.preview_of_everyone = pages(store), preview_of_everyone(store)
        self._edit = self._edited_form()

    def connect(self) -> closing[HTTPConnection]:
        connection = connect(self._server.port, self._tls)
        # A debug build is slow to judge everyone.
        connection.sock.settimeout(300)
        return closing(connection)

    def milliseconds(self, connection: HTTPConnection, page: Page) -> float:
        started = time.perf_counter()
        html = self._fetch(connection, page)
        spent = time.perf_counter() - started
        if fault := page.fault(html.decode()):
            raise SystemExit(f"{page.title}: {self._server.url}{page.path} {fault}")
        return spent * 1000

    def _fetch(self, connection: HTTPConnection, page: Page) -> bytes:
        headers = {"Accept": "text/html", **self._sessions[page.visitor]}
        if page.button:
            form = urlencode({**self._edit, "do": page.button}).encode()
            connection.request("POST", page.path, form, {**headers, **FORM, "Origin": self._server.url})
        else:
            connection.request("GET", page.path, headers=headers)
        response = connection.getresponse()
        if response.status != 200:
            raise SystemExit(f"{page.title}: {self._server.url}{page.path} answered {response.status}")
        return response.read()

    def _edited_form(self) -> dict[str, str]:
        """Returns the editor's form, with a draft that lets everyone in."""
        with self.connect() as connection:
            fields = FilledForm(self._fetch(connection, Page("editor", EDITOR, []))).fields
        draft = base64.urlsafe_b64decode(fields["draft"] + "==").replace(b"on-call", b"engineering")
        packed = base64.urlsafe_b64encode(draft).decode().rstrip("=")
        return {"token": fields["token"], "base_version": fields["base_version"], "draft": packed}


@contextmanager
def console(binary: Path, folder: Path, upstream: int, users: int) -> Iterator[Console]:
    port, settings = free_port(), SETTINGS
    for name, hours in GRANT_HOURS.items():
        approvers = ', approvers = "approvers"' if name in APPROVERS_QUEUES else ""
        settings += ROUTE.format(name=name, app=upstream, hours=hours, approvers=approvers)
    with (
        oidc_provider(folder, doorward_callback(port)) as issuer,
        doorward(binary, folder, port, upstream, settings + doorward_oidc(issuer) + TENANTS) as server,
    ):
        yield Console(server, folder, users)


def compare(small: Console, large: Console, few: Page, many: Page, rounds: int, warm_up: bool = True) -> float:
    """Prints one row, and returns its ratio. The servers take turns, so that a drifting machine slows both."""
    with small.connect() as one, large.connect() as other:
        turns = [(small.milliseconds(one, few), large.milliseconds(other, many)) for _ in range(warm_up + rounds)]
    of_small, of_large = zip(*turns[warm_up:], strict=True)
    ratio, spread = ratios(of_large, of_small)
    rows = f"{len(few.texts)}, {len(many.texts)}" if many.is_listing else ""
    row(many.title, rows, f"{median(of_small):.2f}", f"{median(of_large):.2f}", ratio, spread)
    return float(ratio)


def main() -> None:
    parser = parser_of_rounds(__doc__, default=21, most=200)
    add_count(parser, "--scale", default=100, most=100)
    parser.epilog = (
        "--scale is the large store's users, in thousands. Below 100, the small store cannot fill its pages."
    )
    options = parser.parse_args()
    users = options.scale * 1000
    with (
        workspace() as folder,
        app(folder) as upstream,
        console(options.doorward, folder, upstream, users // 100) as small,
        console(options.doorward, folder, upstream, users) as large,
    ):
        os.sched_setaffinity(0, [LOAD_CPU])
        print(f"The large store has {users:,} users, {users // 10:,} waiting requests and {users * 10:,} audit rows.\n")
        heading("page", "rows", "small ms", "large ms", "ratio", "range of ratios")
        pairs = zip(small.pages, large.pages, strict=True)
        found = {many.title: compare(small, large, few, many, options.rounds) for few, many in pairs}
        over = [title for title, ratio in found.items() if ratio > TARGET]
        print(
            f"\nThe highest ratio is {max(found.values()):.2f}. Over the target of {TARGET}: {'; '.join(over) or 'none'}."
        )
        print("\nJudging everyone, on request, reads every user. It is timed once.\n")
        heading("page", "rows", "small ms", "large ms", "ratio", "range of ratios")
        compare(small, large, small.preview_of_everyone, large.preview_of_everyone, rounds=1, warm_up=False)


if __name__ == "__main__":
    main()
