"""Steps the clock under a running server, by libfaketime. Monotonic time runs on, as it does at a real step."""

from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from faults import ADA, DAN, PAT, WIKI, Stream, wait_for_status
from limits import OIDC, SignIn, says

pytest_plugins = "faults"


@pytest.fixture
def step(site):
    """Sets the clock of the server and of the commands, in hours from the real one."""
    libraries = sorted(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"))
    assert libraries, "libfaketime is not installed"
    file = site.folder / "clock"
    settings = [f"FAKETIME_TIMESTAMP_FILE={file}", "FAKETIME_NO_CACHE=1", "DONT_FAKE_MONOTONIC=1"]
    site.wrapper = ["env", f"LD_PRELOAD={libraries[0]}", *settings]

    def to(hours):
        draft = file.with_suffix(".new")
        draft.write_text(f"{hours:+}h\n")
        draft.replace(file)

    to(0)
    return to


def granted(site, length):
    pat = site.signed_in(PAT, 403)
    site.command("requests", "approve", PAT, "--for", length)
    wait_for_status(pat, 200)
    return pat


def test_a_step_forward_ends_a_grant_and_then_a_session(site, step):
    site.serve()
    ada, pat = site.signed_in(ADA), granted(site, "2h")
    step(1)
    says(pat.fetch("/"), 200)
    step(3)
    says(pat.fetch("/"), 403)
    says(ada.fetch("/"), 200)
    step(13)
    says(ada.fetch("/"), 401)
    step(0)
    site.signed_in(ADA)


def test_a_step_past_the_end_of_a_grant_closes_its_streams(site, step):
    site.serve()
    lasting, pat = Stream(site.signed_in(ADA)), granted(site, "2h")
    ending = [Stream(pat), Stream(pat, "/events")]
    # By then each has its timer set, and nothing else is about to have it judged again.
    assert all(stream.flows() for _ in range(20) for stream in ending)
    step(3)
    for stream in ending:
        stream.wait_until_closed()
    assert lasting.flows()


def test_a_step_forward_ends_a_sign_in_under_way_and_a_token(site, step):
    site.serve()
    sign_in = SignIn(site)
    says(site.visit(ADA), 200)
    step(2)
    says(site.visit(ADA), 401)
    assert sign_in.call_back().headers["Location"].endswith("/sign-in/expired#")
    assert not sign_in.is_signed_in()


def test_a_rule_counts_only_in_its_time_whichever_way_the_clock_went(site, step):
    starts, ends = (f"{datetime.now(UTC) + timedelta(hours=hours):%FT%TZ}" for hours in (2, 4))
    rule = f'action = "approve", starts_at = {starts}, expires_at = {ends}, all = [{{ claim = "sub", equals = "ada" }}]'
    site.serve(f'{OIDC}{WIKI}[policies.wiki]\notherwise = "reject"\nrules = [{{ {rule} }}]\n')
    ada = site.signed_in(ADA, 403)
    for hours, status in [(3, 200), (1, 403), (3, 200), (5, 403), (3, 200), (-24, 403)]:
        step(hours)
        assert ada.fetch("/").status == status, f"at {hours:+} hours"


@pytest.mark.parametrize("hours", [-24, 1])
def test_revocation_works_after_a_step(site, step, hours):
    site.serve()
    ada, pat, dan = site.signed_in(ADA), granted(site, "2h"), site.signed_in(DAN, 403)
    streams = [Stream(ada), Stream(pat)]
    step(hours)
    assert [each.fetch("/").status for each in (ada, pat, dan)] == [200, 200, 403]
    assert site.is_ready()

    site.command("sessions", "revoke", "--user", ADA)
    site.command("grants", "revoke", site.store.value("SELECT id FROM grants"))
    wait_for_status(ada, 401)
    wait_for_status(pat, 403)
    for stream in streams:
        stream.wait_until_closed()

    # The clock now steps to before the revocation, or to after it.
    step(0)
    site.restart()
    assert [each.fetch("/").status for each in (ada, pat, dan)] == [401, 403, 403]
