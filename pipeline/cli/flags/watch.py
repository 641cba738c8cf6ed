"""The flags of `sak watch`."""

from argparse import ArgumentParser

from pipeline.cli import flag_types as types
from pipeline.cli.flags.display import add_display
from pipeline.cli.flags.kafka import add_kafka
from pipeline.cli.flags.outlets import add_access, add_notifiers
from pipeline.kafka.connection import WEBHOOK_GROUP

SUMMARY = "Follow snapshots and alerts."


def add_flags(parser: ArgumentParser) -> None:
    add_display(parser)
    add = parser.add_argument
    add("--from-start", action="store_true", help="begin at the oldest snapshot, not the latest")
    add("--count", type=types.whole(1), metavar="N", help="exit after this many snapshots")
    add_notifiers(parser)
    add(
        "--webhook-group",
        default=WEBHOOK_GROUP,
        metavar="NAME",
        help="where webhooks keep their progress; one for each `sak watch` (default: %(default)s)",
    )
    # Not --http, which a shared file or environment may hold for `sak run`.
    add("--health", type=types.address, metavar="HOST:PORT", help="serve /healthz and /metrics")
    add_access(parser)
    add_kafka(parser, several_topics="every network")
