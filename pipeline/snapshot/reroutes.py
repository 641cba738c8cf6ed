"""Route changes, as hop-to-hop links show them."""

from collections import defaultdict

from pipeline.arrays import Json
from pipeline.records.names import endpoints

_MOST_LISTED = 100


def reroutes(links: list[Json]) -> list[Json]:
    """The latest places where a hop's way on went stale and a live one began afterwards."""
    if not any(link["stale"] for link in links):
        return []
    leaving: defaultdict[str, list[Json]] = defaultdict(list)
    for link in links:
        if link["last_seen"] is not None and (ends := endpoints(link["link"])):
            leaving[ends[0]].append(link)
    changes = []
    for hop, ways in leaving.items():
        live, stale = ([way for way in ways if way["stale"] == wanted] for wanted in (False, True))
        if not (live and stale):
            continue
        new, old = (
            max(live, key=lambda w: w["first_seen"]),
            max(stale, key=lambda w: w["last_seen"]),
        )
        if new["first_seen"] >= old["last_seen"]:
            changes.append(
                {"at": hop, "old": old["link"], "new": new["link"], "ts": new["first_seen"]}
            )
    return sorted(changes, key=lambda change: -change["ts"])[:_MOST_LISTED]
