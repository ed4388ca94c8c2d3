"""Holds what the mocks of Okta, Google and AWS share."""

import json
import secrets
import threading
import time
from dataclasses import dataclass, field
from email.message import Message
from urllib.parse import parse_qsl, unquote, urlsplit

from harness.mocks import Handler, MockServer


@dataclass
class Call:
    method: str
    target: str
    headers: Message
    body: bytes
    status: int = 0

    @property
    def path(self):
        return [unquote(segment) for segment in urlsplit(self.target).path.split("/")[1:]]

    @property
    def query(self):
        return dict(parse_qsl(urlsplit(self.target).query, keep_blank_values=True))


@dataclass
class Reply(Exception):
    """A refusal is raised."""

    status: int
    body: object = None
    headers: list = field(default_factory=list)


class MockApi(MockServer):
    """Serves a JSON API on loopback. A subclass gives `answer`."""

    def __init__(self):
        super().__init__(ApiHandler)
        self.calls, self.faults, self.cursors, self.lock = [], [], {}, threading.Lock()
        # Its clock is ahead by this many seconds.
        self.skew = 0

    def now(self):
        return time.time() + self.skew

    def fail(self, when, reply, times=float("inf"), takes_effect=False):
        """Gives `reply` to the calls for which `when` holds. With `takes_effect`, only the answer is lost."""
        self.faults.append(Fault(when, reply, times, takes_effect))

    def serve(self, call):
        fault = next((fault for fault in self.faults if fault.times and fault.when(call)), None)
        try:
            if not fault:
                return self.answer(call)
            fault.times -= 1
            if fault.takes_effect:
                self.answer(call)
            return fault.reply
        except Reply as refusal:
            return refusal

    def page(self, listing, keys, cursor, size, refusal):
        """Returns some of the keys, and the next cursor. A cursor says nothing, and serves only its own listing."""
        if cursor is not None and (listing, cursor) not in self.cursors:
            raise refusal
        rest = sorted(key for key in keys if key > self.cursors.get((listing, cursor), ""))
        if len(rest) <= size:
            return rest, None
        # These characters show a client that encodes a cursor twice, or not at all.
        following = f"{secrets.token_hex(6)}+/="
        self.cursors[listing, following] = rest[size - 1]
        return rest[:size], following

    def statuses(self):
        return [call.status for call in self.calls]


@dataclass
class Fault:
    when: object
    reply: Reply
    times: float
    takes_effect: bool


class ApiHandler(Handler):
    def respond(self):
        call = Call(self.command, self.path, self.headers, self.body())
        with self.server.lock:
            reply = self.server.serve(call)
            call.status = reply.status
            self.server.calls.append(call)
        body = b"" if reply.body is None else json.dumps(reply.body).encode()
        self.send_response_only(reply.status)
        self.send_header("Date", self.date_time_string(self.server.now()))
        for name, value in reply.headers:
            self.send_header(name, str(value))
        if body:
            self.send_header("Content-Type", "application/json")
        if reply.status != 204:
            self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    do_GET = do_POST = do_PUT = do_PATCH = do_DELETE = respond
