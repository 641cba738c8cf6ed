"""The flags of `sak serve`."""

from argparse import ArgumentParser

from pipeline.cli.flags.estimation import add_estimation
from pipeline.cli.flags.outlets import add_http, add_notifiers
from pipeline.cli.flags.run import add_every

SUMMARY = "The service with no Kafka: takes records over HTTP, and keeps its state in a folder."


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--data", metavar="FOLDER", help="where the database is kept (required)")
    add_every(parser)
    add("--fresh", metavar="NAME", help="discard the saved state, once for each new NAME")
    add_http(parser, takes_records=True)
    add_estimation(parser)
    add_notifiers(parser)
