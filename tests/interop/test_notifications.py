"""Tests notifications, as aiosmtpd, the Standard Webhooks library and a mock of Slack receive them."""

import base64
import os
import sqlite3
import time
from contextlib import closing
from html import unescape

import pytest
from harness.deployment import OWNER, Deployment, person
from harness.waiting import until
from mail_server import PASSWORD, USERNAME, MailServer
from standardwebhooks import Webhook, WebhookVerificationError

PAT, LEA = "pat@partner.example", "lea@example.com"
RETRYING = "a notification was not sent"
MARKUP = "<!channel> <https://other.example|here> <b>&amp;</b> *Zoë* 試験 😀"


@pytest.fixture
def smtp(certificates):
    with closing(MailServer(certificates)) as server:
        yield server


@pytest.fixture
def site(tmp_path, smtp):
    """It takes `smtp` so as to end before it."""
    with closing(Deployment(tmp_path)) as deployment:
        yield deployment


def by_mail(smtp, security="none", ca=None, signs_in=False):
    return f"""
[notify.email]
host = "127.0.0.1"
port = {smtp.port}
security = "{security}"
from = "Doorward <doorward@example.com>"
{f'ca = "{smtp.certificates / ca}.pem"' if ca else ""}
{f'username = "{USERNAME}"' if signs_in else ""}
{f'password = "{PASSWORD}"' if signs_in else ""}
"""


def by_slack(site):
    return f'[notify.slack]\nurl = "{site.peer.url}/services/private-part"\n'


def by_webhook(site, secret):
    return f'[notify.webhook]\nurl = "{site.peer.url}/hook"\nsecret = "{secret}"\n'


def new_secret():
    return f"whsec_{base64.b64encode(os.urandom(32)).decode()}"


def in_store(site, statement, *values):
    [path] = (site.folder / "data").glob("*.db")
    with closing(sqlite3.connect(path)) as store, store:
        return store.execute(statement, values).fetchall()


def settle(site):
    """After this nothing more will be sent, so what has not arrived counts too."""
    until(lambda: not in_store(site, "SELECT id FROM outbox"), "an empty outbox")


def failures(site):
    return [entry for entry in site.api("GET", "/audit").json()["items"] if "notification" in entry["event"]]


@pytest.mark.parametrize("security", ["none", "starttls", "tls"])
def test_mail_arrives(site, smtp, security):
    is_secure = security != "none"
    smtp.start(security, password=PASSWORD if is_secure else None)
    site.start(by_mail(smtp, security, "ca" if is_secure else None, signs_in=is_secure))
    request = site.ask(PAT, name="Pat Partner")
    [mail] = smtp.mails_to(OWNER)
    assert (mail["From"], mail["To"]) == ("Doorward <doorward@example.com>", OWNER)
    assert mail["Subject"] == f"Access to app.localhost:{site.port} requested by {PAT} (Pat Partner)"
    assert mail["Date"].datetime
    assert "> For the audit." in mail.get_content()
    assert f"{site.origin()}/.doorward/admin/requests/{request}" in mail.get_content()
    assert [encrypted for _, _, encrypted in smtp.envelopes] == [is_secure]
    assert smtp.logins == ([(USERNAME, PASSWORD, True)] if is_secure else [])


def test_mail_that_is_encoded_says_that_it_is_mime(site, smtp):
    smtp.start()
    site.start(by_mail(smtp))
    site.ask(PAT, "Zoë asked me to.")
    [mail] = smtp.mails_to(OWNER)
    assert "Zoë asked me to." in mail.get_content()
    assert mail["MIME-Version"] == "1.0"


@pytest.mark.parametrize(
    ("wanted", "offered", "ca", "certificate", "cause"),
    [
        ("starttls", "starttls", "other-ca", "mail", "certificate"),
        ("starttls", "starttls", None, "mail", "certificate"),
        ("starttls", "starttls", "ca", "elsewhere", "certificate"),
        ("tls", "tls", "other-ca", "mail", "certificate"),
        ("starttls", "none", "ca", "mail", "STARTTLS"),
    ],
    ids=["another authority", "the system's authorities", "another name", "implicit TLS", "no STARTTLS"],
)
def test_an_untrusted_server_gets_no_mail_and_no_password(site, smtp, wanted, offered, ca, certificate, cause):
    smtp.start(offered, certificate, PASSWORD)
    site.start(by_mail(smtp, wanted, ca, signs_in=True))
    site.ask(PAT)
    until(lambda: RETRYING in site.log(), "a failed attempt")
    assert cause in site.log().partition(RETRYING)[2]
    assert (smtp.envelopes, smtp.logins) == ([], [])
    assert PASSWORD not in site.log()


def test_mail_waits_until_the_password_is_accepted(site, smtp):
    smtp.start("starttls", password="another")
    site.start(by_mail(smtp, "starttls", "ca", signs_in=True))
    site.ask(PAT)
    until(lambda: RETRYING in site.log(), "a failed attempt")
    smtp.password = PASSWORD
    smtp.mails_to(OWNER)
    assert PASSWORD not in site.log()


def test_approvers_get_mail_and_others_do_not(site, smtp):
    smtp.start()
    site.start(by_mail(smtp), approval='notify = ["desk@example.com"]')
    site.admit(LEA, groups=["leads"])
    site.admit("leo@example.com", groups=["staff", "leads"])
    site.admit("sam@example.com", groups=["staff"])
    # The requester is a lead too, but cannot approve their own request.
    request = site.ask(PAT, groups=["leads"])
    settle(site)
    assert smtp.recipients() == ["desk@example.com", LEA, "leo@example.com"]

    link = smtp.mails_to(LEA)[0].get_content().split()[-1]
    assert site.fetch("GET", link.removeprefix(site.origin()), person(LEA, groups=["leads"])).status == 200
    assert [each["id"] for each in site.api("GET", "/requests?state=pending").json()["items"]] == [request]


@pytest.mark.parametrize(("verdict", "word"), [("approve", "approved"), ("reject", "declined")])
def test_the_requester_gets_the_result_with_the_note(site, smtp, verdict, word):
    smtp.start()
    site.start(by_mail(smtp))
    site.decide(site.ask(PAT), verdict, note="Ask Zoë.\nShe knows.")
    settle(site)
    [mail] = smtp.mails_to(PAT)
    assert word in mail["Subject"]
    assert {"> Ask Zoë.", "> She knows."} <= set(mail.get_content().splitlines())
    assert site.origin("app") in mail.get_content()


def test_a_server_that_is_down_loses_none_and_holds_up_no_other_channel(site, smtp):
    site.start(by_mail(smtp) + by_slack(site))
    site.ask(PAT)
    site.peer.received(1)
    until(lambda: RETRYING in site.log(), "a failed attempt")
    smtp.start()
    settle(site)
    assert smtp.recipients() == [OWNER]


def test_a_kill_between_attempts_loses_none(site, smtp):
    site.start(by_mail(smtp))
    site.ask(PAT)
    postponed = "SELECT id FROM outbox WHERE channel = 'email' AND attempts > 0 AND due_at BETWEEN ? AND ?"
    until(lambda: in_store(site, postponed, time.time() * 1000 + 500, time.time() * 1000 + 30_000), "a pause")
    site.kill()
    smtp.start()
    site.restart()
    settle(site)
    assert smtp.recipients() == [OWNER]


def test_a_kill_during_an_attempt_repeats_it_with_the_same_id(site, smtp):
    smtp.stalls = True
    smtp.start()
    site.start(by_mail(smtp))
    site.ask(PAT)
    smtp.mails_to(OWNER)
    site.kill()
    smtp.stalls = False
    # Stands in for the minute for which the dead process still holds the letter.
    in_store(site, "UPDATE outbox SET due_at = due_at - 60000")
    site.restart()
    first, second = smtp.mails_to(OWNER, 2)
    assert first["Message-ID"] == second["Message-ID"] is not None


def test_only_an_unknown_mailbox_is_given_up(site, smtp):
    smtp.refusals = {"gone@example.com": ["550 5.1.1 No such user"], OWNER: ["450 4.2.0 Greylisted"]}
    smtp.start()
    site.start(by_mail(smtp), approval='notify = ["gone@example.com"]')
    site.ask(PAT)
    settle(site)
    assert smtp.recipients() == [OWNER]
    [entry] = failures(site)
    assert "gone@example.com" in entry["detail"]


@pytest.mark.parametrize(
    "name",
    ["Pat\r\nBcc: other@example.com\r\n\r\nBody", MARKUP, "=?utf-8?q?Chief=0D=0Aof_staff?="],
    ids=["line ends", "markup", "encoded word"],
)
def test_names_and_reasons_stay_text(site, smtp, name):
    smtp.start()
    site.start(by_mail(smtp) + by_slack(site))
    lines = [MARKUP, ".", "Bcc: other@example.com"]
    request = site.ask(PAT, "\r\n".join(lines), name=name)
    settle(site)
    first_line = name.splitlines()[0]

    [(recipients, content, _)] = smtp.envelopes
    [mail] = smtp.mails_to(OWNER)
    assert (recipients, mail["Bcc"], mail.defects, mail.get_content_type()) == ([OWNER], None, [], "text/plain")
    assert content.isascii()
    assert len(mail["Subject"].splitlines()) == 1
    assert f"{PAT} ({first_line}".replace("=?", "= ?") in mail["Subject"]
    assert [line for line in mail.get_content().splitlines() if line.startswith(">")] == [f"> {line}" for line in lines]

    [post] = site.peer.posts
    assert post.headers["Content-Type"] == "application/json"
    payload = post.json()
    headline, reason, link = (block["text"] for block in payload["blocks"])
    assert (payload["mrkdwn"], headline["type"], reason["type"]) == (False, "plain_text", "plain_text")
    for text in (payload["text"], headline["text"]):
        assert not set(text) & set("<>\r\n")
        assert first_line in unescape(text)
    assert not set(reason["text"]) & set("<>")
    assert unescape(reason["text"]).splitlines() == lines
    assert link["text"] == f"<{site.origin()}/.doorward/admin/requests/{request}|Review the request>"


def test_slack_s_limit_holds_after_escaping_and_its_refusal_is_final(site):
    site.peer.statuses = [404]
    site.start(by_slack(site))
    site.ask(PAT, "&" * 500, name="&" * 1000)
    settle(site)
    [post] = site.peer.posts
    assert all(1 <= len(block["text"]["text"]) <= 3000 for block in post.json()["blocks"])
    assert len(failures(site)) == 1
    assert "private-part" not in site.log() + str(failures(site))


@pytest.mark.parametrize("tables", [by_slack, lambda site: by_webhook(site, new_secret())], ids=["Slack", "webhook"])
def test_a_rate_limit_loses_none(site, tables):
    site.peer.statuses = [429]
    site.start(tables(site))
    site.ask(PAT)
    settle(site)
    assert [post.status for post in site.peer.posts] == [429, 200]


def test_the_webhook_verifies_with_its_secret_only(site):
    secret = new_secret()
    site.start(by_webhook(site, secret))
    request = site.ask(PAT, MARKUP)
    site.peer.received(1)
    site.decide(request, "approve", note="Welcome.")
    posts = site.peer.received(2)
    created, approved = (Webhook(secret).verify(post.body, dict(post.headers)) for post in posts)
    assert (created["type"], created["data"]["id"], created["data"]["reason"]) == ("request.created", request, MARKUP)
    assert (approved["type"], approved["data"]["note"]) == ("request.approved", "Welcome.")
    assert posts[0].headers["webhook-id"] != posts[1].headers["webhook-id"]
    for key, body in ((new_secret(), posts[0].body), (secret, posts[1].body)):
        with pytest.raises(WebhookVerificationError):
            Webhook(key).verify(body, dict(posts[0].headers))


@pytest.mark.parametrize("status", [500, 302])
def test_the_webhook_is_retried_with_the_same_id(site, status):
    secret, site.peer.statuses = new_secret(), [status]
    site.start(by_webhook(site, secret))
    site.ask(PAT)
    settle(site)
    first, second = site.peer.posts
    assert first.headers["webhook-id"] == second.headers["webhook-id"]
    assert int(first.headers["webhook-timestamp"]) < int(second.headers["webhook-timestamp"])
    assert Webhook(secret).verify(second.body, dict(second.headers)) == first.json()


def test_a_retried_event_says_what_it_said_before_the_decision(site):
    site.peer.statuses = [500]
    site.start(by_webhook(site, new_secret()))
    request = site.ask(PAT)
    site.peer.received(1)
    site.decide(request, "approve", note="Welcome.")
    settle(site)
    first, second = (post.json() for post in site.peer.posts if post.json()["type"] == "request.created")
    assert first == second
