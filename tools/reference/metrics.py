"""The page of metrics, from their registration in the source.

A scrape would not do, because it leaves out each metric that has no value yet.
"""

import re

from .markdown import code, paragraph, sentence, table

SOURCE = "observe/metrics.rs"
INTRODUCTION = """
With `listen` set in [`[metrics]`](settings.md#metrics), each node serves these metrics at `/metrics` on that address,
in the OpenMetrics text format. The listener asks for no credentials. A metric with labels appears once it has a value.
[Monitor doorward](../how-to/monitor.md) has a scrape configuration and alerts.
"""
REGISTRATION = re.compile(r'\.register\(\s*"(\w+)",\s*"((?:[^"\\]|\\.)*)",\s*(.*?)\);', re.DOTALL)
# The source names these labels where it counts, not where it registers. `find_shape` checks their number.
COUNTED_LABELS = {
    "requests": ["route", "status"],
    "request_duration_seconds": ["route"],
    "decisions": ["route", "outcome", "policy", "rule"],
    "sign_ins": ["provider"],
}
LABELS = {
    "route": "The route's name. It is empty for doorward's own paths, and if no route matched.",
    "status": "The class of the response's status, such as `2xx`.",
    "outcome": "`approve`, `reject`, `require_approval`, `unavailable`, `public`, `sign_in` or `error`.",
    "policy": "The policy's name.",
    "rule": "The rule that decided. It is empty if no rule did, as when the policy's `otherwise` applies.",
    "provider": "The identity provider's name.",
    "host": "A host name that doorward serves.",
    "job": "`sources/NAME` for the sync of a directory source, or `resources/NAME` for the provisioning of a group.",
}


def find_shape(name: str, value: str, source: str) -> tuple[str, list[str]]:
    """Returns the type and the labels of the metric that is registered with the Rust expression `value`."""
    if gauges := re.match(r'\w*gauges\(\s*"(\w+)"', value):
        return "gauge", [gauges[1]]
    if constant := re.match(r"Const(Counter|Gauge)", value):
        return constant[1].lower(), []
    field = re.match(r"self\s*\.(\w+)", value)
    declared = field and re.search(rf"\b{field[1]}: (?:(Counter|Gauge)|\w+<(\d+)(?:, (\w+))?>),", source)
    if not declared:
        raise ValueError(f"cannot tell the type of the metric {name} from `{value}`")
    labels = COUNTED_LABELS.get(name, [])
    if len(labels) != int(declared[2] or 0):
        raise ValueError(f"COUNTED_LABELS does not match the labels of the metric {name}")
    return (declared[1] or declared[3] or "Counter").lower(), labels


def render(source: str) -> list[str]:
    registrations = REGISTRATION.findall(source)
    if not registrations or len(registrations) != source.count(".register("):
        raise ValueError(f"cannot read every registration in {SOURCE}")
    rows = []
    meanings: dict[str, str] = {}
    for name, literal, value in registrations:
        kind, labels = find_shape(name, value, source)
        meanings |= {code(label): LABELS[label] for label in labels}
        description = re.sub(r"\\\n\s*", "", literal).replace('\\"', '"')
        suffix = "_total" if kind == "counter" else ""
        rows.append([code(f"doorward_{name}{suffix}"), kind, ", ".join(map(code, labels)), sentence(description)])
    return [
        "# Metrics",
        paragraph(INTRODUCTION),
        table(["Metric", "Type", "Labels", "Description"], rows),
        "## Labels",
        "A label's value comes from your configuration or from doorward, never from a client.",
        table(["Label", "Value"], meanings.items()),
    ]
