"""What an announcement says about hops that were silent, assumed or heard twice."""

import pytest

from pipeline.records.pairs import Announcement
from producers.probe.output.left_out import LeftOut
from producers.probe.output.reporter import LinkNames, Reporter
from producers.probe.tracing.trace import Route


@pytest.mark.parametrize(
    ("routers", "complete", "assumed_ttls", "way_out", "silent", "assumed"),
    [
        ("", True, (), "P", (0,), ()),
        ("", False, (), "P", (1,), ()),
        ("*a**b", True, (5,), "abP", (1, 2, 0), (1,)),
        ("a**", True, (), "aP", (0, 2), ()),
        ("ab", False, (1, 3), "abP", (0, 0, 1), (0,)),
        ("aab", True, (2, 3), "abP", (0, 0, 0), (1,)),
        ("abac", True, (), "abcP", (0, 0, 1, 0), ()),
    ],
)
def test_counts_and_places_follow_the_way_out(
    routers, complete, assumed_ttls, way_out, silent, assumed
):
    records = []
    hops = tuple(None if router == "*" else router for router in routers)
    reporter = Reporter("me", "peer", 0, LinkNames("me"), records.append, LeftOut())
    reporter.route(Route(hops, complete, frozenset(assumed_ttls)), "192.0.2.1", "P")
    read = Announcement.from_record(records[0])
    assert (read.links, read.silent, read.assumed) == (tuple(way_out), silent, assumed)
    assert ("assumed" in records[0]) == bool(assumed)
