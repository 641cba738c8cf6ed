"""The flags of `sak probe`."""

from argparse import ArgumentParser
from collections.abc import Callable

from pipeline.cli import flag_types as types
from pipeline.cli.flags.durations import add_duration
from pipeline.cli.flags.kafka import add_buffering, add_sending

SUMMARY = "Probe peers, find the routes to them, and answer their probes."


def _several(least: int) -> Callable[[str], list[int]]:
    """A variable cannot be repeated, so one value may hold several."""

    def counts(text: str) -> list[int]:
        return [types.whole(least)(part) for part in text.replace(",", " ").split() or [text]]

    return counts


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "addresses",
        nargs="*",
        metavar="[NAME=]ADDRESS[:PORT]",
        help="peers, which need not run sak; this host may be among them",
    )
    add("--peers", metavar="FILE", help="more peers, one a line; followed as it changes")
    add(
        "--fanout",
        type=types.whole(1),
        metavar="N",
        help="probe only N of the peers, which choose this host in turn (default: all)",
    )
    add("--name", help="this host's name (default: its host name)")
    add_duration(add, "--interval", "between probes of one peer, on each flow (default: 1s)", 1.0)
    add(
        "--flows",
        type=types.whole(1),
        default=1,
        metavar="N",
        help="flows to each peer, to cover load-balanced links (default: 1)",
    )
    add(
        "--port",
        type=types.whole(1),
        default=8620,
        help="the first flow's UDP port, the same on every host (default: %(default)s)",
    )
    add(
        "--size",
        type=_several(1),
        action="extend",
        metavar="BYTES",
        help="also probe with IP packets of this size, never fragmented; may be repeated",
    )
    add(
        "--dscp",
        type=_several(0),
        action="extend",
        metavar="N",
        help="also probe in this traffic class; may be repeated",
    )
    add("--interface", metavar="NAME", help="send through this interface (default: as routed)")
    add_duration(add, "--lost-after", "how long to wait for an answer (default: 2s)", 2.0)
    add_sending(parser, "default: 1000", brokers="default: none; write to standard output")
    add_buffering(parser, megabytes=8)  # a prober stays under 80 MB when it is full
