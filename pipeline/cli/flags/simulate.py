"""The flags of `sak simulate`."""

from argparse import ArgumentParser

from pipeline.cli import flag_types as types
from pipeline.cli.flags.durations import add_duration
from pipeline.cli.flags.kafka import add_sending

SUMMARY = "Produce synthetic probes."


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--topology", metavar="FILE", help="default: the paper's network")
    add("--count", type=types.whole(1), metavar="N", help="probes (default: no end)")
    add("--rate", type=types.positive, help="probes a second (default: 1000)")
    add(
        "--pace",
        choices=("real", "fast"),
        help="default: fast with --count, unless it is sent at a --rate",
    )
    add("--seed", type=types.whole(0), help="default: 0")
    add("--start", metavar="TIME", help="of the first probe (default: now at the real pace)")
    add("--output", metavar="FILE", help="default: standard output, unless --to or --bootstrap")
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

    add = parser.add_argument_group("a data centre, in place of a topology").add_argument
    add("--fleet", type=types.whole(1), metavar="HOSTS", help="probers on a leaf-spine fabric")
    add_duration(add, "--drain", "after this long, a quarter of the flows move")
    add_duration(add, "--churn", "a host is replaced under a new name this often")
    add_sending(parser, "default: 1000 when sent, 1 to a file")
