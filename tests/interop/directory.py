"""Drives a doorward that has a directory with one source and one resource."""

from harness.deployment import Deployment

SELLERS = """
[sources.hr]
type = "file"
path = "people.csv"
dimensions = ["division"]

[rulesets.sellers]
rules = [{ all = [{ attribute = "division/sales" }] }]
"""


class Directory(Deployment):
    def sync(self):
        """Syncs, and returns the counts of the only source that are not zero."""
        [report] = self.command("directory", "sync")["sources"]
        return {key: report[key] for key in ("added", "changed", "deactivated", "removed", "active") if report[key]}

    def members(self, ruleset):
        return sorted(member["email"] for member in self.command("rulesets", "members", ruleset))

    def employ(self, sales, others=()):
        """Syncs the source of `SELLERS` with these numbers. Support is never empty, so a move there is no rename."""
        rows = [f"{n},{address(n)},Sales\n" for n in sales] + [f"{n},{address(n)},Support\n" for n in others]
        (self.folder / "people.csv").write_text("id,email,division\nhead,head@example.com,Support\n" + "".join(rows))
        self.sync()

    def resource(self, *words):
        """Returns the plan of the only resource, with each member as their address."""
        [plan] = self.command("resources", *words)
        return plan | {key: sorted(member["email"] for member in plan[key]) for key in ("add", "remove")}

    def audited(self, event):
        return self.command("audit", "--event", event)


def address(number):
    return f"seller{number}@example.com"


def addresses(*numbers):
    return sorted(map(address, numbers))
