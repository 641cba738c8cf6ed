"""Flags of the commands that read logs."""

from argparse import ArgumentParser

from pipeline.cli import flag_types as types
from pipeline.cli.flags.durations import add_duration
from producers.readers.options import COLUMN_ROLES, FORMATS, MILLISECONDS_PER


def add_reading(parser: ArgumentParser) -> None:
    parser.add_argument("files", nargs="*", metavar="FILE", help="logs; - is standard input")
    _prometheus(parser)
    add = parser.add_argument_group("reading logs").add_argument
    add("--format", choices=FORMATS, help="default: detected")
    add(
        "--source",
        metavar="NAME",
        help="the prober's name, where the log gives none; '{file}' names each after its file",
    )
    add(
        "--shared-range",
        type=types.address_ranges,
        metavar="CIDR,...",
        help="private addresses that are one network for all probers, such as 10.0.0.0/8",
    )
    add("--encoding", type=types.encoding, help="for text that is not Unicode")
    add(
        "--column",
        type=types.assignment,
        action="append",
        default=[],
        metavar="ROLE=NAME",
        help=f"the column that holds one of: {', '.join(COLUMN_ROLES)}",
    )
    add("--unit", choices=MILLISECONDS_PER, help="of a delay column that names none (default: ms)")
    add(
        "--timeout-value",
        type=types.numbers_or_none,
        metavar="N,...",
        help="numbers that a table or JSON writes for a lost probe; none keeps every 0 as a reply",
    )
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, . or ,")
    add("--dates", choices=("dmy", "mdy", "serial"), help="day or month first, or spreadsheet days")
    add("--timezone", type=types.timezone, help="of times that name none (default: UTC)")


def _prometheus(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("reading Prometheus, in place of logs").add_argument
    add("--prometheus", type=types.url, metavar="URL", help="the server's base address")
    add_duration(add, "--since", "how far back to start (default: 1d)")
    add("--query", metavar="PROMQL", help="default: the pings of the usual exporters")
    add("--prometheus-token-file", metavar="FILE", help="or set SAK_PROMETHEUS_TOKEN")
    add("--prometheus-username", metavar="NAME")
    add("--prometheus-password-file", metavar="FILE", help="or set SAK_PROMETHEUS_PASSWORD")
    add("--prometheus-tenant", metavar="NAME", help="for Mimir, Cortex and their likes")
    add("--prometheus-ca", metavar="FILE", help="certificates to trust, in place of the system's")
