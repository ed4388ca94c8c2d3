"""Fills a running doorward's store with users and sessions, or with 300 days of their history too."""

import hashlib
import secrets
import sqlite3
import time
import tomllib
from base64 import urlsafe_b64encode
from contextlib import AbstractContextManager, closing
from pathlib import Path

from servers import Server

HOUR = 3_600_000
DAY = 24 * HOUR
SPAN = 300 * DAY
# These are accounts at the provider. Only doorward can seal claims, so everyone gets a copy of the model's.
ADMINISTRATOR, APPROVER, MODEL = "engineer", "seller", "mover"
# Each route has a policy of its name, which grants for this many hours.
GRANT_HOURS = {"wiki": 90 * 24, "payroll": 30 * 24, "production": 1}
APPROVERS_QUEUES = ("wiki", "production")


def opened(server: Server) -> AbstractContextManager[sqlite3.Connection]:
    folder = Path(tomllib.loads(server.config.read_text())["server"]["data_dir"])
    return closing(sqlite3.connect(folder / "doorward.db", timeout=30, isolation_level=None))


def fill(store: sqlite3.Connection, users: int) -> None:
    """Gives each user a session, a decided request and ten audit entries, and every tenth a waiting request."""
    _write(store, users, _USERS, _SESSIONS, _TENANTS, _DECIDED, _WAITING, _GRANTS, _SWEEP, _AUDIT)


def fill_sessions(store: sqlite3.Connection, users: int) -> list[str]:
    """Gives each user a session that is never due for a recheck. Returns their `Cookie` headers."""
    values = [secrets.token_urlsafe(32) for _ in range(users)]
    hashes = [urlsafe_b64encode(hashlib.sha256(value.encode()).digest()).decode().rstrip("=") for value in values]
    store.create_function("cookie_hash", 1, lambda number: hashes[number - 1])
    _write(store, users, _USERS, _SESSIONS, _COOKIES)
    return [f"__Host-doorward={value}" for value in values]


def _write(store: sqlite3.Connection, users: int, *statements: str) -> None:
    values = {"users": users, "now": int(time.time() * 1000), "administrator": ADMINISTRATOR, "model": MODEL}
    for setting in ("synchronous = OFF", "cache_size = -500000", "temp_store = MEMORY"):
        store.execute(f"PRAGMA {setting}")
    store.execute("BEGIN IMMEDIATE")
    # Building an index afterwards is several times faster than keeping it up.
    indexes = store.execute("SELECT name, sql FROM sqlite_schema WHERE type = 'index' AND sql IS NOT NULL").fetchall()
    for name, _ in indexes:
        store.execute(f"DROP INDEX {name}")
    for statement in statements:
        store.execute(statement, values)
    for _, definition in indexes:
        store.execute(definition)
    store.execute("COMMIT")
    store.execute("PRAGMA wal_checkpoint(TRUNCATE)")


def _numbers(count: str) -> str:
    """Defines the table `n`: each `i` from 1 to `count`, with a time `at` that spreads them evenly up to now."""
    return f"""WITH RECURSIVE counter (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM counter WHERE i < {count}),
        n AS (SELECT i, :now - {SPAN} + i * {SPAN} / ({count}) AS at FROM counter)"""


def _id(kind: str, number: str) -> str:
    """Makes an id that is scattered like a random one, but known from its number."""
    return f"printf('%08x{kind:-<14}', ({number}) * 2654435761 % 4294967296)"


def _address(number: str) -> str:
    return f"printf('user%06d@example.com', {number})"


def _policy(number: str) -> str:
    cases = " ".join(f"WHEN {place} THEN '{name}'" for place, name in enumerate(GRANT_HOURS))
    return f"CASE ({number}) % {len(GRANT_HOURS)} {cases} END"


_USERS = f"""{_numbers(":users")}
INSERT INTO users (id, issuer, subject, provider, email, name, created_at, signed_in_at, sealed_claims, admitted_at)
SELECT {_id("user", "i")}, issuer, printf('subject-%06d', i), provider, {_address("i")}, printf('Person %06d', i),
       at, :now - i * 7919 % :users * (:now - at) / :users, sealed_claims, at
FROM n, (SELECT * FROM users WHERE subject = :model LIMIT 1)"""

_SESSIONS = f"""{_numbers(":users")}
INSERT INTO sessions (id, user_id, provider, email, browser_hash, sealed_claims, sealed_tokens, created_at, expires_at,
                      provider_subject)
SELECT {_id("session", "i")}, {_id("user", "i")}, provider, {_address("i")}, hex(randomblob(22)), sealed_claims,
       sealed_tokens, :now - i * {HOUR} / :users, :now + {8 * HOUR}, printf('subject-%06d', i)
FROM n, (SELECT * FROM sessions WHERE provider_subject = :model LIMIT 1)"""

_COOKIES = f"""{_numbers(":users")}
INSERT INTO cookies (cookie_hash, session_id, host, created_at)
SELECT cookie_hash(i), {_id("session", "i")}, 'localhost', :now FROM n"""

_TENANTS = f"""{_numbers(":users / 10")}
INSERT INTO tenants (name, created_at) SELECT printf('tenant-%06d', i), at FROM n"""

_DECIDED = f"""{_numbers(":users")}
INSERT INTO requests (id, user_id, policy, route, state, created_at, decided_at, decided_by, reason)
SELECT {_id("decided", "i")}, {_id("user", "i")}, {_policy("i")}, {_policy("i")},
       CASE i % 10 WHEN 1 THEN 'rejected' WHEN 2 THEN 'lapsed' ELSE 'approved' END,
       at - {HOUR}, at, :administrator || '@example.com', 'For the quarterly report'
FROM n"""

# These are for another policy than the user's decided request, and all from the last ten days.
_WAITING = f"""{_numbers(":users / 10")}
INSERT INTO requests (id, user_id, policy, route, state, created_at, lapses_at, reason)
SELECT {_id("waiting", "i")}, {_id("user", "i * 10")}, {_policy("i * 10 + 1")}, {_policy("i * 10 + 1")}, 'pending',
       :now - (:now - at) / 30, :now + {DAY}, 'I have joined the team'
FROM n"""

# Most have expired. Those in force get an hour more, so that none expires during the run.
_TERM = "CASE policy " + " ".join(f"WHEN '{name}' THEN {hours * HOUR}" for name, hours in GRANT_HOURS.items()) + " END"
_SWEEP = "UPDATE grants SET revoked_at = expires_at WHERE expires_at <= :now"

_GRANTS = f"""
INSERT INTO grants (id, request_id, user_id, policy, created_at, expires_at)
SELECT {_id("grant", "rowid")}, id, user_id, policy, decided_at, ends_at + (ends_at > :now) * {HOUR}
FROM (SELECT rowid, *, decided_at + {_TERM} AS ends_at FROM requests WHERE state = 'approved')"""

# Of every 50 entries, 15 are about a route, and 5 of those are the administrator's decisions.
_AUDIT = f"""{_numbers(":users * 10")},
entries AS (SELECT i, at, i % 50 AS kind, (i * 7919 + i / :users) % :users + 1 AS user FROM n)
INSERT INTO audit (id, created_at, event, actor, actor_id, client, user_id, user_name, route, policy, detail,
                   repeats, last_at)
SELECT printf('%08x{"entry":-<22}', i), at,
       CASE WHEN kind < 1 THEN 'rejected' WHEN kind < 5 THEN 'approved' WHEN kind < 10 THEN 'requested'
            WHEN kind < 15 THEN 'denied' WHEN kind < 25 THEN 'signed_out' ELSE 'signed_in' END,
       iif(kind < 5, decider.email, {_address("user")}), iif(kind < 5, decider.id, {_id("user", "user")}),
       '192.0.2.1', {_id("user", "user")}, {_address("user")},
       iif(kind < 15, {_policy("i / 50")}, NULL), iif(kind < 15, {_policy("i / 50")}, NULL),
       printf('entry %07d', i), 1, at
FROM entries, (SELECT id, email FROM users WHERE subject = :administrator LIMIT 1) AS decider"""
