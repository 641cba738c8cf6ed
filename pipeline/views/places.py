"""Where links are, in the operator's words: `spine2 eth3 → leaf1 eth49`."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from pipeline.arrays import Json
from pipeline.network.names import WAY_BACK, ends_in, is_direct_link, unmarked


class End(NamedTuple):
    device: str | None
    port: str | None

    def __str__(self) -> str:
        return " ".join(filter(None, [self.device or "?", self.port]))

    def may_be(self, other: "End") -> bool:
        return self.device == other.device and len({self.port, other.port} - {None}) < 2


class Place(NamedTuple):
    """A cable, one direction of it, or a stretch, with the links that lie on it."""

    start: End
    end: End
    both_ways: bool
    stretch: bool
    links: tuple[str, ...]

    def words(self) -> list[str]:
        """The two ends with an arrow between, or nothing if the links' names say as much."""
        ends = str(self.start), str(self.end)
        spellings = {joint.join(pair) for joint in (">", "--", "-") for pair in (ends, ends[::-1])}
        names = (link.removeprefix(WAY_BACK) for link in self.links)
        named_so = all(spellings & {name, unmarked(name)} for name in names)
        hides_more = self.stretch and not all(map(is_direct_link, self.links))
        if (named_so and not hides_more) or not (self.start.device or self.end.device):
            return []
        arrow = "↔" if self.both_ways else "→"
        return [ends[0], f"{arrow} … {arrow}" if self.stretch else arrow, ends[1]]

    def __str__(self) -> str:
        words, names = " ".join(self.words()), ", ".join(self.links)
        return f"{words} ({names})" if words else names


def place_of(link: Json) -> Place:
    start, end = (End(link.get(side), link.get(f"{side}_port")) for side in ("from", "to"))
    kind = link.get("kind")
    return Place(start, end, kind == "cable", kind == "stretch", (link["link"],))


def places_of(links: Iterable[Json]) -> list[Place]:
    """Two directions between the same two devices are one place, unless their ports differ."""
    places: list[Place] = []
    unpaired: dict[tuple[str | None, str | None, bool], list[int]] = defaultdict(list)
    for place in map(place_of, links):
        if place.words() and not place.both_ways:
            opposite = unpaired[place.end.device, place.start.device, place.stretch]
            at = next((at for at in opposite if _is_way_back(places[at], place)), None)
            if at is not None:
                opposite.remove(at)
                places[at] = _both_ways(places[at], place)
                continue
            unpaired[place.start.device, place.end.device, place.stretch].append(len(places))
        places.append(place)
    return places


def _is_way_back(out: Place, back: Place) -> bool:
    return out.start.may_be(back.end) and out.end.may_be(back.start)


def _both_ways(out: Place, back: Place) -> Place:
    start, end = out.start if out.start.port else back.end, out.end if out.end.port else back.start
    return Place(start, end, True, out.stretch, out.links + back.links)


def row_places(row: Json, by_name: Mapping[str, Json]) -> list[Place]:
    """Those of a link or a group, if they add to its name."""
    places = places_of([by_name[name] for name in row["links"]] if "links" in row else [row])
    return places if any(place.words() for place in places) else []


def row_text(places: list[Place], most: int = 3) -> str:
    """For a cell beside the row's name."""
    shown = [" ".join(place.words()) or place.links[0] for place in places[:most]]
    return " + ".join(shown) + (f" + {len(places) - most:,} more" if len(places) > most else "")


def alert_places(alert: Json) -> list[Place]:
    """Every link of the alert is in one of them."""
    known = {place["link"]: place for place in alert.get("places") or ()}
    links = [known.get(name, {"link": name}) for name in alert["links"]]
    if not (links and alert.get("from") and alert.get("to")):
        return places_of(links)
    # One direction is at fault. Whichever way the links run, they know the ports.
    ends = (end for place in map(place_of, links) for end in (place.start, place.end))
    ports = {end.device: end.port for end in ends if end.port}
    start, end = (End(alert[side], ports.get(alert[side])) for side in ("from", "to"))
    stretch = any(link.get("kind") == "stretch" for link in links)
    return [Place(start, end, False, stretch, tuple(alert["links"]))]


def far_end_label(link: str, nodes: Json) -> str:
    """The host name and AS number in a log. They are one hop's, and a device may have several."""
    label = nodes.get(ends[1], {}) if (ends := ends_in(link)) else {}
    number = f"AS{label['asn']}" if "asn" in label else ""
    return f"{label.get('name', '')} {number}".strip()


def has_devices(snapshot: Json) -> bool:
    """If one link has ends, all have the fields."""
    return any("from_port" in link for link in snapshot["links"][:1])
