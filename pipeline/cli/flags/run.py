"""The flags of `sak run`."""

from argparse import ArgumentParser

from pipeline.cli.flags.durations import add_duration
from pipeline.cli.flags.estimation import add_estimation
from pipeline.cli.flags.kafka import add_kafka
from pipeline.cli.flags.outlets import add_http
from pipeline.kafka.connection import MEASUREMENT_TOPIC

SUMMARY = "The service: measurements in, snapshots and alerts out."


def add_every(parser: ArgumentParser) -> None:
    add_duration(parser.add_argument, "--every", "a snapshot this often (default: 5s)", default=5.0)


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add_every(parser)
    add("--data", metavar="FOLDER", help="where history is kept (default: in memory)")
    add("--group", default="sak", help="instances in one group share the topics (default: sak)")
    add("--instance", metavar="NAME", help="a fixed identity, which makes restarts quick")
    add(
        "--fresh",
        action="append",
        default=[],
        metavar="[TOPIC=]NAME",
        help="discard the saved state of TOPIC, or of all networks, once for each new NAME",
    )
    add_http(parser)
    add_estimation(parser, several_networks=True)
    add_kafka(parser, several_topics=MEASUREMENT_TOPIC)
