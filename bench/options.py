"""Defines the command-line options that the benchmarks share."""

from argparse import ArgumentParser
from pathlib import Path

from harness.binary import ROOT


def parser(description: str | None) -> ArgumentParser:
    parser = parser_of_rounds(description, default=7, most=20)
    add_seconds(parser, default=4)
    return parser


def parser_of_rounds(description: str | None, default: int, most: int) -> ArgumentParser:
    parser = ArgumentParser(description=description)
    parser.add_argument("--doorward", type=lambda path: Path(path).resolve(), default=ROOT / "target/release/doorward")
    add_count(parser, "--rounds", default, most)
    return parser


def add_seconds(parser: ArgumentParser, default: float) -> None:
    def seconds(text: str) -> float:
        if not 0.1 <= float(text) <= 30:
            parser.error("--seconds must be from 0.1 to 30")
        return float(text)

    parser.add_argument("--seconds", type=seconds, default=default, metavar="0.1-30", help=f"default: {default}")


def add_count(parser: ArgumentParser, flag: str, default: int, most: int) -> None:
    def count(text: str) -> int:
        if not 1 <= int(text) <= most:
            parser.error(f"{flag} must be from 1 to {most}")
        return int(text)

    parser.add_argument(flag, type=count, default=default, metavar=f"1-{most}", help=f"default: {default}")
