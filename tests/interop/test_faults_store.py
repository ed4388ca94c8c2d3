"""Tests the store down, locked or full, and back again with no restart."""

import resource
import socket
import struct
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from select import select
from urllib.parse import urlsplit

import pytest
from faults import ADA, DAN, PAT, USUAL, Postgres, Stream, eventually, on_both_stores, wait_for_status
from limits import KIB, SignIn, says

pytest_plugins = "faults"

IMPATIENT = f'{USUAL}[session]\nmax_stale = "2s"\n'
BOB = "bob@example.com"


def last_page(sign_in):
    """A callback that fails redirects, so that no page has the code in its address."""
    answer = sign_in.call_back()
    says(answer, 302)
    return sign_in.get(urlsplit(answer.headers["Location"]).path)


class Relay:
    """Carries connections to a port of this machine. Its `fault` is none, "reset" or "silence"."""

    def __init__(self, port):
        self.listener, self.target = socket.create_server(("127.0.0.1", 0)), ("127.0.0.1", port)
        self.port, self.fault, self.is_open, self.others = self.listener.getsockname()[1], None, True, {}
        self.thread = threading.Thread(target=self.run, daemon=True)
        self.thread.start()

    def run(self):
        while self.is_open:
            # What is sent meanwhile waits, as it does while a cable is out.
            watched = [] if self.fault == "silence" else [self.listener, *self.others]
            for ready in select(watched, [], [], 0.02)[0]:
                self.accept() if ready is self.listener else self.carry(ready)
            if self.fault == "reset":
                self.reset(*self.others)
        self.reset(*self.others)

    def accept(self):
        near, far = self.listener.accept()[0], socket.create_connection(self.target)
        for end in (near, far):
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.others |= {near: far, far: near}

    def carry(self, end):
        if other := self.others.get(end):
            with suppress(ConnectionError):
                if data := end.recv(64 * KIB):
                    return other.sendall(data)
            self.reset(end, other)

    def reset(self, *ends):
        for end in ends:
            end.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            end.close()
            del self.others[end]

    def close(self):
        self.is_open = False
        self.thread.join()
        self.listener.close()


@pytest.mark.parametrize("store", [Postgres], indirect=True)
@pytest.mark.parametrize("fault", ["reset", "silence"])
def test_a_store_that_is_down_admits_nobody_after_max_stale(site, store, fault):
    port = urlsplit(store.url).port
    relay = site.held.enter_context(closing(Relay(port)))
    site.store_url = store.url.replace(f":{port}/", f":{relay.port}/")
    site.serve(IMPATIENT)
    ada, bob, pat, dan = site.signed_in(ADA), site.signed_in(BOB), site.signed_in(PAT, 403), site.signed_in(DAN, 403)
    request, streams = site.request_of(PAT), [Stream(ada), Stream(ada, "/events")]
    says(site.api("GET", "/requests"), 200)

    relay.fault = fault
    assert {pat.fetch("/").status, dan.fetch("/").status} <= {403, 503}
    # The command acts as another node would, which still reaches the store.
    site.store_url = store.url
    site.command("sessions", "revoke", "--user", BOB)
    wait_for_status(ada, 503)
    for stream in streams:
        stream.wait_until_closed()
    site.app.seen.clear()
    for answer in (*(each.fetch("/") for each in (ada, bob, pat, dan)), site.visit(ADA), site.approve(request)):
        says(answer, 503)
    assert not site.is_ready()
    assert not site.app.seen

    relay.fault = None
    eventually(site.is_ready, "the store to count as up")
    says(bob.fetch("/"), 401)
    wait_for_status(ada, 200)
    says(pat.fetch("/"), 403)
    says(dan.fetch("/"), 403)
    assert site.reached_by() == {ADA}
    says(site.approve(request), 200)
    wait_for_status(pat, 200)
    assert Stream(site.signed_in(BOB)).flows()
    assert store.approved() == {request}


@on_both_stores
def test_a_locked_store_refuses_writes_and_goes_on_judging(site, store):
    site.serve(IMPATIENT)
    ada, pat, dan = site.signed_in(ADA), site.signed_in(PAT, 403), site.signed_in(DAN, 403)
    request, stream, sign_in = site.request_of(PAT), Stream(ada), SignIn(site, "bob")
    says(site.api("GET", "/requests"), 200)

    with store.locked(), ThreadPoolExecutor() as pool:
        writes = [pool.submit(site.approve, request), pool.submit(last_page, sign_in)]
        command = pool.submit(site.refusal, "requests", "approve", request)

        def have_given_up():
            """That takes longer than `max_stale`, and reading needs no lock."""
            assert [each.fetch("/").status for each in (ada, pat, dan)] == [200, 403, 403]
            return all(each.done() for each in (*writes, command))

        eventually(have_given_up, "the writers to give up")
        for write in writes:
            says(write.result(), 503)
        assert "lock" in command.result()
        assert not sign_in.is_signed_in()
        assert site.is_ready()
        assert stream.flows()

    site.signed_in(BOB)
    assert not store.approved()
    assert site.reached_by() == {ADA, BOB}
    says(site.approve(request), 200)
    wait_for_status(pat, 200)
    assert store.approved() == {request}


def test_a_full_store_acknowledges_only_what_it_keeps(site, store):
    site.wrapper = ["env", "--ignore-signal=XFSZ"]
    site.serve(IMPATIENT)
    ada, dan, sign_in = site.signed_in(ADA), site.signed_in(DAN, 403), SignIn(site, "bob")
    people = {site.hold(email): email for email in (f"p{number}@partner.example" for number in range(12))}
    says(site.api("GET", "/requests"), 200)

    def limit_files_to(size):
        resource.prlimit(site.process.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

    def assert_only_admitted(approved):
        assert store.approved() == approved
        for request, email in people.items():
            assert site.visit(email).status in ((200, 503) if request in approved else (403, 503))
        assert [each.fetch("/").status for each in (ada, dan)] == [200, 403]

    assert store.rows("PRAGMA wal_checkpoint(TRUNCATE)") == [(0, 0, 0)]
    limit_files_to(300 * KIB)
    statuses = {request: site.approve(request).status for request in people}
    assert set(statuses.values()) == {200, 503}
    acknowledged = {request for request in people if statuses[request] == 200}
    assert_only_admitted(acknowledged)
    says(last_page(sign_in), 503)
    assert not sign_in.is_signed_in()
    assert site.reached_by() <= {ADA, *(people[request] for request in acknowledged)}

    limit_files_to(resource.RLIM_INFINITY)
    for request in people.keys() - acknowledged:
        says(site.approve(request), 200)
    assert store.approved() == people.keys()
    eventually(lambda: all(site.visit(email).status == 200 for email in people.values()), "every grant to count")
    site.signed_in(BOB)
    store.assert_sound()
