"""Follows docs/tutorial.md as its reader would, with a real Gitea and a real Prometheus.

A block after a paragraph that ends with "`NAME`:" is a file, and an `sh` block is typed into one shell. A `text` block
shows how the output of the block before it ends, and a `toml` block shows a part of doorward.toml.
"""

import contextlib
import os
import pwd
import re
import shutil
import signal
import ssl
import subprocess
import tempfile
import tomllib
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import urlencode, urljoin, urlsplit

import pytest
from harness.binary import DOORWARD
from harness.browser import Browser
from harness.client import PAGE as PAGE_HEADERS
from harness.client import Endpoint
from harness.ports import is_listening
from harness.waiting import until

PAGE = (Path(__file__).parents[2] / "docs/tutorial.md").read_text()
BLOCK = re.compile(r"(?:`([\w.-]+)`:\n\n)?^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)
PROGRAMS = ("gitea", "git", "prometheus", "curl", "jq")
PORTS = (3000, 8443, 9090)
APP, CONSOLE = "https://prometheus.localhost:8443", "https://auth.localhost:8443/.doorward/admin"
DEADLINE = 90

pytestmark = pytest.mark.skipif(not all(map(shutil.which, PROGRAMS)), reason=f"needs {', '.join(PROGRAMS)}")


def is_free(port):
    return not is_listening(port)


def normalise(output):
    """Masks the ids and times that differ at each run, and with them the widths of columns."""
    output = re.sub(r"\d{4}-\d\d-\d\dT[\d:.]+Z", "TIME", output)
    output = re.sub(r"^[a-z0-9]{12}\b", "ID", output, flags=re.MULTILINE)
    return re.sub(r"(?<=\S) +", " ", output).strip()


class Terminal:
    """One shell that stops at the first command that fails. Gitea refuses root, so root becomes `nobody`."""

    def __init__(self, home):
        # Copies, because `nobody` may be unable to enter the repository.
        (home / "bin").mkdir()
        shutil.copy(DOORWARD, home / "bin/doorward")
        shutil.copy(shutil.which("gitea"), home / "bin/gitea")
        account = pwd.getpwnam("nobody") if os.geteuid() == 0 else pwd.getpwuid(os.geteuid())
        os.chown(home, account.pw_uid, account.pw_gid)
        switch = {"user": account.pw_uid, "group": account.pw_gid, "extra_groups": []} if os.geteuid() == 0 else {}
        self.screen = home / "screen"
        with self.screen.open("w") as screen:
            self.shell = subprocess.Popen(
                ["bash", "-e"],
                cwd=home,
                env={"HOME": str(home), "USER": account.pw_name, "PATH": f"{home}/bin:{os.environ['PATH']}"},
                stdin=subprocess.PIPE,
                stdout=screen,
                stderr=screen,
                text=True,
                start_new_session=True,
                **switch,
            )

    def run(self, commands):
        start, prompt = len(self.screen.read_text()), "<prompt>"
        self.shell.stdin.write(f"{{\n{commands}\n}} </dev/null\necho '{prompt}'\n")
        self.shell.stdin.flush()
        until(
            lambda: self.shell.poll() is not None or prompt in self.screen.read_text()[start:], "the prompt", DEADLINE
        )
        output, found, _ = self.screen.read_text()[start:].partition(prompt)
        assert found, f"{commands}\n{output}"
        return output

    def close(self):
        """Ends the shell's own process group, which has whatever it left in the background."""
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.shell.pid, signal.SIGKILL)
        self.shell.communicate()


class Reader:
    def __init__(self, terminal):
        self.terminal = terminal
        self.unread = PAGE.split("\n## ")[1:]

    def follow(self, title):
        """Does what the next section's blocks say."""
        heading, _, section = self.unread.pop(0).partition("\n")
        assert heading.endswith(title)
        output = ""
        for name, language, text in BLOCK.findall(section):
            if name:
                self.terminal.run(f"cat > {name} <<'END_OF_FILE'\n{text}END_OF_FILE")
            elif language == "sh":
                output = self.terminal.run(text)
            elif language == "toml":
                assert tomllib.loads(text).items() <= tomllib.loads(self.terminal.run("cat doorward.toml")).items()
            else:
                assert normalise(output).endswith(normalise(text)), output


class Forms(HTMLParser):
    """Finds each button by its text, with its form's action and the fields that pressing it sends."""

    def __init__(self, html):
        super().__init__()
        self.buttons, self.action, self.fields, self.button = {}, "", {}, None
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        attributes = dict(attributes)
        field = {attributes["name"]: attributes.get("value") or ""} if "name" in attributes else {}
        if tag == "form":
            self.action, self.fields = attributes.get("action", ""), {}
        elif tag == "input" and attributes.get("type") != "checkbox":
            self.fields |= field
        elif tag == "button":
            self.button = field

    def handle_data(self, text):
        if self.button is not None and text.strip():
            self.buttons.setdefault(text.strip(), (self.action, self.fields | self.button))

    def handle_endtag(self, tag):
        if tag == "button":
            self.button = None


class Window(Browser):
    """A browser window with its own cookies, whose user has accepted the self-signed certificate."""

    max_steps = 20

    def __init__(self):
        unverified = ssl.create_default_context()
        unverified.check_hostname = False
        unverified.verify_mode = ssl.CERT_NONE
        super().__init__(Endpoint(8443, unverified))
        self.page_headers = {**PAGE_HEADERS, "Accept-Language": "en"}

    def press(self, page, button, **typed):
        """Presses a button on the page that the window shows."""
        action, fields = Forms(page.body.decode()).buttons[button]
        shown = self.trail[-1]
        self.page_headers["Origin"] = urljoin(shown, "/").rstrip("/")
        try:
            return self.navigate(urljoin(shown, action), form=urlencode(fields | typed))
        finally:
            del self.page_headers["Origin"]

    def sign_in_at_gitea(self, user):
        page = self.navigate(APP + "/")
        assert urlsplit(self.trail[-1]).port == 3000
        page = self.press(page, "Sign In", user_name=user, password="tutorial")
        return self.press(page, named("Authorize Application"))


def named(label):
    """Returns a label of a page, after making sure that the tutorial tells the reader to look for it."""
    assert f"**{label}**" in " ".join(PAGE.split())
    return label


def is_prometheus(page):
    return page.status == 200 and bool(re.search(r"<title>Prometheus", page.body.decode()))


def is_waiting(page):
    return page.status == 403 and f"<h1>{named('Approval pending')}</h1>" in page.body.decode()


@pytest.fixture
def reader():
    # The page's ports are fixed, and its commands must not reach someone else's server.
    assert all(map(is_free, PORTS)), f"the tutorial needs the ports {PORTS}"
    with tempfile.TemporaryDirectory() as home, contextlib.closing(Terminal(Path(home))) as terminal:
        yield Reader(terminal)


def test_the_tutorial_works_as_printed(reader):
    admin = Window()
    contractor = Window()
    reader.follow("What you need")
    reader.follow("Start the app")
    assert is_prometheus(admin.navigate("http://127.0.0.1:9090/"))

    reader.follow("Start the identity provider")
    reader.follow("Register doorward at the identity provider")
    reader.follow("Configure and start doorward")
    assert "did not object to the client's credentials" in reader.terminal.run("doorward doctor")

    reader.follow("Sign in as a user whom the rule lets in")
    assert is_prometheus(admin.sign_in_at_gitea("admin"))
    assert admin.request(f"{APP}/api/v1/query?query=up").json()["status"] == "success"

    reader.follow("Sign in as a user who must wait")
    page = contractor.sign_in_at_gitea("contractor")
    assert is_waiting(page)
    poll = urljoin(APP, page.find(r'data-poll="(.*?)"'))
    assert contractor.request(poll).json()["waiting"]

    reader.follow("Ask doorward why")

    reader.follow("Approve the request")
    queue = admin.navigate(CONSOLE)
    assert "contractor@partner.example" in queue.body.decode()
    assert f">{named('Grant for')}<" in queue.body.decode()
    term = re.search(rf'<option value="(\w+)">{named("8 hours")}<', queue.body.decode())[1]
    assert admin.press(queue, named("Approve"), **{"for": term}).status == 200
    # The waiting page's script polls, and reloads the page once the wait is over.
    until(lambda: not contractor.request(poll).json()["waiting"], "the approval")
    assert is_prometheus(contractor.navigate(APP + "/"))

    reader.follow("See what changed")

    reader.follow("Clean up")
    assert all(map(is_free, PORTS))
    reader.follow("Next steps")
    assert not reader.unread
