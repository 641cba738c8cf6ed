"""Runs every check over batches, and warns once of each kind of finding.

Each check follows a route sample by sample, so no finding depends on where batches end. Nothing
here changes a sample or is saved.
"""

import logging
import math
from collections.abc import Callable, Sequence

import numpy as np

from pipeline.arrays import Bools, Floats, Ints, Records
from pipeline.inspection import clocks, findings, frozen, order, timeouts, units
from pipeline.inspection.findings import note
from pipeline.jit import kernel
from pipeline.records.batch import Batch, Subject
from pipeline.records.names import printable, quoted
from pipeline.records.notices import Notice
from pipeline.records.pairs import Announcement, Pair
from pipeline.records.probes import Probe
from pipeline.records.times import utc_text

log = logging.getLogger(__name__)

_ROUTE = np.dtype([*order.FIELDS, *timeouts.FIELDS, *units.FIELDS, *clocks.FIELDS, *frozen.FIELDS])
_MOST_ROUTES = 100_000  # later ones go unchecked


class Inspector:
    """`place` words a sample's origin. A `live` stream has no order to keep."""

    def __init__(self, place: Callable[[int], str], live: bool = False) -> None:
        self._place = place
        self._told = {findings.BY_PATH} if live else set()
        self._start([])
        self.inspect(Batch.of([], np.zeros(0, np.int32), np.zeros(0)))  # loads the kernel

    def inspect(self, batch: Batch) -> None:
        if batch.routes is not self._subjects:
            self._start(batch.routes)
        self._add_routes()
        kinds = len(findings.MESSAGES)
        rows, figures = np.full(kinds, -1), np.zeros(kinds)
        routes = self._routes[: self._known]
        _check(
            batch.code, batch.value, batch.ts, batch.is_delay, routes, self._table, rows, figures
        )
        for kind in np.argsort(rows, kind="stable").tolist():
            if rows[kind] >= 0 and kind not in self._told:
                self._told |= findings.CLOCKS if kind in findings.CLOCKS else {kind}
                self._warn(kind, batch, rows[kind], figures[kind])

    def _start(self, subjects: Sequence[Subject]) -> None:
        self._subjects, self._known = subjects, 0
        self._routes, self._table = np.zeros(0, _ROUTE), np.zeros(1, order.TABLE)
        self._code_by_pair: dict[tuple[str, str], int] = {}
        self._code_by_ends: dict[tuple[str, str], int] = {}

    def _add_routes(self) -> None:
        count = min(len(self._subjects), _MOST_ROUTES)
        if count > len(self._routes):
            self._routes = np.append(self._routes, np.zeros(count, _ROUTE))
        backs = self._routes["back"]
        for code in range(self._known, count):
            self._note_pair(code)
            ends = clocks.ends_of(self._subjects[code])
            if ends and ends not in self._code_by_ends:
                if (back := self._code_by_ends.get((ends[1], ends[0]))) is not None:
                    backs[code], backs[back] = back + 1, code + 1
                self._code_by_ends[ends] = code
        self._known = count

    def _note_pair(self, code: int) -> None:
        subject, route = self._subjects[code], self._routes[code]
        route["pair"], route["is_announcement"] = code, isinstance(subject, Announcement)
        pair = subject.pair if isinstance(subject, Announcement | Probe) else subject
        if isinstance(pair, Pair):
            route["pair"] = self._code_by_pair.setdefault((pair.source, pair.target), code)

    def _warn(self, kind: int, batch: Batch, row: int, figure: float) -> None:
        route = quoted(_name(batch.routes[batch.code[row]]))
        text = findings.MESSAGES[kind].format(route=route, figure=figure, value=batch.value[row])
        when = "" if math.isnan(batch.ts[row]) else f", at {utc_text(batch.ts[row])}"
        log.warning("%s", printable(f"{self._place(int(batch.origin[row]))}{when}: {text}"))


def _name(subject: Subject) -> str:
    if isinstance(subject, Announcement | Probe):
        subject = subject.pair
    if isinstance(subject, Pair | Notice):
        return f"{subject.source}>{subject.target}"
    return subject if isinstance(subject, str) else "|".join(subject)


@kernel
def _check(
    codes: Ints,
    values: Floats,
    times: Floats,
    is_delay: Bools,
    routes: Records,
    table: Records,
    rows: Ints,
    figures: Floats,
) -> None:
    for row in range(len(codes)):
        if codes[row] >= len(routes):
            continue
        route, value = routes[codes[row]], values[row]
        if not math.isnan(times[row]) and order.starts_over(table[0], route, times[row]):
            note(rows, figures, findings.BY_PATH, row, 0.0)
        if math.isnan(value) or not is_delay[row]:
            routes[route.pair].is_announced |= route.is_announcement
            continue
        if frozen.has_frozen(route, value):
            note(rows, figures, findings.FROZEN, row, value)
        if timeouts.is_small(value):
            if timeouts.small_is_timeout(route):
                note(rows, figures, findings.TOO_SMALL, row, value)
        elif timeouts.large_is_timeout(route, value):
            note(rows, figures, findings.TOO_LARGE, row, value)
            continue
        elif route.least > 0:  # a difference, which can be negative, has no scale to jump from
            level = units.level_before_jump(route, value)
            if level and not routes[route.pair].is_announced:
                note(rows, figures, findings.UNIT_JUMP, row, level)
        if route.back and clocks.closes_window(route, value) and routes[route.back - 1].windows:
            offset = clocks.offset(route, routes[route.back - 1])
            if offset:
                note(rows, figures, findings.CLOCK_OFFSET, row, offset)
            step = clocks.step(route, routes[route.back - 1])
            if step:
                note(rows, figures, findings.CLOCK_STEP, row, step)
