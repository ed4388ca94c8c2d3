"""Holds what test_faults_*.py share. They load it as a plugin, after importing it: PYTEST_DONT_REWRITE.

Those on PostgreSQL run under `.ci/with-postgres`. Every deadline here only keeps a broken build from hanging.
"""

import fcntl
import os
import signal
import sqlite3
import subprocess
import time
from contextlib import ExitStack, closing, contextmanager, suppress

import pytest
from harness.browser import Browser
from harness.client import HANDSHAKE, Exchange
from harness.deployment import person
from harness.mocks import Handler, MockServer
from harness.oidc import MockProvider
from harness.postgres import Database
from harness.waiting import DEADLINE, until
from limits import OIDC, Capped, Scripted, says

ADA, PAT, DAN = "ada@example.com", "pat@partner.example", "dan@denied.example"
WIKI = '[routes.wiki]\nhost = "wiki.localhost"\nupstream = "{app}"\npolicy = "wiki"\n'
# It admits Ada, holds Pat and denies Dan.
POLICY = """
[policies.wiki]
otherwise = "require_approval"
rules = [
  { name = "denied", action = "reject", all = [{ claim = "email", email_domain = "denied.example" }] },
  { name = "colleagues", action = "approve", all = [{ claim = "email", email_domain = "example.com" }] },
]
"""
USUAL = OIDC + WIKI + POLICY
CHUNKED = b"HTTP/1.1 200 OK\r\nContent-Type: text/event-stream\r\nTransfer-Encoding: chunked\r\n\r\n"
PARTS_OF_APPROVALS = """
SELECT id, state,
    (SELECT COUNT(*) FROM grants WHERE request_id = requests.id),
    (SELECT COUNT(*) FROM audit WHERE event = 'approved' AND detail LIKE 'request ' || requests.id || '%')
FROM requests
"""


def eventually(condition, what):
    return until(condition, what, DEADLINE)


def is_locked(file, byte):
    try:
        fcntl.lockf(file, fcntl.LOCK_SH | fcntl.LOCK_NB, 1, byte)
    except BlockingIOError:
        return True
    return False


class Store:
    """Gives the test its own access to doorward's database."""

    def value(self, query):
        [[found]] = self.rows(query)
        return found

    def can_be_read(self):
        return True

    @contextmanager
    def locked(self):
        """Waits for the write lock, so whatever a killed process had begun is over."""
        self.rows(self.BEGIN_WRITING)
        try:
            yield
        finally:
            self.rows("COMMIT")

    def approved(self):
        """Returns the ids of the approved requests, none of which may be half made."""
        rows = self.rows(PARTS_OF_APPROVALS)
        halves = [row for row in rows if row[1:] not in (("approved", 1, 1), ("pending", 0, 0))]
        assert not halves, f"id, state, grants and audit entries: {halves}"
        return {request for request, state, *_ in rows if state == "approved"}


class Sqlite(Store):
    """It keeps no connection open, which would spare doorward the recovery of the write-ahead log."""

    BEGIN_WRITING = "BEGIN IMMEDIATE"
    # SQLite locks these bytes: in the index of the log, and in the database.
    WRITING, RECOVERING, OPENING = 120, 122, 128
    CLOSING = 1 << 30
    url = None

    def __init__(self, folder):
        self.path, self.kept = folder / "data/doorward.db", None

    def connect(self):
        return closing(sqlite3.connect(self.path, timeout=DEADLINE, isolation_level=None))

    def rows(self, query):
        with ExitStack() as stack:
            return (self.kept or stack.enter_context(self.connect())).execute(query).fetchall()

    @contextmanager
    def locked(self):
        with self.connect() as self.kept, super().locked():
            yield
        self.kept = None

    def is_being_written(self):
        """Looks at the locks on the index of the log. SQLite itself would wait for a process that is stopped."""
        with suppress(FileNotFoundError), open(f"{self.path}-shm", "rb") as index:
            return is_locked(index, self.WRITING) and not is_locked(index, self.RECOVERING)
        return False

    def can_be_read(self):
        """It cannot while a stopped process holds a lock that readers need, or has written one of two headers."""
        with open(f"{self.path}-shm", "rb") as index, open(self.path, "rb") as database:
            needed = [(database, self.CLOSING), *((index, byte) for byte in range(self.RECOVERING, self.OPENING + 1))]
            return index.read(48) == index.read(48) and not any(is_locked(*lock) for lock in needed)

    def assert_sound(self):
        faults = self.rows("PRAGMA integrity_check") + self.rows("PRAGMA foreign_key_check")
        assert faults == [("ok",)], faults

    def close(self):
        pass


class Postgres(Store):
    """Has a database of its own, and one psql that stays connected to it."""

    # The number is that of src/store/postgres.rs.
    BEGIN_WRITING = "BEGIN; SELECT pg_advisory_xact_lock(7237125663627506276)"

    def __init__(self, _folder):
        self.url = Database().url
        command = ["psql", "-XAtq", "--set=ON_ERROR_STOP=1", self.url]
        self.psql = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, bufsize=1)
        self.rows(f"SET statement_timeout = '{DEADLINE}s'")

    def rows(self, query):
        self.psql.stdin.write(f"{query};\n\\echo .\n")
        found = []
        while (line := self.psql.stdout.readline()) != ".\n":
            assert line, f"psql gave up at {query}"
            cells = line[:-1].split("|")
            # An id has twelve characters, which may all be digits.
            found.append(tuple(int(cell) if cell.isdigit() and len(cell) < 12 else cell for cell in cells))
        return found

    def is_being_written(self):
        return bool(
            self.rows("SELECT 1 FROM pg_stat_activity WHERE datname = current_database() AND backend_xid IS NOT NULL")
        )

    def assert_sound(self):
        """amcheck ends psql at an index that disagrees with its table."""
        checked = self.rows(
            "CREATE EXTENSION IF NOT EXISTS amcheck; SELECT bt_index_check(oid, true) FROM pg_class "
            "WHERE relkind = 'i' AND relnamespace = 'public'::regnamespace"
        )
        assert checked, "the store has no index"

    def close(self):
        self.psql.communicate()


class App(Handler):
    """Tells what it was sent. /events ticks and a WebSocket echoes, until doorward hangs up."""

    def do_GET(self):
        self.server.seen.append(Exchange(200, self.headers, self.body()))
        with suppress(ConnectionError):
            if self.path in self.server.script:
                self.close_connection = True
                self.server.script[self.path](self)
            elif self.headers["Upgrade"]:
                self.echo()
            elif self.path == "/events":
                self.tick()
            else:
                self.answer({name.lower(): value for name, value in self.headers.items()})

    def echo(self):
        self.close_connection = True
        self.wfile.write(b"HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n")
        for line in self.rfile:
            self.wfile.write(line)

    def tick(self):
        self.close_connection = True
        self.wfile.write(CHUNKED)
        while True:
            self.wfile.write(b"5\r\ntick\n\r\n")
            time.sleep(0.05)


class Stream:
    """Opens a WebSocket, or with `/events` an answer that never ends."""

    def __init__(self, browser, target="/socket"):
        self.line, self.is_socket = browser.front.line(), target == "/socket"
        headers = {"Host": f"wiki.localhost:{browser.front.port}", **browser.cookies()}
        headers |= {**HANDSHAKE, "Origin": browser.front.wiki} if self.is_socket else {}
        fields = "".join(f"{name}: {value}\r\n" for name, value in headers.items())
        self.line.sendall(f"GET {target} HTTP/1.1\r\n{fields}\r\n".encode())
        self.reader = browser.front.held.enter_context(self.line.makefile("rb"))
        status = self.reader.readline()
        assert status.split()[1] == (b"101" if self.is_socket else b"200"), status
        assert self.flows(), "the stream carries nothing"

    def flows(self):
        """Says whether one more tick arrives. None does if doorward has closed the stream."""
        with suppress(ConnectionError):
            if self.is_socket:
                self.line.sendall(b"tick\n")
            return b"tick\n" in self.reader
        return False

    def wait_until_closed(self):
        eventually(lambda: not self.flows(), "a stream to be closed")


class Site(Capped):
    """Runs a wiki that keeps its requests, behind an OpenID provider and a passthrough one. `{app}` is its URL.

    The server and the commands run under `wrapper`.
    """

    def __init__(self, folder, provider, app, store):
        super().__init__(folder, provider)
        self.app, self.store, self.store_url = app, store, store.url
        self.wiki, app.script = self.origin("wiki"), {}

    def configure(self, tables=USUAL, server="", **limits):
        settings = 'watch = false, secret = "only-for-the-tests-0123456789-abcdefghij"'
        settings += ', store = { env = "STORE" }' if self.store.url else ""
        super().configure(tables.replace("{app}", self.app.url), settings, **limits)

    def serve(self, tables=USUAL, **limits):
        super().serve(tables, **limits)

    def argv(self, *words):
        return ["env", f"STORE={self.store_url}", *super().argv(*words)]

    def spawn(self, *words):
        """Starts a command that the test may kill."""
        command = subprocess.Popen(self.argv(*words), stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
        self.held.enter_context(command)
        self.held.callback(command.kill)
        return command

    def signed_in(self, email, status=200):
        browser = Browser(self)
        says(browser.sign_in(email), status)
        return browser

    def visit(self, email):
        """Visits the wiki with no session, through the passthrough provider."""
        return self.fetch("GET", "/", person(email), host="wiki")

    def request_of(self, email):
        query = f"SELECT requests.id FROM requests JOIN users ON users.id = user_id WHERE email = '{email}'"
        return self.store.value(f"{query} AND state = 'pending'")

    def hold(self, email):
        """Gives the id of the request that their visit makes."""
        says(self.visit(email), 403)
        return self.request_of(email)

    def approve(self, request, **terms):
        return self.api("POST", f"/requests/{request}/approve", terms)

    def reached_by(self):
        return {request.headers["X-Forwarded-Email"] for request in self.app.seen}


def wait_for_status(browser, status):
    eventually(lambda: browser.fetch("/").status == status, f"status {status}")


def freeze_when(process, moment, is_over, stride):
    """Lets it run in strides of so many seconds, and leaves it stopped at `moment()`. False if that was missed."""
    end = time.monotonic() + DEADLINE
    while not is_over():
        assert time.monotonic() < end, "gave up waiting for the moment to kill at"
        process.send_signal(signal.SIGSTOP)
        if process.returncode is not None:
            break
        state = os.waitid(os.P_PID, process.pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)
        if state.si_code == os.CLD_STOPPED and moment():
            return True
        process.send_signal(signal.SIGCONT)
        time.sleep(stride)
    return False


on_both_stores = pytest.mark.parametrize("store", [Sqlite, Postgres], indirect=True)


@pytest.fixture
def store(request, tmp_path):
    with closing(getattr(request, "param", Sqlite)(tmp_path)) as opened:
        yield opened


@pytest.fixture
def site(tmp_path, store):
    with (
        MockProvider(Scripted) as provider,
        MockServer(App) as app,
        closing(Site(tmp_path, provider, app, store)) as made,
    ):
        with made.held:
            yield made
        assert "panicked" not in made.log(), made.log()
