"""One-way delays that mirror each other: what A>B gains from a wrong clock, B>A loses."""

import re
from typing import Any

import numpy as np

from pipeline.jit import inlined
from pipeline.records.batch import Subject
from pipeline.records.pairs import Pair

FIELDS = [
    ("back", np.int64),  # the code of the opposite direction, plus one; 0 for none
    ("in_window", np.int64),
    ("window_least", np.float64),
    ("windows", np.int64),
    ("floor", np.float64),  # the least delay of the last window, which is free of queueing
    ("usual_floor", np.float64),
    ("usual_trip", np.float64),  # the sum of both directions' floors
    ("last_trip", np.float64),
    ("negative", np.int64),  # each of these counts windows in a row
    ("mirrored", np.int64),
    ("changed", np.int64),
]

_WINDOW = 6  # samples
_LEAST_WINDOWS = 3
_LEAST_STEP_MS = 3.0
_SLACK_MS, _SLACK_SHARE = 0.5, 0.1
_BETWEEN_ENDS = re.compile(r"\s*(?:-?>|→|[-_ ]to[-_ ])\s*")
_ADDRESS = re.compile(r"\d\.\d+\.\d|:.*:")


def ends_of(subject: Subject) -> tuple[str, str] | None:
    """The source and the target, if the route or its name gives them."""
    if isinstance(subject, Pair):
        return subject.source, subject.target
    if isinstance(subject, str):
        nodes = _BETWEEN_ENDS.split(subject)
        nodes = nodes if len(nodes) > 1 else subject.split("-")
        return (nodes[0], nodes[1]) if len(nodes) == 2 else None
    # Links between addresses come from traces, where a loop mirrors itself with one clock.
    if isinstance(subject, tuple) and ">" in subject[0] and not _ADDRESS.search(subject[0]):
        return subject[0].partition(">")[0], subject[-1].rpartition(">")[2]
    return None


@inlined
def closes_window(route: Any, value: float) -> bool:
    if route.in_window == 0 or value < route.window_least:
        route.window_least = value
    route.in_window += 1
    if route.in_window < _WINDOW:
        return False
    route.floor, route.in_window = route.window_least, 0
    route.windows += 1
    return True


@inlined
def offset(route: Any, back: Any) -> float:
    """How far apart the clocks are, once that makes this direction negative; otherwise 0."""
    is_negative = route.floor < 0 < route.floor + back.floor
    route.negative = route.negative + 1 if is_negative else 0
    return float(back.floor - route.floor) / 2 if route.negative >= _LEAST_WINDOWS else 0.0


@inlined
def step(route: Any, back: Any) -> float:
    """How far this direction has moved while the round trip stayed; otherwise 0."""
    trip, moved = route.floor + back.floor, float(route.floor - route.usual_floor)
    same_trip = abs(trip - route.usual_trip) < _SLACK_MS + _SLACK_SHARE * abs(moved)
    is_steady = abs(trip - route.last_trip) < _SLACK_MS + _SLACK_SHARE * abs(trip)
    route.last_trip = trip
    route.mirrored = route.mirrored + 1 if same_trip and abs(moved) >= _LEAST_STEP_MS else 0
    route.changed = 0 if same_trip else route.changed + 1
    # One direction shows a step first, so only a change that lasts is the network's own.
    if route.usual_trip == 0 or (route.changed >= _LEAST_WINDOWS and is_steady):
        route.usual_floor, route.usual_trip, route.changed = route.floor, trip, 0
    return moved if route.mirrored >= _LEAST_WINDOWS else 0.0
