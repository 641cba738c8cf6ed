"""A point is what one series holds at one time. Its fields may be stored apart."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from producers.readers.results import Skip

Labels = tuple[tuple[str, str], ...]

_MOST_HELD_LIVE = 2000


class Point(NamedTuple):
    line: int
    ts: float
    labels: Labels
    fields: dict[str, float]


def labels_of(named: Mapping[str, object]) -> Labels:
    """An empty label is the same as none."""
    return tuple(sorted((name, str(value)) for name, value in named.items() if value))


def joined(points: Iterable[Point]) -> list[Point]:
    """One point for each series and time, in the order of first appearance."""
    whole: dict[tuple[Labels, float], Point] = {}
    undated = []
    for point in points:
        if math.isnan(point.ts):
            undated.append(point)
        else:
            whole.setdefault((point.labels, point.ts), point).fields.update(point.fields)
    return [*undated, *whole.values()]


def in_time_order(points: Iterable[Point]) -> list[Point]:
    return sorted(joined(points), key=lambda point: 0 if math.isnan(point.ts) else point.ts)


def gathered(found: Iterable[Point | Skip | None], live: bool) -> Iterator[list[Point] | Skip]:
    """A file's points, sorted. A live source's come as they are, at each pause, marked by None."""
    held: list[Point] = []
    for entry in found:
        if isinstance(entry, Skip):
            yield entry
        elif entry:
            held.append(entry)
        if live and held and (entry is None or len(held) >= _MOST_HELD_LIVE):
            yield joined(held)
            held = []
    yield joined(held) if live else in_time_order(held)
