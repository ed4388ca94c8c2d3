"""Defines the tables that run.py prints."""

from figures import Table

RATIO = ("ratio", "range of ratios")

PEERS = Table(
    "CPU time a request, beside proxies with no login. The ratio is doorward's to nginx's",
    *("case", "nginx µs", "haproxy µs", "doorward µs", *RATIO, "target"),
)
APACHE = Table("CPU time a 1 KiB request in Apache, signed in", "module", "nginx µs", "Apache µs", *RATIO)
GROWTH = Table("CPU time a 1 KiB request, beside doorward's own plain case", "case", "plain µs", "µs", *RATIO, "target")
MEMORY = Table("doorward's memory", "case", "resident MiB", "peak MiB", "growth", "target")
ALL = (PEERS, APACHE, GROWTH, MEMORY)
