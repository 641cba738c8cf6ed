"""Route changes, as hop-to-hop links show them."""

from collections import defaultdict
from itertools import compress
from typing import NamedTuple

from pipeline.arrays import Json
from pipeline.network.names import ends_in
from pipeline.records.json_values import Entries, values_of

_MOST_LISTED = 100


class _Way(NamedTuple):
    link: str
    stale: bool
    first_seen: float
    last_seen: float


def reroutes(links: Entries) -> list[Json]:
    """The latest places where a hop's way on went stale and a live one began afterwards."""
    names, stale = values_of(links, "link"), values_of(links, "stale")
    left = {ends[0] for name in compress(names, stale) if (ends := ends_in(name))}
    if not left:
        return []
    times = values_of(links, "first_seen"), values_of(links, "last_seen")
    leaving: defaultdict[str, list[_Way]] = defaultdict(list)
    for name, *figures in zip(names, stale, *times, strict=True):
        if figures[-1] is not None and (ends := ends_in(name)) and ends[0] in left:
            leaving[ends[0]].append(_Way(name, *figures))
    changes: list[Json] = []
    for hop, ways in leaving.items():
        live, gone = ([way for way in ways if way.stale == wanted] for wanted in (False, True))
        if not (live and gone):
            continue
        new, old = (
            max(live, key=lambda way: way.first_seen),
            max(gone, key=lambda way: way.last_seen),
        )
        if new.first_seen >= old.last_seen:
            changes.append({"at": hop, "old": old.link, "new": new.link, "ts": new.first_seen})
    return sorted(changes, key=lambda change: -change["ts"])[:_MOST_LISTED]
