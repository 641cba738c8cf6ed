"""Which routes a review looks at, and from when.

The scan's hot links and routes say so. Open faults that began with them, or that are due for it,
are explained afresh. The other open faults are taken as known.
"""

import math

import numpy as np

from pipeline.algebra.sparse import row_lengths
from pipeline.arrays import Bools, Floats, Ints
from pipeline.detection.area import Area
from pipeline.detection.faults import Event
from pipeline.detection.normal import is_judged
from pipeline.detection.observe import counts, rises
from pipeline.detection.outcomes import NONE
from pipeline.detection.watch import Signal, Watch
from pipeline.timing.rhythm import is_apart


class Windows:
    def __init__(self, watch: Watch, signal: Signal) -> None:
        self._watch, self._signal, suspects = watch, signal, watch.suspects
        self.usable = watch.normals.active & (signal is watch.loss or is_judged(watch.normals))
        links, routes = np.flatnonzero(signal.links.hot), np.flatnonzero(signal.routes.hot)
        rows = np.append(suspects.rows_of(links), routes)
        lengths = np.append(row_lengths(suspects.routes, links), np.ones(len(routes), int))
        seed = np.repeat(np.arange(len(lengths)), lengths)  # the link or route of each of the rows
        scores = np.append(signal.links.hot[links], signal.routes.hot[routes])[seed]
        onsets = np.append(signal.links.hot_since[links], signal.routes.hot_since[routes])[seed]
        signal.links.hot[links] = signal.routes.hot[routes] = 0
        if signal is watch.delay and len(rows):
            is_kept = self._has_risen(rows, onsets, seed)
            signal.links.score[links[~is_kept[: len(links)]]] = 0
            signal.routes.score[routes[~is_kept[len(links) :]]] = 0
            own = is_kept[seed]
            rows, scores, onsets = rows[own], scores[own], onsets[own]
        # Each route takes the onset of its highest score.
        self.since, order = np.full(len(self.usable), -math.inf), np.argsort(scores, kind="stable")
        self.since[rows[order]] = onsets[order]
        self.reopened = self._reopen(links)  # slots

    def troubled(self) -> Ints:
        signal, timed = self._signal, np.flatnonzero(np.isfinite(self.since) & self.usable)
        self.since[timed] = np.maximum(self.since[timed], signal.histories.cleared[timed])
        is_hit = counts(signal, timed, self.since[timed])[1] > 0
        is_slow = (signal.tallies.member[timed] != NONE) & (signal is self._watch.delay)
        return np.compress(is_hit | is_slow, timed)

    def fill(self, area: Area, troubled: Ints) -> None:
        """The other routes are heard from when the trouble near them began."""
        since, part = self.since, area.part_of_row[np.searchsorted(area.rows, troubled)]
        ordered, sizes = since[troubled][np.lexsort((since[troubled], part))], np.bincount(part)
        middle = ordered[np.cumsum(sizes) - (sizes + 1) // 2][area.part_of_row]
        own, cleared = since[area.rows], self._signal.histories.cleared[area.rows]
        since[area.rows] = np.maximum(np.where(np.isfinite(own), own, middle), cleared)

    def _has_risen(self, rows: Ints, onsets: Floats, seed: Ints) -> Bools:
        """Noise makes many scores hot. Those whose routes have hardly risen need no search."""
        recent = rises(self._watch, rows, counts(self._signal, rows, onsets)[0])
        return np.bincount(seed, recent.samples * (recent.level - self._signal.least / 2)) >= 0

    def _reopen(self, hot_links: Ints) -> Ints:
        faults, members, is_hot = self._signal.faults, self._signal.members, np.isfinite(self.since)
        is_due = (faults.event == Event.CALM) | (faults.examine_at <= self._watch.time)
        if is_hot.any():
            gap = float(self._watch.normals.gap[is_hot].mean())
            is_young = ~is_apart(faults.onset - self.since[is_hot].min(), gap)
            is_due |= is_young & np.isfinite(faults.examine_at)
            is_due[self._with_new_routes(hot_links)] = True
        is_due |= np.isin(faults.incident, faults.incident[is_due]) & np.isfinite(faults.examine_at)
        own = is_due[members.slot]
        np.maximum.at(self.since, members.row[own], faults.since[members.slot[own]])
        # What came before a fault began to calm down says little of how things stand.
        is_calming = faults.calm >= self._watch.tuned.recovered
        own = is_calming[members.slot] & np.isfinite(self.since[members.row])
        np.maximum.at(self.since, members.row[own], faults.calm_from[members.slot[own]])
        return np.flatnonzero(is_due & (faults.incident != 0))

    def _with_new_routes(self, links: Ints) -> list[int]:
        """The faults on these links that routes have come to since."""
        signal, suspects = self._signal, self._watch.suspects
        slot_of = {link: slot for slot, blame in signal.blames.items() for link in blame.links}
        has_new = suspects.routes[links] @ (self.usable & (signal.tallies.member == NONE)) > 0
        names = (suspects.links[link] for link in links[has_new].tolist())
        return [slot_of[name] for name in names if name in slot_of]
