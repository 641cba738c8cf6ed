"""Which half of a round trip crosses each direction of a link."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from pipeline.network.announced import Trip
from pipeline.network.chart import Chart, LinkKind
from pipeline.network.layout import Layout
from pipeline.records.pairs import Pair
from pipeline.records.probes import Way


class Lane(NamedTuple):
    """One direction of a link. Only a link that serves both has one that is turned."""

    link: str
    is_turned: bool = False  # it leads from the end of the link's place to the start


def oriented(way: Way, pair: Pair) -> Way:
    """Both ends' probes may share a row, so its way out starts at the host that sorts first."""
    return way if pair.source < pair.target else way.turned()


def halves(layout: Layout, pair: Pair, trip: Trip) -> dict[Lane, int]:
    """For each lane of the trip, the bits of the oriented ways that cross it."""
    found: dict[Lane, int] = defaultdict(int)
    starts = trip.out.hops[0], trip.out.hops[-1]
    for way, start, links in zip((Way.OUT, Way.BACK), starts, layout.ways(*trip), strict=True):
        for lane in _walk(layout.chart, layout.chart.device(start), links):
            found[lane] |= oriented(way, pair)
    return found


def _walk(chart: Chart, start: str, links: Iterable[str]) -> Iterable[Lane]:
    here: str | None = start
    for link in links:
        place = chart.place(link)
        is_turned = place.kind is LinkKind.CABLE and place.end == here
        here = place.start if is_turned else place.end
        yield Lane(link, is_turned)
