"""Lists the console's pages, each with what the store says that it must show."""

import sqlite3
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from urllib.parse import urlencode

from console_store import ADMINISTRATOR, APPROVER, APPROVERS_QUEUES, DAY, GRANT_HOURS

CONSOLE = "/.doorward/admin"
EDITOR = f"{CONSOLE}/rules/policies/wiki/edit"
ROWS_A_PAGE = 25
PREVIEWED_USERS = 1000


@dataclass(frozen=True)
class Page:
    title: str
    path: str
    # The page must show these texts in this order.
    texts: list[str]
    # In a listing, each text stands for one row.
    is_listing: bool = False
    visitor: str = ADMINISTRATOR
    # This button of the editor is pressed. Without one, the page is fetched.
    button: str = ""

    def fault(self, html: str) -> str | None:
        place = 0
        for text in self.texts:
            if (place := html.find(text, place)) < 0:
                return f"lacks {text!r}, or has it out of order"
        rows = html.count("<tr><td") + html.count("<article")
        return f"has {rows} rows, not {len(self.texts)}" if self.is_listing and rows != len(self.texts) else None


@dataclass(frozen=True)
class _Listing:
    store: sqlite3.Connection
    path: str
    table: str
    # A row is known on the page by this column.
    shown: str = "id"
    key: str = "id"
    order: str = "DESC"

    def page(self, title: str, where: str = "TRUE", skip: int = 0, **query: str) -> Page:
        """Returns the page that follows `skip` rows."""
        rows = self.store.execute(
            f"""SELECT {self.shown}, created_at || '.' || {self.key} FROM {self.table} WHERE {where}
                ORDER BY created_at {self.order}, {self.key} {self.order} LIMIT ? OFFSET ?""",
            (ROWS_A_PAGE + bool(skip), max(skip - 1, 0)),
        ).fetchall()
        if skip:
            _, query["after"] = rows.pop(0)
        path = f"{CONSOLE}{self.path}?{urlencode(query)}".rstrip("?")
        return Page(title, path, [text for text, _ in rows], is_listing=True)

    def last_page(self, title: str, where: str = "TRUE", **query: str) -> Page:
        [count] = self.store.execute(f"SELECT COUNT(*) FROM {self.table} WHERE {where}").fetchone()
        return self.page(f"{title}, last page", where, max(count - ROWS_A_PAGE, 0), **query)


def pages(store: sqlite3.Connection) -> list[Page]:
    [[users]] = store.execute("SELECT COUNT(*) FROM users")
    judged = f"the {PREVIEWED_USERS} who signed in last" if users > PREVIEWED_USERS else f"signed in ({users})"
    return [
        *_requests(store),
        *_people(store),
        *_audit(store),
        Page("rules", f"{CONSOLE}/rules", [f">{name}</a>" for name in GRANT_HOURS]),
        Page("a policy", f"{CONSOLE}/rules/policies/wiki", ["on-call", "Version 0"]),
        Page("its export", f"{CONSOLE}/rules/policies/wiki/export", ["on-call"]),
        Page("editor", EDITOR, ["on-call", 'value="preview"']),
        Page("preview", EDITOR, ["gains</span>", judged], button="preview"),
        Page("me", "/.doorward/me", [f"{APPROVER}@example.com", "wiki"], visitor=APPROVER),
    ]


def preview_of_everyone(store: sqlite3.Connection) -> Page:
    [[users]] = store.execute("SELECT COUNT(*) FROM users")
    return Page("preview of everyone", EDITOR, ["gains</span>", f"signed in ({users})"], button="preview-everyone")


def _requests(store: sqlite3.Connection) -> Iterator[Page]:
    queue, waiting = _Listing(store, "", "requests", order="ASC"), "state = 'pending'"
    history, grants = _Listing(store, "/requests", "requests"), _Listing(store, "/grants", "grants")
    in_force, own = f"expires_at > {time.time() * 1000:.0f}", f"policy IN {APPROVERS_QUEUES}"
    yield (first := queue.page("queue", waiting))
    yield queue.last_page("queue", waiting)
    yield Page("a request", f"{CONSOLE}/requests/{first.texts[0]}", first.texts[:1], is_listing=True)
    yield history.page("requests")
    yield history.last_page("requests")
    for state in ("pending", "approved", "rejected", "lapsed"):
        yield history.page(f"requests, {state}", f"state = '{state}'", state=state)
    yield grants.page("grants", in_force)
    yield grants.last_page("grants", in_force)
    for page in (
        queue.page("queue", f"{own} AND {waiting}"),
        history.page("requests", own),
        history.page("requests, rejected", f"{own} AND state = 'rejected'", state="rejected"),
        grants.page("grants", f"{own} AND {in_force}"),
    ):
        yield replace(page, title=f"an approver's {page.title}", visitor=APPROVER)


def _people(store: sqlite3.Connection) -> Iterator[Page]:
    users = _Listing(store, "/users", "users")
    tenants = _Listing(store, "/tenants", "tenants", shown="name", key="name", order="ASC")
    [[user, address, grant]] = store.execute(
        """SELECT user_id, (SELECT email FROM users WHERE id = user_id), id FROM grants
           WHERE policy = 'wiki' ORDER BY created_at DESC LIMIT 1"""
    )
    yield users.page("users")
    yield users.last_page("users")
    # Addresses and names sort as their users' ages do.
    search = replace(users, order="ASC")
    yield search.page("search, many addresses", "email LIKE 'user%'", search="user")
    yield search.page("search, many names", "name LIKE 'person%'", search="person")
    yield search.page("search, one address", f"id = '{user}'", search=address)
    yield search.page("search, nobody", "FALSE", search="nobody")
    yield Page("a user", f"{CONSOLE}/users/{user}", [address, grant, "session-"])
    yield tenants.page("tenants")
    yield tenants.last_page("tenants")
    yield Page("why", f"{CONSOLE}/why?user={address}&route=wiki", ["has a grant for the policy wiki"])


def _audit(store: sqlite3.Connection) -> Iterator[Page]:
    def days_ago(days: int) -> tuple[str, int]:
        midnight = (int(time.time() * 1000) // DAY - days) * DAY
        return datetime.fromtimestamp(midnight / 1000, UTC).date().isoformat(), midnight

    def involves(address: str) -> str:
        [[user]] = store.execute("SELECT id FROM users WHERE email = ?", [address])
        return f"(user_id = '{user}' OR actor_id = '{user}')"

    audit = _Listing(store, "/audit", "audit", shown="detail")
    (since, start), (until, end) = days_ago(200), days_ago(100)
    dates, denied, wiki = f"created_at >= {start} AND created_at < {end}", "event = 'denied'", "route = 'wiki'"
    user, busy = "user000010@example.com", f"{ADMINISTRATOR}@example.com"
    yield audit.page("audit")
    yield audit.last_page("audit")
    yield audit.page("audit, event", denied, event="denied")
    yield audit.page("audit, event that never happened", "event = 'token_refused'", event="token_refused")
    yield audit.page("audit, route", wiki, route="wiki")
    yield audit.page("audit, user", involves(user), user=user)
    yield audit.page("audit, since", f"created_at >= {start}", since=since)
    yield audit.page("audit, until", f"created_at < {end}", until=until)
    yield audit.last_page("audit, both dates", dates, since=since, until=until)
    yield audit.page("audit, event and route", f"{denied} AND {wiki}", event="denied", route="wiki")
    yield audit.page("audit, user and event", f"{involves(user)} AND {denied}", user=user, event="denied")
    yield audit.page("audit, busy user", involves(busy), user=busy)
    yield audit.page("audit, busy user and rare event", f"{involves(busy)} AND {denied}", user=busy, event="denied")
    yield audit.page("audit, busy user and rare route", f"{involves(busy)} AND route = 'app'", user=busy, route="app")
    everything = f"{involves(busy)} AND event = 'approved' AND {wiki} AND {dates}"
    yield audit.page(
        "audit, every filter", everything, user=busy, event="approved", route="wiki", since=since, until=until
    )
