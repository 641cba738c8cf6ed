"""The way into detection: it scans the samples, holds reviews, and keeps the incidents in step."""

import math

import numpy as np

from pipeline.arrays import Bools, Ints, Json
from pipeline.detection.detours import Detour, inherit, note_traced_detour, weigh_traced_detours
from pipeline.detection.faults import Blame
from pipeline.detection.hops import Hops
from pipeline.detection.inputs import NamedSystem
from pipeline.detection.outcomes import NONE
from pipeline.detection.parameters import Parameters
from pipeline.detection.review import Review
from pipeline.detection.scan import is_due
from pipeline.detection.watch import Watch
from pipeline.incidents.fault_book import FaultBook
from pipeline.incidents.life_cycle import Incidents
from pipeline.incidents.silences import Silences
from pipeline.network.absences import Absences
from pipeline.records.alerts import Kind, Reason
from pipeline.records.settings import Settings
from pipeline.timing.rhythm import Silence
from pipeline.timing.samples import Samples


class Detector:
    def __init__(
        self,
        network: NamedSystem,
        settings: Settings,
        incidents: Incidents,
        absences: Absences,
        tuned: Parameters,
    ) -> None:
        self.watch = watch = Watch(network, settings, tuned)
        self._incidents, self._rhythms, self.activity = incidents, watch.rhythms, watch.activity
        self._hops = Hops(watch)
        self._books = [FaultBook(watch, each, incidents) for each in (watch.delay, watch.loss)]
        self._silences = Silences(watch, self._hops, incidents, absences)

    def update(self, samples: Samples) -> None:
        done = 0
        while done < len(samples.route):
            stop, silences = self._rhythms.scan(samples, done)
            while done < stop:
                done = self.watch.scan(samples, done, stop, self._incidents.next_due())
                self._act(float(samples.now[done - 1]))
            now = float(samples.now[stop - 1])
            if silences:
                self._note_silences(silences, now)

    def note_idle(self, seconds: float, now: float) -> None:
        if self._rhythms.declare_idle(seconds):
            self._silences.input_stopped(seconds, now)

    def reroute(self, detours: list[Detour], now: float) -> None:
        if not detours:
            return
        activity, left = self.activity, np.array([detour.old for detour in detours])
        activity.retired[left], self.watch.normals.active[left] = True, False
        taken = [detour for detour in detours if detour.new is not None]
        for old, new, when, was_wrong in taken:
            activity.retired[new] = False
            if not (was_wrong and math.isnan(activity.rerouted[old])):
                activity.rerouted[new] = activity.rerouted[old] if was_wrong else when
        inherit(self.watch, taken)
        has_fault = any((book.signal.tallies.member[left] != NONE).any() for book in self._books)
        if has_fault or activity.incident[left].any():
            self._leave(activity.retired, now, Reason.REROUTED)

    def withdraw(self, rows: Ints, now: float) -> None:
        """Nobody will probe these routes again."""
        self.activity.retired[rows], self.watch.normals.active[rows] = True, False
        if len(rows):
            gone = np.zeros(len(self.activity.data), np.bool_)
            gone[rows] = True
            self._leave(gone, now, Reason.REMOVED)

    def retrace(self, left: Ints, taken: Ints, now: float) -> None:
        """Traces have left some segments for others."""
        note_traced_detour(self.watch, left, taken)
        self.activity.rerouted[taken[~np.isnan(self.watch.normals.detour_from[taken])]] = now

    def remove(self, routes: Bools, now: float) -> None:
        """Call it just before these routes leave the system."""
        self._leave(routes, now, Reason.REMOVED)
        for book in self._books:
            book.renumber(~routes)

    def rename_links(self, new_names: dict[str, str]) -> None:
        for blames in (book.signal.blames for book in self._books):
            for slot, blame in blames.items():
                links = tuple(new_names.get(link, link) for link in blame.links)
                blames[slot] = blame._replace(links=links)
        self._incidents.rename_links(new_names)

    def open_alerts(self, now: float) -> list[Json]:
        """Each incident's latest record, with its size as it is now."""
        sizes = {n: (size, peak) for book in self._books for n, size, peak in book.teller.current()}
        records = {number: each.told.record() for number, each in self._incidents.open.items()}
        for number, (size, peak) in sizes.items():
            records[number] |= {"change": size, "peak": peak}
        for number, incident in self._incidents.open.items():
            if incident.ending and incident.ending.rise is not None:  # held open, as it flaps
                peak = max(incident.peak, incident.told.peak or 0.0)
                records[number] |= {"change": incident.ending.rise, "peak": peak}
        for record in records.values():
            if record["kind"] == Kind.SILENCE and record["began"]:
                record["change"] = max(record["change"], now - record["began"])
        return list(records.values())

    def troubled(self) -> Bools:
        delay, loss = (book.signal.tallies.member != NONE for book in self._books)
        troubled: Bools = delay | loss | self.activity.silent
        return troubled

    def saved(self) -> Json:
        return {
            book.signal.kind.value: [[slot, *blame] for slot, blame in book.signal.blames.items()]
            for book in self._books
        }

    def load(self, saved: Json) -> None:
        for signal in (book.signal for book in self._books):
            for slot, links, *names in saved.get(signal.kind, ()):
                signal.blames[slot] = Blame(tuple(links), *names)

    def _note_silences(self, silences: list[Silence], now: float) -> None:
        rerouted, dropped = self._silences.note(silences, now)
        self.withdraw(dropped, now)
        if len(rerouted):
            self.activity.retired[rerouted] = True
            self._leave(self.activity.retired, now, Reason.REROUTED)

    def _leave(self, routes: Bools, now: float, reason: Reason) -> None:
        if self._incidents.open:
            for book in self._books:
                book.leave(routes, now, reason)
            self._silences.leave(routes, now, reason)

    def _act(self, now: float) -> None:
        for book in self._books:
            if is_due(self.watch.totals.data[0], book.signal.place):
                self._review(book, now)
        self._incidents.end_held(now)
        if due := self._incidents.take_revisions(now):
            for book in self._books:
                book.teller.revise(
                    [each for each in due if each.told.kind is book.signal.kind], now
                )
            self._silences.revise([each for each in due if each.told.kind is Kind.SILENCE], now)

    def _review(self, book: FaultBook, now: float) -> None:
        watch, signal = self.watch, book.signal
        if signal is watch.delay:
            weigh_traced_detours(watch)
        book.note_events(now)
        review = Review(watch, signal, self._hops)
        book.take(review, now)
        totals = watch.totals.data[0]
        totals["due"][signal.place] = signal.faults.examine_at.min(initial=math.inf)
        totals["reviewed"][signal.place] = watch.time
        # Samples pay for a review before the next one, which bounds the cost of a storm.
        totals["paid_at"][signal.place] = watch.tick + review.price + len(signal.blames) // 2
