"""Flags of the commands that show snapshots."""

from argparse import ArgumentParser

from pipeline.cli import flag_types as types


def add_display(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("output").add_mutually_exclusive_group().add_argument
    add("--json", action="store_true", help="snapshots as JSON Lines in place of the table")
    add("--csv", action="store_true", help="a CSV row for each link in place of the table")
    parser.add_argument(
        "--top", type=types.whole(1), metavar="N", help="links in the table (default: what fits)"
    )
