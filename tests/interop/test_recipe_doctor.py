"""`doorward doctor` sends forged identity headers through a real front proxy."""

import re
from contextlib import ExitStack

import pytest
from fronts import PROXIES, Front
from harness.browser import Browser
from harness.commands import execute
from harness.mocks import App, MockServer
from harness.ports import free_port

WILDCARD = '\n[routes.any]\nhost = "*.apps.localhost"\npolicy = "staff-and-partners"\n'


class EchoingApp(App):
    def do_GET(self):
        self.answer(self.headers.items())


@pytest.fixture(params=PROXIES)
def front(request, tmp_path):
    with ExitStack() as stack:
        front = Front(request.param, tmp_path, stack)
        front.reconfigure({'policy = "staff-and-partners"': 'policy = "staff-and-partners"\npreset = "gitea"'})
        yield front


def doctor(front, port=None):
    """Returns the exit status, and the lines that are not `ok`, in lower case."""
    flags = ["--front", f"127.0.0.1:{port or front.port}", "--front-ca", front.folder / "ca.pem"]
    done = execute(*front.doorward.argv("doctor", *flags), statuses=(0, 1))
    return done.returncode, "\n".join(re.findall(r"^ +((?:warning|error) .*)", done.stdout.lower(), re.MULTILINE))


def without_the_user_header(recipe):
    return "".join(line for line in recipe.splitlines(keepends=True) if "x-webauth-user" not in line.lower())


def without_the_probe(recipe):
    """Makes it like a front that was written by hand, which sends the probe to the app."""
    assert "/.doorward-doctor" in recipe
    return recipe.replace("/.doorward-doctor", "/unused")


def test_a_recipe_passes_and_the_app_is_not_asked(front):
    front.reconfigure(more=WILDCARD)
    front.launch(front.recipe({"*.apps.localhost": front.app.url}))
    status, complaints = doctor(front)
    assert (status, "front" in complaints) == (0, False), complaints
    assert not front.app.seen


def test_a_header_that_was_taken_out_is_named(front):
    front.launch(without_the_user_header(front.recipe()))
    assert Browser(front).reach("/status", {"X-WEBAUTH-USER": "alice"}).headers["X-WEBAUTH-USER"] == "alice"
    status, complaints = doctor(front)
    assert status == 1
    assert "x-webauth-user" in complaints and "doorward recipe" in complaints
    assert "x-webauth-email" not in complaints


def test_a_recipe_that_is_older_than_a_header_fails(front):
    recipe = front.recipe()
    front.reconfigure({'preset = "gitea"': 'headers.X-Department = { claim = "department" }'})
    front.launch(recipe)
    status, complaints = doctor(front)
    assert (status, "x-department" in complaints) == (1, True), complaints


def test_a_handmade_front_fails_if_the_app_shows_a_forged_header(front):
    front.app = front.stack.enter_context(MockServer(EchoingApp))
    front.launch(without_the_probe(without_the_user_header(front.recipe())))
    status, complaints = doctor(front)
    assert (status, "x-webauth-user" in complaints) == (1, True), complaints


def test_a_handmade_front_is_a_warning_if_the_app_shows_nothing(front):
    front.launch(without_the_probe(front.recipe()))
    status, complaints = doctor(front)
    assert (status, "front" in complaints) == (0, True), complaints
    assert front.app.seen


@pytest.mark.parametrize("front", ["nginx"], indirect=True)
def test_a_front_that_cannot_be_reached_is_a_warning(front):
    front.start_doorward()
    status, complaints = doctor(front, free_port())
    assert (status, "front" in complaints) == (0, True), complaints


def test_the_probe_lets_no_visitor_reach_the_app(front):
    front.launch(without_the_probe(front.recipe()))
    for query in ("", "?ticket=", "?ticket=guessed"):
        answer = Browser(front).fetch(f"/.doorward-doctor{query}")
        # nginx fetches the page for a refusal from doorward, which takes that for the probe's last step.
        assert answer.status in (401, 403, 404) or answer.body == b"These forged headers reached doorward:\n"
    assert not front.app.seen
    assert Browser(front).fetch("/status").status == 200
