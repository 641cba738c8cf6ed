"""Reads the command line. It imports nothing heavy, so that help answers at once."""

import argparse
import os
import sys
from collections.abc import Sequence
from typing import Any

from pipeline.cli.flags import demo, probe, replay, run, send, simulate, topology, watch
from pipeline.errors import InputError

Parser = argparse.ArgumentParser

_COMMANDS = {
    "demo": demo,
    "replay": replay,
    "simulate": simulate,
    "probe": probe,
    "send": send,
    "run": run,
    "watch": watch,
    "topology": topology,
}
_ENVIRONMENT = "Any flag can be set in the environment: --snapshot-topic is SAK_SNAPSHOT_TOPIC."


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = Parser(prog="sak", description="Per-link delay from end-to-end probes.")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, flags in _COMMANDS.items():
        flags.add_flags(
            commands.add_parser(
                name,
                help=flags.SUMMARY,
                description=flags.SUMMARY,
                epilog=_ENVIRONMENT,
                allow_abbrev=False,
            )
        )
    arguments = parser.parse_args(argv)
    _fill_from_environment(arguments, commands.choices[arguments.command], argv)
    return arguments


def _fill_from_environment(
    arguments: argparse.Namespace, parser: Parser, argv: Sequence[str] | None
) -> None:
    given = {word.partition("=")[0] for word in (sys.argv if argv is None else argv)}
    for group in parser._mutually_exclusive_groups:
        rivals = {flag for action in group._group_actions for flag in action.option_strings}
        given |= rivals if rivals & given else set()
    for action in parser._actions:
        flag = action.option_strings[-1] if action.option_strings else "--help"
        variable = "SAK" + flag[1:].upper().replace("-", "_")
        text = os.environ.get(variable)
        if text and flag not in given and flag != "--help":
            try:
                setattr(arguments, action.dest, _converted(action, text))
            except (ValueError, argparse.ArgumentTypeError) as error:
                raise InputError(f"{variable}: {error}") from None


def _converted(action: argparse.Action, text: str) -> Any:
    if action.nargs == 0:
        if text.lower() not in ("1", "true", "yes", "0", "false", "no"):
            raise ValueError("must be true or false")
        return text.lower() in ("1", "true", "yes")
    if action.choices and text not in action.choices:
        raise ValueError(f"must be one of {', '.join(action.choices)}")
    value = action.type(text) if callable(action.type) else text
    return [value] if isinstance(action.default, list) else value
