"""Reloads fifty times under load."""

import json
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from random import Random

from faults import ADA, DAN, POLICY, Stream, eventually
from limits import OIDC

pytest_plugins = "faults"

RELOADS = 50
# Were a remembered decision applied to whichever route has taken its route's place, one of these would show it.
ROUTES = {
    "wiki": ("/", 'policy = "wiki"', {ADA: 200, DAN: 403}),
    "open": ("/open", "public = true", {ADA: 200, DAN: 200}),
    "vault": ("/vault", 'policy = "nobody"', {ADA: 403, DAN: 403}),
    "notes": ("/notes", 'policy = "wiki"', {ADA: 200, DAN: 403}),
}


def tables(edition):
    """Every route has another place than in the edition before."""
    names = list(ROUTES)[edition % len(ROUTES) :] + list(ROUTES)[: edition % len(ROUTES)]
    routes = "".join(
        f'[routes.{name}]\nhost = "wiki.localhost"\npath = "{ROUTES[name][0]}"\nupstream = "{{app}}"\n'
        f'{ROUTES[name][1]}\nheaders = {{ X-Route = "{name}", X-Edition = "{edition}" }}\n'
        for name in names
    )
    return f'{OIDC}{POLICY}[policies.nobody]\notherwise = "reject"\n{routes}'


class Client:
    """Sends one request after another, and repeats none."""

    def __init__(self, site, email, browser, keeps_alive):
        self.site, self.email, self.cookies, self.keeps_alive = site, email, browser.cookies(), keeps_alive
        self.edition = 0

    def run(self, done):
        random = Random(f"{self.email} {self.keeps_alive}")
        with self.site.connect("wiki.localhost") as kept:
            kept.auto_open = False
            while not done.is_set():
                for name in random.sample(list(ROUTES), len(ROUTES)):
                    with nullcontext(kept) if self.keeps_alive else self.site.connect("wiki.localhost") as connection:
                        self.ask(connection, name)

    def ask(self, connection, name):
        path, _, statuses = ROUTES[name]
        connection.request("GET", path, headers=self.cookies)
        answer = connection.getresponse()
        body = answer.read()
        assert answer.status == statuses[self.email], f"{self.email} at {path}: {body}"
        if answer.status == 200:
            sent = json.loads(body)
            assert (sent["x-route"], sent.get("x-forwarded-email")) == (name, None if name == "open" else self.email)
            assert int(sent["x-edition"]) >= self.edition
            self.edition = int(sent["x-edition"])


def test_fifty_reloads_fail_no_request_and_end_no_stream(site):
    site.serve(tables(0))
    browsers = {ADA: site.signed_in(ADA), DAN: site.signed_in(DAN, 403)}
    socket, events = Stream(browsers[ADA]), Stream(browsers[ADA], "/events")
    clients = [Client(site, *who, keeps_alive) for who in browsers.items() for keeps_alive in (True, False)]
    done = threading.Event()

    def is_seen_by_all(edition):
        for run in runs:
            assert not run.done(), run.result()
        return all(client.edition == edition for client in clients)

    with ThreadPoolExecutor(len(clients)) as pool:
        runs = [pool.submit(client.run, done) for client in clients]
        try:
            for edition in range(1, RELOADS + 1):
                site.configure(tables(edition))
                site.process.send_signal(signal.SIGHUP)
                eventually(lambda edition=edition: is_seen_by_all(edition), f"reload {edition} to be in force")
                assert socket.flows()
                assert events.flows()
        finally:
            done.set()
    for run in runs:
        run.result()
    assert site.log().count("reloaded the configuration") == RELOADS
    assert "closed a stream" not in site.log()
    assert site.reached_by() == {ADA, None}
