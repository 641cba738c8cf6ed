"""Watches an engine's samples, and gives the intervals that close. It runs in its thread."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from hashlib import blake2b

import numpy as np

from pipeline.algebra.tables import Field, RowTable
from pipeline.arrays import Floats, Ints, Records
from pipeline.engine.network import Network
from pipeline.history.closing import QUIET_SECONDS, Open, are_due, close
from pipeline.history.intervals import DAY, LENGTHS, NO_INTERVALS
from pipeline.history.series import Changes, SeriesBook
from pipeline.history.tallies import Measured, Tallies
from pipeline.history.wiring import Wiring
from pipeline.jit import kernel
from pipeline.network.traffic import marks, split_route
from pipeline.records.batch import Batch, Subject
from pipeline.records.pairs import Pair
from pipeline.records.probes import Probe
from pipeline.records.routers import is_router_target
from pipeline.timing.rhythm import RouteActivity

_TALLIES_AT_ONCE = 100_000  # a replay closes them in bulk, and at least once a day
_MOST_WAITING = 1_000_000  # tallies that wait for late samples, or intervals for a commit
_GAPS = 5
_ROUNDS = np.array([length for length in LENGTHS if length <= DAY])
_LONGEST_NAME = 1000  # as in a snapshot


class _Routes(RowTable, name="history"):
    key = Field(0)  # rows move and routes are renamed, but this stays
    minute = Field(0)  # of its latest sample
    gaps = Field(np.zeros(_GAPS, np.int32))  # between the latest minutes that had samples


@dataclass(frozen=True)
class Update:
    """What a commit adds to the history."""

    series: Changes
    closed: Records
    open: Open
    now: float
    is_news: bool  # whether the open intervals have changed


class Recorder:
    def __init__(self, book: SeriesBook, tallies: Records) -> None:
        self._series, self._tallies = book, Tallies(tallies)
        self._closed: list[Records] = []
        self._last_wiring: Wiring | None = None
        self._book: Sequence[Subject] = ()
        self._path_of_code = np.zeros(0, np.int64)
        self._revision: object = None
        self._left_open, self._closed_at, self._is_news = len(tallies), math.nan, False
        self._swept = -math.inf

    def attach(self, network: Network, activity: RouteActivity) -> None:
        self._network, self._activity = network, activity
        self._routes = network.system.attach(_Routes)

    @property
    def is_flooded(self) -> bool:
        return sum(map(len, self._closed)) > _MOST_WAITING

    def observe(self, batch: Batch, rows: Ints, now: Floats) -> None:
        """A sample counts at its own time, however late. An undated one takes the clock's."""
        ts = np.where(np.isnan(batch.ts), now, batch.ts)
        if not (is_dated := ts >= 0).all():
            batch, rows, now, ts = batch[is_dated], rows[is_dated], now[is_dated], ts[is_dated]
        if not len(ts):
            return
        minute, now = (ts / 60).astype(np.int64), np.where(np.isnan(now), ts, now)
        _note_gaps(rows.astype(np.int64), minute, self._routes.data)
        lost = np.isnan(batch.value) * batch.probes.astype(np.float64)
        value = np.ascontiguousarray(batch.value)
        for key in self._route_keys(rows, now), -self._paths(batch, rows, int(minute[-1])):
            measured = Measured(key, minute, value, value, value, batch.probes - lost, lost, now)
            self._tallies.add(measured, 1)
        self._is_news, clock = True, float(now[-1])
        if math.isnan(self._closed_at):
            self._closed_at = clock
        is_crowded = len(self._tallies.all) > _TALLIES_AT_ONCE + 1.5 * self._left_open
        if is_crowded or abs(clock - self._closed_at) > 60 * DAY:
            self.settle(clock)

    def settle(self, now: float) -> None:
        """Close the intervals that are due."""
        held = self._tallies.all
        quiet = QUIET_SECONDS if len(held) < _MOST_WAITING else 0.0
        if not math.isnan(now) and are_due(held, now, quiet).any():
            self._close(now, quiet)
        self._left_open, self._closed_at = len(self._tallies.all), now

    def rename_links(self, names: Mapping[str, str]) -> None:
        if names:
            self._series.rename_links(names)

    def freeze(self, now: float) -> Update:
        self.settle(now)
        closed, self._closed = np.concatenate([NO_INTERVALS, *self._closed]), []
        is_news, self._is_news = self._is_news, False
        still_open = Open(self._tallies.all.copy(), self._wiring())
        return Update(self._series.take_changes(), closed, still_open, now, is_news)

    def _close(self, now: float, quiet: float) -> None:
        wiring, book, minute = self._wiring(), self._series, int(now // 60)
        paths, links = close(self._tallies, wiring, now, quiet)
        subjects, place = np.unique(links["series"], return_inverse=True)
        numbers = [book.number("link", wiring.subjects.names[n], minute) for n in subjects.tolist()]
        links["series"] = np.array(numbers, np.int32)[place]
        self._closed += [paths, links.compress(links["series"] > 0)]
        book.note_heard([*numbers, *np.unique(paths["series"]).tolist()], minute)
        if is_sweep := minute - self._swept > DAY:
            book.forget_old(minute)
            self._swept = minute
        if is_sweep or self._revision != self._network.revision:  # paths may have other names
            self._book, self._revision = (), self._network.revision
        self._is_news = True

    def _wiring(self) -> Wiring:
        system, gaps = self._network.system, np.sort(self._routes.gaps, axis=1)
        usual = np.where(gaps[:, -2] > 0, gaps[:, -2], gaps[:, -1])  # the longest may be an outage
        usual[np.diff(system.rows.start) == 1] = 1  # such a route needs no other
        minutes = _ROUNDS[np.searchsorted(_ROUNDS, np.minimum(usual, DAY))]
        links, keys = list(self._network.links.names), self._routes.key.copy()
        wiring = Wiring(system.rows, links, keys, self._activity.delivered > 0, minutes)
        if not (self._last_wiring and wiring.is_like(self._last_wiring)):
            self._last_wiring = wiring
        return self._last_wiring

    def _route_keys(self, rows: Ints, now: Floats) -> Ints:
        keys = self._routes.key
        if (found := keys[rows]).all():
            return found
        new = np.flatnonzero(found == 0)
        new_rows, first = np.unique(rows[new], return_index=True)
        for row, clock in zip(new_rows.tolist(), now[new[first]].tolist(), strict=True):
            birth = ascii((self._network.routes.names[row], clock)).encode()
            keys[row] = 1 + int.from_bytes(blake2b(birth, digest_size=7).digest())
        return keys[rows]

    def _paths(self, batch: Batch, rows: Ints, minute: int) -> Ints:
        """Each sample's series, or 0."""
        if batch.routes is not self._book:
            self._book, self._path_of_code = batch.routes, np.zeros(0, np.int64)
        if more := len(batch.routes) - len(self._path_of_code):
            self._path_of_code = np.append(self._path_of_code, np.full(more, -1))
        new = np.flatnonzero(self._path_of_code[batch.code] < 0)
        if len(new):
            first = np.sort(new[np.unique(batch.code[new], return_index=True)[1]])
            for code, row in zip(batch.code[first].tolist(), rows[first].tolist(), strict=True):
                name = self._path_name(batch.routes[code], row)[:_LONGEST_NAME]
                self._path_of_code[code] = self._series.number("path", name, minute) if name else 0
        return self._path_of_code[batch.code]

    def _path_name(self, subject: Subject, row: int) -> str:
        """A pair goes by its ends, so that its history runs on through a reroute."""
        route, traffic = split_route(self._network.routes.names[row])
        pair = subject.pair if isinstance(subject, Probe) else subject
        if isinstance(pair, Pair) and not isinstance(route, str):
            return "" if is_router_target(pair.target) else pair.label + "".join(marks(traffic))
        return self._network.label(row) if isinstance(route, str) or len(route) > 1 else ""


@kernel
def _note_gaps(rows: Ints, minute: Ints, routes: Records) -> None:
    for sample in range(len(rows)):
        route = routes[rows[sample]]
        if route.minute and minute[sample] != route.minute:
            for at in range(_GAPS - 1):
                route.gaps[at] = route.gaps[at + 1]
            route.gaps[_GAPS - 1] = abs(minute[sample] - route.minute)
        route.minute = minute[sample]
