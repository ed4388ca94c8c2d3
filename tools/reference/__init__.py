"""Generates the manual's reference pages from doorward itself. Run `python3 -m tools.reference --help`."""
