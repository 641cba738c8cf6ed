"""Reads the command line. It imports nothing heavy, so that help answers at once."""

import sys
from argparse import ArgumentParser, Namespace
from collections import Counter
from collections.abc import Sequence

from pipeline import __version__
from pipeline.cli.configuration import CommandParser
from pipeline.cli.flags import demo, probe, replay, run, send, serve, simulate, topology, watch

_COMMANDS = {
    "demo": demo,
    "replay": replay,
    "simulate": simulate,
    "probe": probe,
    "send": send,
    "serve": serve,
    "run": run,
    "watch": watch,
    "topology": topology,
}


def parse(argv: Sequence[str] | None) -> Namespace:
    parser = ArgumentParser(prog="sak", description="Per-link delay from end-to-end probes.")
    parser.add_argument("--version", action="version", version=f"sak {__version__}")
    commands = parser.add_subparsers(
        dest="command", required=True, metavar="COMMAND", parser_class=CommandParser
    )
    for name, flags in _COMMANDS.items():
        flags.add_flags(
            commands.add_parser(
                name,
                help=flags.SUMMARY,
                description=flags.SUMMARY,
                command=name,
                commands=commands.choices,
            )
        )
    arguments = parser.parse_args(argv)
    _warn_of_repeats(sys.argv[1:] if argv is None else argv, arguments)
    return arguments


def _warn_of_repeats(argv: Sequence[str], arguments: Namespace) -> None:
    """It is no error, since scripts override a flag by giving it again."""
    flags = Counter(word.partition("=")[0] for word in argv if word.startswith("--"))
    for flag, count in flags.items():
        value = getattr(arguments, flag[2:].replace("-", "_"), None)
        if count > 1 and not isinstance(value, list | bool | None):
            print(f"sak: {flag} is given {count} times, and only the last counts", file=sys.stderr)
