"""Flags of the commands that estimate and alert."""

from argparse import ArgumentParser

from pipeline.cli import flag_types as types
from pipeline.cli.flags.durations import add_duration
from pipeline.records.settings import METHODS


def add_estimation(parser: ArgumentParser, several_networks: bool = False) -> None:
    add = parser.add_argument_group("estimation").add_argument
    add("--topology", metavar="FILE", help="named paths, or a graph to find routes in")
    table = "a table of address, device, port and labels, read again when it changes"
    if several_networks:
        add("--inventory", action="append", default=[], metavar="[TOPIC=]FILE", help=table)
    else:
        add("--inventory", metavar="FILE", help=table)
    add("--method", choices=METHODS, help="what `mean` reports (default: settled)")
    add("--step", type=types.step, metavar="A,B,P", help="step A / (1 + k/B)^P at sample k")
    add("--nonnegative", action="store_true", help="keep estimates at or above zero")
    add("--moments", type=types.whole(1), metavar="Q", help="also estimate moments of order Q")
    add("--noise", type=types.bounded(0), metavar="MS", help="known deviation of measurement noise")
    add_duration(add, "--memory", "how far back `current` looks (default: up to 20 samples)")
    add_duration(add, "--expire", "forget learned routes unseen for this long (default: 30d)")

    add = parser.add_argument_group("alerts").add_argument
    add("--min-change", type=types.positive, metavar="MS", help="least rise in delay (default: 5)")
    add(
        "--min-loss",
        type=types.positive,
        metavar="SHARE",
        help="least rise in loss (default: 0.05)",
    )
    add_duration(add, "--min-duration", "a rise must last this long (default: 5s)")
    add_duration(add, "--accept-after", "a steady shift becomes normal after this (default: 6h)")
    add_duration(add, "--silence-after", "the least silence worth an alert (default: 1m)")
