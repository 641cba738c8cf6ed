"""The way into detection: it scans the samples, and holds a review whenever one is due."""

import numpy as np

from pipeline.arrays import Bools, Ints, Json
from pipeline.detection import tuning
from pipeline.detection.area import AreaFinder, Finding
from pipeline.detection.delay_review import DelayReview
from pipeline.detection.detours import note_detour, slower_detours
from pipeline.detection.fault_book import DelayFaultBook, LossFaultBook
from pipeline.detection.faults import NONE, Suspects
from pipeline.detection.format_1 import adopt_format_1
from pipeline.detection.hops import Hops
from pipeline.detection.incidents import Incidents
from pipeline.detection.inputs import NamedSystem, Samples
from pipeline.detection.loss_review import LossReview
from pipeline.detection.outage_review import dead_routes
from pipeline.detection.pacing import is_due, note_review
from pipeline.detection.silence import SilenceWatch
from pipeline.detection.silence_book import SilenceBook
from pipeline.detection.watch import Watch
from pipeline.records.alerts import Kind, Reason
from pipeline.records.settings import Settings

_NO_ROWS = np.zeros(0, np.int64)


class Detector:
    def __init__(self, network: NamedSystem, settings: Settings, incidents: Incidents) -> None:
        self._network, self._incidents, self._hops = network, incidents, Hops(network)
        self._silence = SilenceWatch(network.system, settings.silence_after)
        self._watch, self.activity = Watch(network.system, settings), self._silence.routes
        self._delay_areas = AreaFinder(self._watch, self._watch.delay)
        self._loss_areas = AreaFinder(self._watch, self._watch.loss)
        parts = (network, self._watch, self._hops, self.activity, incidents)
        self._delays = DelayFaultBook(*parts)
        self._losses = LossFaultBook(*parts)
        self._silences = SilenceBook(*parts)

    def update(self, samples: Samples) -> None:
        done = 0
        while done < len(samples.route):
            stop, silences = self._silence.scan(samples, done)
            while done < stop:
                done = self._watch.scan(samples, done, stop, self._incidents.next_due())
                self._act(float(samples.now[done - 1]))
            now = float(samples.now[stop - 1])
            if silences and (left := self._silences.note(silences, now)):
                self.activity.retired[left] = True
                self._leave_retired(now)

    def note_idle(self, seconds: float, now: float) -> None:
        if self._silence.declare_idle(seconds):
            self._silences.input_stopped(seconds, now)

    def reroute(
        self, old_row: int, new_row: int | None, now: float, was_wrong: bool = False
    ) -> None:
        """A pair's probes have left one route for another, or we were wrong about their route."""
        self.activity.retired[old_row] = True
        if new_row is not None:
            moved = self.activity.rerouted[old_row] if was_wrong else now
            self.activity.retired[new_row], self.activity.rerouted[new_row] = False, moved
            note_detour(self._watch, old_row, new_row)
        if self._is_troubled(old_row):
            self._leave_retired(now)

    def remove(self, routes: Bools, now: float) -> None:
        """Call it before these routes leave the system."""
        self._leave(routes, now, Reason.REMOVED)

    def note_new_numbering(self) -> None:
        self._watch.count_awake()
        self._delays.note_new_numbering()
        self._losses.note_new_numbering()

    def adopt_format_1(self, saved: list[Json], now: float) -> None:
        books = (self._delays, self._losses)
        adopt_format_1(
            saved, self._network, self._watch, self.activity, books, self._incidents, now
        )

    def _is_troubled(self, row: int) -> bool:
        faults = (signal.routes.faults[row, 0] for signal in (self._watch.delay, self._watch.loss))
        return bool(self.activity.incident[row]) or any(slot != NONE for slot in faults)

    def _leave_retired(self, now: float) -> None:
        self._leave(self.activity.retired, now, Reason.REROUTED)

    def _leave(self, routes: Bools, now: float, reason: Reason) -> None:
        if not self._incidents.open:
            return
        for book in (self._delays, self._losses, self._silences):
            book.leave(routes, now, reason)

    def _act(self, now: float) -> None:
        tick = self._watch.tick
        for book, review in ((self._delays, self._review_delay), (self._losses, self._review_loss)):
            signal = book.signal
            if is_due(pace := signal.paces.data[signal.place], tick, now):
                book.act_on_events(now)
                findings, rows = review(now)
                book.add(findings, now)
                turn = float(signal.routes.gap[rows].mean()) if len(rows) else 0.0
                note_review(pace, tick, now, len(rows) + len(signal.faults.in_use()), turn)
        self._incidents.end_held(now)
        for incident in self._incidents.take_revisions(now):
            owner = self._losses if incident.told.kind is Kind.LOSS else self._delays
            owner.revise(incident, now)

    def _review_delay(self, now: float) -> tuple[list[Finding], Ints]:
        """The findings, and the routes that were looked at."""
        watch = self._watch
        detours = slower_detours(watch, self.activity.rerouted)
        usable = (watch.delay.routes.count >= tuning.WARM) & ~self.activity.retired
        for detour in detours:
            usable[detour.rows] = False
        suspect = _is_suspect(watch.delay.routes)
        area = self._delay_areas.around(usable, suspect, _is_suspect(watch.delay.links))
        if area is None:
            return detours, _NO_ROWS
        return detours + DelayReview(watch, area, self._hops, now).findings(), area.net.rows

    def _review_loss(self, now: float) -> tuple[list[Finding], Ints]:
        watch, routes = self._watch, self._watch.loss.routes
        usable = (routes.lost + routes.delivered > 0) & ~self.activity.retired
        suspect = _is_suspect(routes) | dead_routes(watch, routes)
        area = self._loss_areas.around(usable, suspect, _is_suspect(watch.loss.links))
        if area is None:
            return [], _NO_ROWS
        return LossReview(watch, area, now).findings(), area.net.rows


def _is_suspect(table: Suspects) -> Bools:
    is_suspect: Bools = (table.score >= tuning.SUSPECT) & (table.wait == 0)
    return is_suspect
