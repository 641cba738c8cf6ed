"""The paths that a view has to speak of, because their links' figures do not tell it all."""

from collections.abc import Iterable

from pipeline.arrays import Json


def undetermined_paths(snapshot: Json) -> list[Json]:
    """Those over a link with no figure, either of its own or as part of a group."""
    grouped = {name for group in snapshot.get("groups", []) for name in group["links"]}
    links = snapshot["links"]
    return [
        path
        for path in snapshot.get("paths", [])
        if not all(
            links[at]["identifiable"] or links[at]["link"] in grouped for at in path["links"]
        )
    ]


def misfits(snapshot: Json) -> list[Json]:
    return _named(snapshot, snapshot.get("fit", {}).get("paths", []))


def unplaced_loss(snapshot: Json) -> list[Json]:
    """An open alert can place a loss that the figures cannot, and then there is nothing to add."""
    placed = {
        path
        for alert in snapshot.get("alerts", [])
        if alert["kind"] == "loss" and alert["links"]
        for path in alert.get("paths", [])
    }
    entries = _named(snapshot, snapshot.get("unplaced_loss", []))
    return [entry for entry in entries if entry["path"] not in placed]


def _named(snapshot: Json, entries: list[Json]) -> list[Json]:
    """A route that is given as "a|b|c" takes the name that alerts give it."""
    if not entries:
        return []
    names: dict[str, str] = {}
    for path in sorted(snapshot.get("paths", []), key=lambda path: path["path"]):
        route = _each_once(snapshot["links"][at]["link"] for at in path["links"])
        names.setdefault(route, path["path"])
    taken = {path["path"] for path in snapshot.get("paths", [])}
    return [
        entry
        if entry["path"] in taken
        else entry | {"path": names.get(_each_once(entry["path"].split("|")), entry["path"])}
        for entry in entries
    ]


def _each_once(links: Iterable[str]) -> str:
    return "|".join(dict.fromkeys(links))
