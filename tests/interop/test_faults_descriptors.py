"""Uses up every file descriptor, with clients that connect and say nothing."""

from contextlib import ExitStack
from itertools import count
from pathlib import Path

from faults import ADA, DAN, PAT, Stream, eventually, on_both_stores, wait_for_status
from limits import exchange

pytest_plugins = "faults"

FILES = 64
BOB = "bob@example.com"


def is_at_rest(process):
    """A thread that spins is always runnable, however busy the machine is."""
    states = []
    for thread in Path(f"/proc/{process.pid}/task").iterdir():
        try:
            states.append((thread / "stat").read_text().rpartition(")")[2].split()[0])
        except (FileNotFoundError, ProcessLookupError):
            return False
    return set(states) == {"S"}


def on_open_line(site, browser):
    """Gives a function for the status of their next request, on a connection that doorward has already accepted."""
    line, cookie = site.line(), browser.cookies()["Cookie"]
    return lambda: exchange(line, f"GET / HTTP/1.1\r\nHost: wiki.localhost\r\nCookie: {cookie}\r\n\r\n".encode()).status


@on_both_stores
def test_with_no_descriptor_left_it_judges_rightly_rests_and_recovers(site):
    site.wrapper = ["prlimit", f"--nofile={FILES}:{FILES}"]
    site.serve(handshake_timeout="5m")
    ada, bob, pat, dan = site.signed_in(ADA), site.signed_in(BOB), site.signed_in(PAT, 403), site.signed_in(DAN, 403)
    stream = Stream(ada)
    as_ada, as_bob, as_pat, as_dan = (on_open_line(site, each) for each in (ada, bob, pat, dan))

    with ExitStack() as crowd:
        for _ in range(2 * FILES):
            crowd.enter_context(site.dial())
        assert "Too many open files" in site.logged("cannot accept a connection")
        eventually(lambda: len(list(Path(f"/proc/{site.process.pid}/fd").iterdir())) == FILES, "the last descriptor")
        rests = count(1)
        eventually(lambda: is_at_rest(site.process) and next(rests) == 10, "doorward to rest")

        assert as_ada() in (200, 502, 503)
        assert {as_pat(), as_dan()} <= {403, 503}
        assert stream.flows()
        site.command("sessions", "revoke", "--user", BOB)
        eventually(lambda: as_bob() in (401, 503), "the revocation to count")
        assert site.log().count("cannot accept a connection") < 10

    wait_for_status(ada, 200)
    assert [each.fetch("/").status for each in (bob, pat, dan)] == [401, 403, 403]
    assert site.reached_by() == {ADA, BOB}
    site.signed_in(BOB)
    site.command("requests", "approve", PAT)
    wait_for_status(pat, 200)
    assert stream.flows()
