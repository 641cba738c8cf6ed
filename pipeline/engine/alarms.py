"""Turns what detection finds into incidents: raising, following and clearing them."""

import math
from itertools import groupby

from pipeline.arrays import Floats, Ints, Json
from pipeline.engine.hops import Hops
from pipeline.engine.incidents import Incidents
from pipeline.engine.network import Network
from pipeline.estimation.activity import INPUT, Activity, Silence
from pipeline.estimation.review import Finding, Reviewer
from pipeline.estimation.sentinel import DELAY, Samples, Sentinel
from pipeline.records.batch import Batch
from pipeline.records.names import route_label
from pipeline.records.settings import Settings

_KINDS = ("delay", "loss")  # by channel
_CLEAR = 0.5  # of the change that raises an alert
_FURTHER = 0.25  # of the change announced: heavy congestion wanders by more than the least change


class Alarms:
    def __init__(self, network: Network, settings: Settings, incidents: Incidents) -> None:
        self._network, self._incidents, self._hops = network, incidents, Hops(network)
        self.activity = Activity(network.means.system, settings.silence_after)
        self._sentinel = Sentinel(network.means.system, settings.min_change, settings.min_loss)
        self._reviewer = Reviewer(self._sentinel)

    def update(self, rows: Ints, batch: Batch, now: Floats) -> None:
        silences = self.activity.update(rows, batch.value, batch.ts, now, batch.probes)
        samples, done = Samples(rows, batch.value, now, batch.probes, batch.is_delay), 0
        for sample, events in groupby(silences, lambda event: event.sample):
            self._watch(samples, done, sample)
            self._note_silences(list(events), float(now[sample]))
            done = sample
        self._watch(samples, done, len(rows))

    def note_idle(self, seconds: float, now: float) -> None:
        if self.activity.declare_idle(seconds):
            self._incidents.begin("silence", [], seconds, now, self._sentinel.tick)

    def drop_orphans(self, now: float) -> None:
        """End the incidents whose link has left the network."""
        for incident in list(self._incidents.open):
            if incident["kind"] in _KINDS and self._link(incident) is None:
                self._incidents.end(incident, now, "removed")
        self._sentinel.recount()

    def _watch(self, samples: Samples, begin: int, end: int) -> None:
        incidents = self._incidents
        while begin < end:
            until = min(map(incidents.accepted_at, incidents.open), default=math.inf)
            begin, channel, suspect = self._sentinel.scan(samples, begin, end, until)
            if suspect >= 0:
                now = float(samples.now[begin - 1])
                for finding in self._reviewer.review(channel, suspect, now):
                    self._act(channel, finding, now)
                self._sentinel.recount()
            elif begin < end:
                self._end(
                    min(incidents.open, key=incidents.accepted_at),
                    float(samples.now[begin]),
                    "accepted",
                )
                self._sentinel.recount()

    def _act(self, channel: int, finding: Finding, now: float) -> None:
        kind, link = _KINDS[channel], int(finding.links[0])
        links = [self._network.means.columns.names[index] for index in sorted(finding.links)]
        for incident in self._incidents.open:
            if incident["kind"] == kind and self._link(incident) == link:
                self._follow(incident, finding, now)
                return
        name = self._network.means.columns.names[link]
        excused = channel == DELAY and self._hops.is_slow_router(
            self._sentinel, name, finding.change, finding.since
        )
        self._reviewer.absorb(channel, link, finding.change, finding.since)
        if not excused:
            self._sentinel.links[channel]["open"][link] = True
            self._incidents.begin(kind, links, finding.change, now, self._sentinel.tick, link=name)

    def _follow(self, incident: Json, finding: Finding, now: float) -> None:
        channel, link = _KINDS.index(incident["kind"]), int(finding.links[0])
        least, before = self._sentinel.least[channel], incident["change"]
        change = before + finding.change
        if change + finding.error < _CLEAR * least:
            self._reviewer.absorb(channel, link, -before, self._sentinel.tick)
            incident["change"] = change
            self._end(incident, now, "recovered")
            return
        # Held at the raise level, so that a return to normal is always a fall worth a review.
        incident["change"] = max(change, least)
        self._reviewer.absorb(channel, link, incident["change"] - before, self._sentinel.tick)
        further = max(least, _FURTHER * incident["announced"])
        if change - 2 * finding.error >= incident["announced"] + further:
            self._incidents.announce(incident, now)
        incident["announced"] = min(incident["announced"], incident["change"])

    def _end(self, incident: Json, now: float, reason: str) -> None:
        if incident["kind"] in _KINDS:
            links, link = self._sentinel.links[_KINDS.index(incident["kind"])], self._link(incident)
            links["open"][link], links["fall"][link] = False, 0
        self._incidents.end(incident, now, reason)

    def _link(self, incident: Json) -> int | None:
        return self._network.means.columns.index.get(incident["link"])

    def _note_silences(self, events: list[Silence], now: float) -> None:
        quiet = []
        for event in events:
            if not event.began:
                self._note_resumed(event, now)
            elif event.route == INPUT:
                self._incidents.begin("silence", [], event.seconds, now, self._sentinel.tick)
            elif not self._hops.is_route_change(
                event.route, self.activity.routes["first_seen"], now - event.seconds, now
            ):
                quiet.append(event)
        if quiet:  # paths that stop together, as when their prober dies, are one incident
            paths = [route_label(self._network.routes.names[event.route]) for event in quiet]
            links = dict.fromkeys(link for e in quiet for link in self._network.means.row(e.route))
            seconds = max(event.seconds for event in quiet)
            self._incidents.begin(
                "silence",
                list(links),
                seconds,
                now,
                self._sentinel.tick,
                paths=paths,
                waiting=dict.fromkeys(paths),
            )

    def _note_resumed(self, event: Silence, now: float) -> None:
        path = (
            None if event.route == INPUT else route_label(self._network.routes.names[event.route])
        )
        for incident in list(self._incidents.open):
            waiting = incident.get("waiting", {None: None} if incident["kind"] == "silence" else {})
            if path in waiting:
                del waiting[path]
                if not waiting:
                    self._incidents.end(incident, now, "recovered")
