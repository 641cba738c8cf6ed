"""`sak topology`: build a topology from a graph, and say what it can determine."""

import re
import sys
from argparse import Namespace
from pathlib import Path

import orjson

from pipeline.arrays import Json
from pipeline.cli.arguments import create
from pipeline.cli.output import print_json
from pipeline.errors import InputError
from pipeline.records.names import printable
from pipeline.records.text import read_text
from pipeline.topology.advice import assess, suggest_paths
from pipeline.topology.graph import load_graph
from pipeline.topology.loading import holds_a_graph
from pipeline.topology.model import Topology
from pipeline.topology.routing import routes_between

_NAMES_SHOWN = 30


def main(arguments: Namespace) -> None:
    path, encoding = Path(arguments.file), arguments.encoding
    building = holds_a_graph(path, encoding)
    graph_path = path if building else arguments.graph
    graph = load_graph(Path(graph_path), encoding, arguments.decimal) if graph_path else None
    if graph is not None and building:
        monitors, is_all = _monitors(arguments, list(graph)), arguments.monitors == "all"
        topology = routes_between(graph, monitors, arguments.round_trip, may_be_apart=is_all)
    else:
        topology = Topology.load(path, encoding)
    report = assess(topology)
    if graph is not None and report["undetermined"]:
        report["suggestions"] = suggest_paths(topology, graph, arguments.suggest)

    if arguments.output:
        with create(arguments.output, arguments.file, arguments.graph) as file:
            file.write(orjson.dumps(topology.to_dict(), option=orjson.OPT_INDENT_2) + b"\n")
    if arguments.json:
        print_json(report)
    elif building and not arguments.output:
        print_json(topology.to_dict())
        print(_described(report), file=sys.stderr)
    else:
        print(_described(report))


def _monitors(arguments: Namespace, nodes: list[str]) -> list[str]:
    text = arguments.monitors
    if not text:
        some = ",".join(nodes[:3])
        raise InputError(f"a graph needs --monitors: nodes such as {some}, a file of them, or all")
    if text == "all":
        return nodes
    if text not in nodes and "," not in text and Path(text).exists():
        text = read_text(Path(text), arguments.encoding)
    lines = [line.strip() for line in text.split("\n") if not line.startswith("#")]
    return [name for line in lines for name in _split_names(line, nodes) if name]


def _split_names(line: str, nodes: list[str]) -> list[str]:
    """Split at the commas that are not part of a node's name."""
    with_commas = sorted((node for node in nodes if "," in node), key=len, reverse=True)
    name = "|".join([*map(re.escape, with_commas), "[^,]*"])
    return [found.strip() for found in re.findall(rf"\s*({name})\s*(?:,|$)", line)]


def _described(report: Json) -> str:
    known = report["identifiable"]
    lines = [
        f"{report['paths']:,} paths over {report['links']:,} links have rank {report['rank']:,}"
        + ("" if report["exact"] else " or more (approximate: too large to work out in full)"),
        f"identifiable ({len(known):,}): {_some(known)}",
        f"undetermined ({len(report['undetermined']):,}): {_some(report['undetermined'])}",
        f"known only as sums ({len(report['groups']):,}): "
        + _some([" + ".join(group) for group in report["groups"]]),
    ]
    if rate := report["convergence"]:
        lines.append(
            f"smallest eigenvalue {rate['eigenvalue']:.3g}: about {rate['probes']:,} uniform "
            "probes shrink the plain update's starting error a hundredfold"
        )
    for path in report.get("suggestions", []):
        monitors = f" (new monitors: {_some(path['new_monitors'])})" if path["new_monitors"] else ""
        lines.append(
            f"add {path['from']} to {path['to']}{monitors} to determine {_some(path['determines'])}"
        )
    return "\n".join(map(printable, lines))


def _some(names: list[str]) -> str:
    more = f", and {len(names) - _NAMES_SHOWN:,} more" if len(names) > _NAMES_SHOWN else ""
    return ", ".join(names[:_NAMES_SHOWN]) + more or "none"
