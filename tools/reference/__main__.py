"""Writes the generated pages of docs/reference, from a doorward binary and the source that it was built from."""

import argparse
import os
from pathlib import Path

from . import api, commands, events, metrics, settings
from .binary import Binary

ROOT = Path(__file__).resolve().parents[2]
NOTICE = "<!-- Generated from {}. Do not edit. To regenerate: cargo build && python3 -m tools.reference -->"


def build_pages(binary: Binary, source: Path) -> dict[str, tuple[str, list[str]]]:
    """Returns, for each file name, where its content comes from and its blocks of Markdown."""
    return {
        "settings.md": ("`doorward schema`", settings.render(binary.read_schema())),
        "commands.md": ("each command's help", commands.render(binary)),
        "api.md": ("the OpenAPI document", api.render(binary.read_openapi())),
        "metrics.md": (f"src/{metrics.SOURCE}", metrics.render((source / metrics.SOURCE).read_text())),
        "events.md": (f"src/{events.SOURCE}", events.render((source / events.SOURCE).read_text())),
    }


def main() -> None:
    parser = argparse.ArgumentParser(prog="python3 -m tools.reference", description=__doc__)
    parser.add_argument(
        "--doorward",
        type=Path,
        default=Path(os.environ.get("DOORWARD", ROOT / "target/debug/doorward")),
        help="the binary (default: $DOORWARD, or else the debug build)",
    )
    parser.add_argument("--source", type=Path, default=ROOT / "src", help="the source folder (default: src)")
    parser.add_argument("--output", type=Path, default=ROOT / "docs/reference", help="(default: docs/reference)")
    options = parser.parse_args()
    for name, (origin, blocks) in build_pages(Binary(options.doorward.resolve()), options.source).items():
        (options.output / name).write_text("\n\n".join([NOTICE.format(origin), *filter(None, blocks)]) + "\n")


if __name__ == "__main__":
    main()
