"""The flags of `sak demo`."""

from argparse import ArgumentParser

SUMMARY = "See it work, with no broker."


def add_flags(parser: ArgumentParser) -> None:
    parser.add_argument("--report", metavar="FILE", help="also write the fault's HTML report")
