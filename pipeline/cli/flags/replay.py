"""The flags of `sak replay`."""

from argparse import ArgumentParser

from pipeline.cli.flags.display import add_display
from pipeline.cli.flags.durations import add_duration
from pipeline.cli.flags.estimation import add_estimation
from pipeline.cli.flags.outlets import add_http, add_notifiers
from pipeline.cli.flags.reading import add_reading

SUMMARY = "Estimate from logs or a live pipe, with no broker."


def add_flags(parser: ArgumentParser) -> None:
    add_display(parser)
    add_duration(parser.add_argument, "--every", "a snapshot this often, in log time")
    parser.add_argument("--alerts", metavar="FILE", help="write alerts as JSON Lines")
    parser.add_argument("--report", metavar="FILE", help="write a self-contained HTML report")
    parser.add_argument("--follow", action="store_true", help="keep reading as the input grows")
    add_http(parser)
    add_notifiers(parser)
    add_estimation(parser)
    add_reading(parser)
