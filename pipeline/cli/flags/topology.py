"""The flags of `sak topology`."""

from argparse import ArgumentParser

from pipeline.cli import flag_types as types

SUMMARY = "Build a topology from a graph; say what it can determine."


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "file",
        metavar="FILE",
        help="a topology, or a graph: containerlab, DOT, NetBox cables, LLDP (a file or a folder), "
        "Rocketfuel, GraphML, GML, node-link, edge list",
    )
    add("--monitors", metavar="A,B,...", help="the graph's probing nodes, a file of them, or all")
    add("--round-trip", action="store_true", help="the starting guess is for there and back")
    add("--output", metavar="FILE", help="write the topology here (default: standard output)")
    add("--graph", metavar="FILE", help="the graph under a topology, for suggesting paths")
    add("--suggest", type=types.whole(0), default=5, metavar="N", help="extra paths (default: 5)")
    add("--json", action="store_true", help="print the report as JSON")
    add("--decimal", choices=(".", ","), metavar="MARK", help="an edge list's decimal mark")
    add("--encoding", type=types.encoding, help="for text that is not Unicode")
