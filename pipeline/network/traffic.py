"""Probes of another size or class take the plain probes' route, yet may fare worse on any link.

So their route has each link twice: as itself, and as what it adds for such probes. A fault that
hurts all traffic is then the plain link's, and neither kind bends the other's figures.
"""

import re
from collections.abc import Iterable, Mapping

from pipeline.records.names import Route
from pipeline.records.probes import PLAIN, Traffic

_MARK = re.compile(r" \[(?:size|dscp) \d+\]$")
_NO_LINK = ""  # no record can name it, so no plain route looks like these


def marks(traffic: Traffic) -> list[str]:
    """What is put after the name of a link or a path."""
    return [f" [{field.removeprefix('ip_')} {value}]" for field, value in traffic.fields().items()]


def split_link(link: str) -> tuple[str, str]:
    """The plain link, and the mark after it, if any."""
    found = _MARK.search(link) if link.endswith("]") else None
    return (link[: found.start()], found[0]) if found else (link, "")


def plain_links(links: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(plain for plain, _ in map(split_link, links)))


def marked_route(route: Route, traffic: Traffic) -> Route:
    if traffic == PLAIN:
        return route
    numbers = ("" if value is None else str(value) for value in traffic)
    return _NO_LINK, *numbers, *((_NO_LINK, route) if isinstance(route, str) else route)


def split_route(route: Route) -> tuple[Route, Traffic]:
    if isinstance(route, str) or route[0] != _NO_LINK:
        return route, PLAIN
    _, size, dscp, *links = route
    traffic = Traffic(int(size) if size else None, int(dscp) if dscp else None)
    return links[1] if links[0] == _NO_LINK else tuple(links), traffic


def marked_weights(plain: Mapping[str, float], traffic: Traffic) -> dict[str, float]:
    return {link + mark: weight for mark in ("", *marks(traffic)) for link, weight in plain.items()}


def in_common(routes: Iterable[Route]) -> Traffic:
    """What sets all of these apart from plain probes. Of several sizes, it is the least."""
    sizes, classes = set(), set()
    for _, traffic in map(split_route, routes):
        if traffic == PLAIN:
            return PLAIN
        sizes.add(traffic.ip_size or 0)
        classes.add(traffic.ip_dscp)
    return Traffic(min(sizes) or None, classes.pop() if len(classes) == 1 else None)
