"""Tests the fixed timeouts, in real time. They all run at once, behind the other tests of the session."""

from harness.deployment import OWNER, person
from harness.waiting import DEADLINE, until
from limits import (
    OIDC,
    OKTA,
    OKTA_USERS,
    SAML,
    SignIn,
    exchange,
    in_background,
    lasting,
    okta_users,
    padded,
    probes,
    reply,
    says,
    silence,
    tokens,
)

pytest_plugins = "limits"

PROVIDER = "Call to an identity provider"
REMOTE = "Call to a source or a resource"


@probes(PROVIDER, "8 s")
@in_background
def test_a_provider_that_does_not_answer(capped):
    capped.serve(OIDC)
    capped.script["/token"] = [silence]
    sign_in = SignIn(capped)
    with lasting(8):
        refused = sign_in.finish()
    says(refused, 503)
    assert "no answer within 8s" in capped.cause(refused)
    SignIn(capped).succeed()


@probes(PROVIDER, "45 s")
@in_background
def test_a_refresh_that_is_not_answered(capped):
    capped.serve(f'{OIDC}[session]\nrecheck = "1s"\n')
    script = capped.script["/token"] = [tokens(refresh_token="for-the-mock"), silence, reply(b"", 503)]
    with lasting(45):
        session = SignIn(capped).succeed()
        until(lambda: session.is_signed_in() and len(script) < 2, "the refresh", DEADLINE)
        assert "a recheck failed" in capped.logged("no answer within 45s", seconds=45 + DEADLINE)
    assert session.is_signed_in()


@probes("SAML metadata", "60 s")
@in_background
def test_metadata_that_does_not_come_leaves_the_last_good_copy(capped):
    capped.script["/metadata"] = [reply(capped.metadata()), silence]
    with lasting(60):
        capped.serve(SAML)
        assert "provider not ready" in capped.logged("no answer within 60s", seconds=60 + DEADLINE)
    assert capped.sign_in_page() == "/first"


@probes("Receiving a form sent to doorward", "30 s")
@in_background
def test_a_form_that_stalls(capped):
    capped.serve()
    head = (
        "POST /.doorward/request?route=app HTTP/1.1\r\nHost: app.localhost\r\nContent-Length: 99\r\n"
        f"Origin: {capped.origin('app')}\r\nX-Assertion: {person(OWNER)['X-Assertion']}\r\n\r\n"
    )
    with lasting(30):
        refused = exchange(capped.line("app.localhost", 30 + DEADLINE), f"{head}reason=".encode())
    says(refused, 400, "30s")


@probes(REMOTE, "30 s")
@in_background
def test_a_call_that_is_not_answered_is_tried_again(capped):
    capped.configure(OKTA)
    capped.script[OKTA_USERS] = [silence, reply(padded(okta_users(2), 0))]
    with lasting(30):
        [source] = capped.command("directory", "sync", seconds=30 + DEADLINE)["sources"]
    assert source["added"] == 2


@probes(REMOTE, "30 s")
@in_background
def test_a_run_fails_when_its_last_try_is_not_answered(capped):
    capped.configure(OKTA)
    # Four silences would take two minutes.
    capped.script[OKTA_USERS] = [*[reply(b"", 503)] * 3, silence]
    with lasting(30):
        assert "no answer within 30s" in capped.refusal("directory", "sync", seconds=35 + DEADLINE)
