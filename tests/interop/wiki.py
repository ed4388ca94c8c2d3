"""Runs a doorward with a directory, and a wiki whose policy each test writes."""

import re

from harness.deployment import person

from directory import Directory

OPEN_TO_ALL = '[policies.wiki]\nrules = []\notherwise = "approve"\n'


def all_but(condition):
    return f'[policies.wiki]\nrules = [{{ action = "reject", all = [{condition}] }}]\notherwise = "approve"\n'


def only(condition):
    return f'[policies.wiki]\nrules = [{{ action = "approve", all = [{condition}] }}]\notherwise = "reject"\n'


def ruleset(name, condition):
    return f"[rulesets.{name}]\nrules = [{{ all = [{condition}] }}]\n"


def email(name):
    return name if "@" in name else f"{name}@example.com"


class Wiki(Directory):
    """It has one source. A user is named by their address, or by its local part at example.com."""

    def with_route(self, tables):
        return f'[routes.wiki]\nhost = "wiki.localhost"\nupstream = "{self.peer.url}"\npolicy = "wiki"\n{tables}'

    def configure(self, tables):
        super().configure(self.with_route(tables))

    def serve(self, tables):
        """Syncs, and then starts the server. Gives the sync's notes."""
        self.configure(tables)
        notes = self.sync_notes()
        self.start(self.with_route(tables))
        return notes

    def sync_notes(self, *flags):
        synced = self.command("directory", "sync", *flags)
        return "\n".join([*synced["sources"][0]["notes"], *synced["notes"]])

    def resync(self, *flags):
        """Syncs and restarts, since a test that expects no change has nothing to wait for. Gives the sync's notes."""
        notes = self.sync_notes(*flags)
        self.restart()
        return notes

    def held_sync(self, value, *flags):
        """Expects a sync to be held over this value, and gives the code that confirms it."""
        complaint = self.refusal("directory", "sync", *flags)
        assert value.lower() in complaint.lower()
        [status] = self.command("directory", "status")
        assert status["state"] == "held"
        self.restart()
        return re.search(r"--confirm (\w+)", complaint)[1]

    def is_admitted(self, name, host="wiki"):
        """Each address is an account of its own at the provider."""
        status = self.fetch("GET", "/", person(email(name), sub=email(name)), host=host).status
        assert status in (200, 403)
        return status == 200

    def admitted(self, *names):
        return [name for name in names if self.is_admitted(name)]

    def identity(self, name):
        identities = self.api("GET", "/directory/identities").json()["items"]
        [identity] = [identity for identity in identities if identity["email"] == email(name)]
        return identity

    def profile_values(self, name, field):
        values = self.identity(name)["profile"].get(field, [])
        return sorted(values if isinstance(values, list) else [values])
