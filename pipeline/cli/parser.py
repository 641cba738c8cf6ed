"""Every command and flag. It imports nothing heavy, so that help answers at once."""

import argparse
import os
import sys
from collections.abc import Sequence
from typing import Any

from pipeline.cli import flag_types as types
from pipeline.errors import InputError
from pipeline.kafka.connection import (
    ALERT_TOPIC,
    MEASUREMENT_TOPIC,
    SASL_MECHANISMS,
    SNAPSHOT_TOPIC,
)
from pipeline.records.settings import METHODS
from producers.readers.options import COLUMN_ROLES, FORMATS, MILLISECONDS_PER

Parser = argparse.ArgumentParser

_LOCAL_BROKER = "default: 127.0.0.1:9092"
_ENVIRONMENT = "Any flag can be set in the environment: --snapshot-topic is SAK_SNAPSHOT_TOPIC."


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = Parser(prog="sak", description="Per-link delay from end-to-end probes.")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (summary, add_flags) in _COMMANDS.items():
        add_flags(
            commands.add_parser(
                name, help=summary, description=summary, epilog=_ENVIRONMENT, allow_abbrev=False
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


def _estimation(parser: Parser) -> None:
    add = parser.add_argument_group("estimation").add_argument
    add("--topology", metavar="FILE", help="named paths, or a graph to find routes in")
    add("--method", choices=METHODS, help="what `mean` reports (default: settled)")
    add("--step", type=types.step, metavar="A,B,P", help="step A / (1 + k/B)^P at sample k")
    add("--nonnegative", action="store_true", help="keep estimates at or above zero")
    add("--moments", type=types.whole(1), metavar="Q", help="also estimate moments of order Q")
    add("--noise", type=types.bounded(0), metavar="MS", help="known deviation of measurement noise")
    _duration(add, "--memory", "how far back `current` looks (default: 5 to 20 samples)")
    _duration(add, "--expire", "forget learned routes unseen for this long (default: 30d)")

    add = parser.add_argument_group("alerts").add_argument
    add("--min-change", type=types.positive, metavar="MS", help="least rise in delay (default: 5)")
    add(
        "--min-loss",
        type=types.positive,
        metavar="SHARE",
        help="least rise in loss (default: 0.05)",
    )
    _duration(add, "--min-duration", "a rise must last this long (default: 5s)")
    _duration(add, "--accept-after", "a steady shift becomes normal after this (default: 6h)")
    _duration(add, "--silence-after", "the least silence worth an alert (default: 1m)")


def _reading(parser: Parser) -> None:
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


def _prometheus(parser: Parser) -> None:
    add = parser.add_argument_group("reading Prometheus, in place of logs").add_argument
    add("--prometheus", type=types.url, metavar="URL", help="the server's base address")
    _duration(add, "--since", "how far back to start (default: 1d)")
    add("--query", metavar="PROMQL", help="default: the pings of the usual exporters")
    add("--prometheus-token-file", metavar="FILE", help="or set SAK_PROMETHEUS_TOKEN")
    add("--prometheus-username", metavar="NAME")
    add("--prometheus-password-file", metavar="FILE", help="or set SAK_PROMETHEUS_PASSWORD")
    add("--prometheus-ca", metavar="FILE", help="certificates to trust, in place of the system's")


def _kafka(parser: Parser, several_topics: bool = False, brokers: str = _LOCAL_BROKER) -> None:
    add = parser.add_argument_group("Kafka").add_argument
    add("--bootstrap", metavar="HOST:PORT", help=f"the brokers ({brokers})")
    if several_topics:
        add(
            "--topic",
            action="append",
            default=[],
            metavar="NAME[=TOPOLOGY]",
            help=f"a network's input; repeat it or use commas (default: {MEASUREMENT_TOPIC})",
        )
    else:
        add("--topic", metavar="NAME", help=f"the network's input (default: {MEASUREMENT_TOPIC})")
    add("--snapshot-topic", default=SNAPSHOT_TOPIC, metavar="NAME", help="default: %(default)s")
    add("--alert-topic", default=ALERT_TOPIC, metavar="NAME", help="default: %(default)s")
    add("--tls", action="store_true", help="connect with TLS")
    add("--tls-ca", metavar="FILE", help="certificates to trust, in place of the system's")
    add("--tls-cert", metavar="FILE", help="the client's certificate")
    add("--tls-key", metavar="FILE", help="its private key")
    add("--sasl-mechanism", choices=SASL_MECHANISMS)
    add("--sasl-username", metavar="NAME")
    add("--sasl-password-file", metavar="FILE", help="or set SAK_SASL_PASSWORD")
    add("--oauth-token-url", metavar="URL", help="trades the username and password for tokens")
    add("--oauth-scope", metavar="SCOPE", help="the scope to ask that server for")
    add("--oauth-token-file", metavar="FILE", help="a token that another program renews")


def _sending(parser: Parser, batch_help: str, brokers: str = _LOCAL_BROKER) -> None:
    add = parser.add_argument
    add("--batch", type=types.whole(1), metavar="N", help=f"samples a record ({batch_help})")
    _duration(add, "--timeout", "give up on a silent broker (default: 30s; never for live input)")
    _kafka(parser, brokers=brokers)


def _buffering(parser: Parser) -> None:
    add = parser.add_argument_group("live input, while Kafka is away").add_argument
    add("--spool", metavar="FOLDER", help="keep what waits here, across restarts")
    add(
        "--buffer",
        type=types.positive,
        default=64,
        metavar="MB",
        help="most that waits (default: 64)",
    )


def _display(parser: Parser) -> None:
    add = parser.add_argument_group("output").add_mutually_exclusive_group().add_argument
    add("--json", action="store_true", help="snapshots as JSON Lines in place of the table")
    add("--csv", action="store_true", help="a CSV row for each link in place of the table")
    parser.add_argument(
        "--top", type=types.whole(1), metavar="N", help="links in the table (default: what fits)"
    )


def _duration(add: Any, flag: str, help: str, default: float | None = None) -> None:
    add(flag, type=types.duration, metavar="DURATION", default=default, help=help)


def _demo(parser: Parser) -> None:
    parser.add_argument("--report", metavar="FILE", help="also write the fault's HTML report")


def _replay(parser: Parser) -> None:
    _display(parser)
    _duration(parser.add_argument, "--every", "a snapshot this often, in log time")
    parser.add_argument("--alerts", metavar="FILE", help="write alerts as JSON Lines")
    parser.add_argument("--report", metavar="FILE", help="write a self-contained HTML report")
    _estimation(parser)
    _reading(parser)


def _simulate(parser: Parser) -> None:
    add = parser.add_argument
    add("--topology", metavar="FILE", help="default: the paper's network")
    add("--count", type=types.whole(1), metavar="N", help="probes (default: no end)")
    add("--rate", type=types.positive, help="probes a second (default: 1000)")
    add(
        "--pace",
        choices=("real", "fast"),
        help="default: fast with --count, unless --rate goes to Kafka",
    )
    add("--seed", type=types.whole(0), help="default: 0")
    add("--start", metavar="TIME", help="of the first probe (default: now at the real pace)")
    add("--output", metavar="FILE", help="default: standard output, or Kafka with --bootstrap")
    add("--format", choices=("jsonl", "csv"), help="default: by the file's name, or jsonl")
    add("--truth", metavar="FILE", help="write the true link means here, as JSON")
    add("--save-topology", metavar="FILE", help="write the topology here")
    add("--routes", action="store_true", help="give each probe's links, not its path's name")

    add = parser.add_argument_group("path sequence").add_argument
    add("--sequence", choices=("iid", "markov", "drift", "switch"), help="default: iid")
    add(
        "--weight",
        type=types.assignment,
        action="append",
        default=[],
        metavar="PATH=W",
        help="a path's relative frequency (default: 1)",
    )
    add("--schedule", choices=("uniform", "row-norm", "adaptive"), help="let the prober choose")
    add("--stay", type=types.bounded(0, 1, exclusive=True), help="markov: chance of a repeat (0.9)")
    add("--period", type=types.whole(1), metavar="N", help="drift, switch: in probes (10000)")

    add = parser.add_argument_group("link delays").add_argument
    add("--delays", choices=("exponential", "pareto"), help="of queueing (default: exponential)")
    add("--queue", type=types.bounded(0, 1e5), metavar="MS", help="mean queueing (default: 1)")
    add("--correlation", type=types.bounded(0, 1), help="between links (default: 0)")
    add("--wander", type=types.bounded(0, 2), help="slow variation of load, as a log-deviation")
    add("--noise", type=types.bounded(0, 1e5), metavar="MS", help="measurement noise (default: 1)")
    add("--fault", action="append", default=[], help="link=b,delay=20ms,loss=0.1,from=1m,until=5m")
    _sending(parser, "default: 1000 to Kafka, 1 to a file")


def _send(parser: Parser) -> None:
    add = parser.add_argument
    add("--speed", type=types.positive, help="times the recorded pace (default: flat out)")
    add("--follow", action="store_true", help="keep reading as files grow or are rotated")
    add("--from-start", action="store_true", help="with --follow: forget the saved place")
    _reading(parser)
    _sending(parser, "default: 1000")
    _buffering(parser)


def _probe(parser: Parser) -> None:
    add = parser.add_argument
    add("addresses", nargs="*", metavar="[NAME=]ADDRESS", help="peers; this host may be among them")
    add("--peers", metavar="FILE", help="more peers, one a line")
    add("--name", help="this host's name (default: its host name)")
    _duration(add, "--interval", "between probes of one peer, on each flow (default: 1s)", 1.0)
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
    _sending(parser, "default: 1000", brokers="default: none; write to standard output")
    _buffering(parser)


def _run(parser: Parser) -> None:
    add = parser.add_argument
    _duration(add, "--every", "a snapshot this often (default: 5s)", default=5.0)
    add("--group", default="sak", help="instances in one group share the topics (default: sak)")
    add("--instance", metavar="NAME", help="a fixed identity, which makes restarts quick")
    add(
        "--fresh",
        action="append",
        default=[],
        metavar="[TOPIC=]NAME",
        help="discard one network's saved state, once for each new NAME",
    )
    add(
        "--http", type=types.address, metavar="HOST:PORT", help="serve the page, /metrics, /healthz"
    )
    add(
        "--max-series",
        type=types.whole(0),
        default=1000,
        metavar="N",
        help="links of each network in /metrics (default: 1000)",
    )
    _estimation(parser)
    _kafka(parser, several_topics=True)


def _watch(parser: Parser) -> None:
    _display(parser)
    add = parser.add_argument
    add("--from-start", action="store_true", help="begin at the oldest snapshot, not the latest")
    add("--count", type=types.whole(1), metavar="N", help="exit after this many snapshots")
    add("--webhook", type=types.url, metavar="URL", help="post each alert here, as JSON")
    add(
        "--webhook-group",
        default="sak.webhook",
        metavar="NAME",
        help="where its progress is kept; one for each webhook (default: %(default)s)",
    )
    _kafka(parser)


def _topology(parser: Parser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="a topology, or a graph: GraphML, GML, node-link, edge list")
    add("--monitors", metavar="A,B,...", help="the graph's probing nodes, a file of them, or all")
    add("--round-trip", action="store_true", help="the starting guess is for there and back")
    add("--output", metavar="FILE", help="write the topology here (default: standard output)")
    add("--graph", metavar="FILE", help="the graph under a topology, for suggesting paths")
    add("--suggest", type=types.whole(0), default=5, metavar="N", help="extra paths (default: 5)")
    add("--json", action="store_true", help="print the report as JSON")
    add("--decimal", choices=(".", ","), metavar="MARK", help="an edge list's decimal mark")
    add("--encoding", type=types.encoding, help="for text that is not Unicode")


_COMMANDS = {
    "demo": ("See it work, with no broker.", _demo),
    "replay": ("Estimate from recorded logs, with no broker.", _replay),
    "simulate": ("Produce synthetic probes.", _simulate),
    "probe": ("Probe peers, find the routes to them, and answer their probes.", _probe),
    "send": ("Send logs or a live pipe to Kafka.", _send),
    "run": ("The service: measurements in, snapshots and alerts out.", _run),
    "watch": ("Follow snapshots and alerts.", _watch),
    "topology": ("Build a topology from a graph; say what it can determine.", _topology),
}
