"""Tests the limits on sign-ins, sessions, and what providers send."""

import base64
import zlib
from urllib.parse import urlencode

import pytest
from harness.client import FORM
from harness.waiting import DEADLINE, until
from limits import CAP, KIB, MIB, OIDC, SAML, SignIn, probes, reply, says, silence, tokens

pytest_plugins = "limits"

ACS = "/.doorward/saml/idp/acs"
MESSAGE = "SAML message"
METADATA_NODES = 14
# This is the first fault of `message()` that is found after it has been parsed.
PARSED = "Status"


def asks_to_start_again(answer):
    says(answer, 400, "This sign-in has expired")
    assert "/.doorward/login" in answer.json()["login_url"]


@probes("Sign-ins in progress", "pending_logins")
def test_sign_ins_under_way(capped):
    capped.serve(OIDC, pending_logins=3)
    oldest, *others = [SignIn(capped) for _ in range(4)]
    asks_to_start_again(oldest.finish())
    for other in others:
        other.succeed()
    # The user cannot be told why, since nothing is left of their sign-in.
    assert "`[limits] pending_logins`" in capped.log()


@probes("Time to finish a sign-in", "30 minutes")
def test_the_time_to_finish_a_sign_in(capped):
    capped.serve(OIDC)

    def begun(seconds_ago):
        sign_in = SignIn(capped)
        assert capped.in_store(f"UPDATE tickets SET expires_at = expires_at - {seconds_ago * 1000}")
        return sign_in

    begun(30 * 60 - 10).succeed()
    refused = begun(30 * 60).finish()
    asks_to_start_again(refused)
    says(refused, 400, "30 minutes")


@probes("Session cache, in MiB (estimated)", "session_cache_mib")
def test_sessions_past_the_cache_are_read_from_the_store(capped):
    capped.serve(OIDC, session_cache_mib=1)
    kept, witness = SignIn(capped, "kept").succeed(), SignIn(capped, "witness").succeed()
    # Nothing tells the server of this, so the witness is signed in for just as long as the cache holds them.
    assert capped.in_store("UPDATE sessions SET expires_at = 0 WHERE email = 'witness@example.com'") == 1
    SignIn(capped, "heavy", padding="a" * 100 * KIB).succeed()
    assert witness.is_signed_in()

    def crowds_out():
        for _ in range(11):
            SignIn(capped, "heavy", padding="a" * 100 * KIB).succeed()
        return not witness.is_signed_in()

    until(crowds_out, "the cache to drop a session")
    assert kept.is_signed_in()


@probes("Call to an identity provider", "1 MiB")
def test_the_size_of_a_providers_answer(capped):
    capped.serve(OIDC)
    capped.script["/token"] = [tokens(MIB), tokens(MIB + 1)]
    SignIn(capped).succeed()
    refused = SignIn(capped).finish()
    says(refused, 403, "Sign-in failed")
    assert f"limit of {MIB} bytes" in capped.cause(refused)


def of_size(capped, excess):
    return capped.metadata(sso="second").ljust(64 * MIB + excess)


def of_nodes(capped, excess):
    return capped.metadata("<!---->" * (2_000_000 - METADATA_NODES + excess), sso="second")


@probes("SAML metadata", "64 MiB", "2,000,000")
@pytest.mark.parametrize(("document", "limit"), [(of_size, f"{64 * MIB} bytes"), (of_nodes, "2000000 XML nodes")])
def test_metadata_past_a_limit_leaves_the_last_good_copy(capped, document, limit):
    capped.script["/metadata"] = [reply(capped.metadata()), reply(document(capped, 1))]
    capped.serve(SAML)
    assert capped.logged(f"limit of {limit}")
    assert capped.sign_in_page() == "/first"
    assert capped.serves()

    # A refusal builds no tree. That of 2,000,000 nodes does not fit under the usual cap.
    capped.kill()
    capped.cap = 4 * CAP
    capped.script["/metadata"] = [reply(document(capped, 0)), silence]
    capped.restart()
    until(lambda: capped.sign_in_page() == "/second", "the copy that is at the limit", DEADLINE)


@pytest.fixture
def saml(capped):
    capped.script["/metadata"] = [reply(capped.metadata()), silence]
    capped.serve(SAML)
    return capped


def message(content="", root="Response"):
    """The message has three nodes and one namespace, beside the content."""
    return f'<{root} xmlns="urn:oasis:names:tc:SAML:2.0:protocol" Version="2.0">{content}</{root}>'.encode()


def form(xml, field="SAMLResponse"):
    return urlencode({field: base64.b64encode(xml)})


def fault(saml, posted):
    answer = saml.fetch("POST", ACS, FORM, posted)
    says(answer, 403, "Sign-in failed")
    return saml.cause(answer)


@probes(MESSAGE, "2 MiB", "1 MiB", "50,000")
def test_a_posted_message(saml):
    start = f"{form(message())}&padding="
    assert PARSED in fault(saml, start.ljust(2 * MIB, "a"))
    says(saml.fetch("POST", ACS, FORM, start.ljust(2 * MIB + 1, "a")), 413, "2048 KiB")
    assert PARSED in fault(saml, form(message().ljust(MIB)))
    assert "limit of 1 MiB" in fault(saml, form(message().ljust(MIB + 1)))
    assert PARSED in fault(saml, form(message("<a/>" * (50_000 - 3))))
    assert "limit of 50000 XML nodes" in fault(saml, form(message("<a/>" * (50_001 - 3))))


@probes(MESSAGE, "1 MiB", "50,000")
def test_a_deflated_message(saml):
    def fault(content="", size=0):
        deflated = zlib.compress(message(content, "LogoutRequest").ljust(size), wbits=-15)
        answer = saml.fetch("GET", f"/.doorward/saml/idp/slo?{form(deflated, 'SAMLRequest')}")
        says(answer, 400, "Sign-out failed")
        return saml.cause(answer)

    usual = fault().partition("cause=")[2]
    assert "limit" not in usual
    assert fault(size=MIB).endswith(usual)
    assert "limit of 1 MiB" in fault(size=MIB + 1)
    assert "limit of 1 MiB" in fault(size=10 * MIB)
    assert fault("<a/>" * (50_000 - 3)).endswith(usual)
    assert "limit of 50000 XML nodes" in fault("<a/>" * (50_001 - 3))


def levels(count, _):
    return "<a>" * (count - 1) + "</a>" * (count - 1)


def attributes(count, _):
    return "<a {}/>".format(" ".join(f'a{number}=""' for number in range(count)))


def namespaces(count, in_scope):
    return "<a {}/>".format(" ".join(f'xmlns:n{number}="urn:{number}"' for number in range(count - in_scope)))


@probes("Structure of any SAML document", "32 levels", "128 attributes", "128 namespaces")
@pytest.mark.parametrize(("content", "most"), [(levels, 32), (attributes, 128), (namespaces, 128)])
def test_the_shape_of_a_document(saml, content, most):
    named = f"limit of {most} {content.__name__}"
    assert PARSED in fault(saml, form(message(content(most, 1))))
    assert named in fault(saml, form(message(content(most + 1, 1))))
    file = saml.folder / "metadata.xml"
    file.write_bytes(saml.metadata(content(most, 2)))
    assert saml.command("inspect", "saml-metadata", file)["entity_id"]
    file.write_bytes(saml.metadata(content(most + 1, 2)))
    assert named in saml.refusal("inspect", "saml-metadata", file)
