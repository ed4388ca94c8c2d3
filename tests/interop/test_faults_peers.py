"""Tests a provider that answers nonsense or hangs, and an app that breaks off.

tests/e2e has those that are down, and test_limits_timeouts.py how long a provider is waited for.
"""

import socket
import struct
import threading
from concurrent.futures import ThreadPoolExecutor
from http.client import IncompleteRead

import pytest
from faults import ADA, CHUNKED, DAN, POLICY, USUAL, WIKI, eventually
from harness.waiting import DEADLINE
from limits import OIDC, Scripted, SignIn, reply, says, silence, tokens

pytest_plugins = "faults"


def raw(data):
    def send(handler):
        handler.body()
        handler.wfile.write(data)
        handler.close_connection = True

    return send


NONSENSE = {
    "nothing": raw(b""),
    "not HTTP": raw(b"\x00\xff220 ready\r\n\r\n"),
    "cut off": raw(b'HTTP/1.1 200 OK\r\nContent-Length: 99\r\n\r\n{"id_token": "'),
    "empty": reply(b""),
    "a page": reply(b"<html>Down for maintenance</html>"),
    "not UTF-8": reply(b'{"id_token": "\xff\xfe"}'),
    "null": reply(b"null"),
    "wrong types": reply(b'{"id_token": 7, "access_token": [], "keys": "none"}'),
    "no JWT": reply(b'{"id_token": "a.b.c", "access_token": "a", "token_type": "Bearer"}'),
    "deep": reply(b"[" * 100_000),
}


def test_nonsense_for_a_code_signs_nobody_in(site):
    site.serve()
    ada = site.signed_in(ADA)
    for name, nonsense in NONSENSE.items():
        sign_in, site.script["/token"] = SignIn(site, "bob"), [nonsense]
        refused = sign_in.finish()
        assert refused.status >= 400, name
        assert site.cause(refused), name
        assert not site.script["/token"], name
        assert not sign_in.is_signed_in(), name
        says(ada.fetch("/"), 200)
    assert site.store.value("SELECT COUNT(*) FROM sessions") == 1
    SignIn(site, "bob").succeed()


def test_nonsense_for_keys_signs_nobody_in(site):
    for name, nonsense in NONSENSE.items():
        site.script["/keys"] = [nonsense] * 99
        site.serve()
        # Whichever step needs the keys first.
        answer = site.fetch("GET", "/.doorward/login")
        refused = SignIn(site).finish() if answer.status == 302 else answer
        assert refused.status >= 400, name
        assert len(site.script["/keys"]) < 99, name
    assert not site.store.value("SELECT COUNT(*) FROM sessions")


def test_nonsense_at_a_recheck_changes_nobodys_access(site):
    site.serve(f'{USUAL}[session]\nrecheck = "1s"\n')
    kinds = [NONSENSE[name] for name in ("not HTTP", "cut off", "a page", "null")]
    site.script["/token"] = [tokens(refresh_token="for-the-mock")] * 2
    sessions = {200: site.signed_in(ADA), 403: site.signed_in(DAN, 403)}
    script = site.script["/token"] = kinds * 10

    def has_rechecked():
        assert all(browser.fetch("/").status == status for status, browser in sessions.items())
        return len(script) <= len(kinds) * 10 - 4

    eventually(has_rechecked, "four rechecks")
    assert has_rechecked()
    site.logged("a recheck failed")


def test_a_json_object_with_no_access_token_at_a_recheck_ends_the_session(site):
    site.serve(f'{USUAL}[session]\nrecheck = "1s"\n')
    site.script["/token"] = [tokens(refresh_token="for-the-mock")]
    ada = site.signed_in(ADA)
    site.script["/token"] = [NONSENSE["wrong types"]] * 10
    eventually(lambda: ada.fetch("/").status != 200, "the session's end")
    assert not site.store.value("SELECT COUNT(*) FROM sessions")


def test_a_slow_provider_holds_up_only_its_sign_in(site):
    site.serve()
    ada, dan, sign_in = site.signed_in(ADA), site.signed_in(DAN, 403), SignIn(site, "bob")
    asked, may_answer = threading.Event(), threading.Event()

    def slowly(handler):
        asked.set()
        may_answer.wait(DEADLINE)
        Scripted.do_POST(handler)

    site.script["/token"] = [slowly]
    with ThreadPoolExecutor(1) as pool:
        finishing = pool.submit(sign_in.finish)
        assert asked.wait(DEADLINE)
        statuses = [each.fetch("/").status for each in (ada, dan)]
        was_waiting = not finishing.done()
        may_answer.set()
    assert (statuses, was_waiting) == ([200, 403], True)
    says(finishing.result(), 302)
    assert sign_in.is_signed_in()


def reset(handler):
    handler.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    handler.rfile.close()
    handler.connection.close()


HALVES = {
    "length": b"HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nhalf",
    "chunked": CHUNKED + b"4\r\nhalf\r\n",
    "until closed": b"HTTP/1.1 200 OK\r\n\r\nhalf",
}


@pytest.mark.parametrize("end", [reset, silence])
def test_half_an_answer_does_not_pass_for_a_whole_one(site, end):
    site.serve(f'{OIDC}{POLICY}{WIKI}timeouts.read = "1s"\n' if end is silence else USUAL)
    ada = site.signed_in(ADA)
    for framing, half in HALVES.items():
        has_arrived = threading.Event()

        def break_off(handler, half=half, has_arrived=has_arrived):
            handler.wfile.write(half)
            has_arrived.wait(DEADLINE)
            end(handler)

        site.app.script["/half"], before = break_off, len(site.app.seen)
        with site.connect("wiki.localhost") as connection:
            connection.request("GET", "/half", headers=ada.cookies())
            answer = connection.getresponse()
            assert (answer.status, answer.read(4)) == (200, b"half"), framing
            has_arrived.set()
            with pytest.raises((IncompleteRead, ConnectionError)):
                answer.read()
        assert len(site.app.seen) == before + 1, framing
        says(ada.fetch("/"), 200)


def test_an_app_that_answers_nonsense_gives_502(site):
    site.serve()
    ada = site.signed_in(ADA)
    for nonsense in (reset, NONSENSE["not HTTP"], raw(b"HTTP/1.1 200 OK\r\nContent-Le")):
        site.app.script["/broken"] = nonsense
        says(ada.fetch("/broken"), 502)
        says(ada.fetch("/"), 200)
