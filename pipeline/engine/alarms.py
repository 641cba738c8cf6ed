"""Turns what detection finds into incidents: raising, following and clearing them."""

import math

from pipeline.arrays import Floats, Ints, Json
from pipeline.engine.hops import Hops
from pipeline.engine.incidents import Incidents
from pipeline.engine.network import Network
from pipeline.estimation.activity import INPUT, Activity, Silence
from pipeline.estimation.review import Finding, Reviewer
from pipeline.estimation.sentinel import DELAY, Sentinel
from pipeline.estimation.system import Samples
from pipeline.records.batch import Batch
from pipeline.records.names import route_label
from pipeline.records.settings import Settings

_KINDS = ("delay", "loss")  # by channel
_CLEAR = 0.5  # of the change that raises an alert
_NEAR = 4.0  # times that change
_FURTHER = 0.25  # of the change announced: heavy congestion wanders by more than the least change


class Alarms:
    def __init__(self, network: Network, settings: Settings, incidents: Incidents) -> None:
        self._network, self._incidents, self._hops = network, incidents, Hops(network)
        self.activity = Activity(network.means.system, settings.silence_after)
        self._sentinel = Sentinel(network.means.system, settings.min_change, settings.min_loss)
        self._reviewer = Reviewer(self._sentinel)

    def update(self, rows: Ints, batch: Batch, now: Floats) -> None:
        samples, done = Samples(rows, batch.value, batch.ts, now, batch.probes, batch.is_delay), 0
        while done < len(rows):
            stop, silences = self.activity.scan(samples, done)
            self._watch(samples, done, stop)
            self._note_silences(silences, float(now[stop - 1]))
            done = stop

    def note_idle(self, seconds: float, now: float) -> None:
        if self.activity.declare_idle(seconds):
            self._incidents.begin("silence", [], seconds, now, self._sentinel.tick)

    def drop_orphans(self, now: float) -> None:
        """End the incidents whose link has left the network."""
        for incident in list(self._incidents.open):
            if incident["kind"] in _KINDS and not self._columns(incident):
                self._incidents.end(incident, now, "removed")
        self._mark_open()

    def _watch(self, samples: Samples, begin: int, end: int) -> None:
        incidents = self._incidents
        while begin < end:
            until = min(map(incidents.accepted_at, incidents.open), default=math.inf)
            begin, channel, suspect = self._sentinel.scan(samples, begin, end, until)
            if suspect >= 0:
                now = float(samples.now[begin - 1])
                findings = self._reviewer.review(channel, suspect, now)
                for finding in findings:
                    self._act(channel, finding, now)
                if findings:
                    self._mark_open()
            elif begin < end:
                lasting = min(incidents.open, key=incidents.accepted_at)
                incidents.end(lasting, float(samples.now[begin]), "accepted")
                self._mark_open()

    def _act(self, channel: int, finding: Finding, now: float) -> None:
        kind, link, names = (
            _KINDS[channel],
            int(finding.links[0]),
            self._network.means.columns.names,
        )
        for incident in self._incidents.open:
            if incident["kind"] == kind and names[link] in incident["links"]:
                self._follow(incident, finding, now)
                return
        excused = channel == DELAY and self._hops.is_slow_router(
            self._sentinel, names[link], finding.change, finding.since
        )
        self._reviewer.absorb(channel, link, finding.change, finding.since)
        if not excused:
            links = [names[index] for index in sorted(finding.links)]
            self._incidents.begin(kind, links, finding.change, now, self._sentinel.tick)

    def _follow(self, incident: Json, finding: Finding, now: float) -> None:
        channel, link = _KINDS.index(incident["kind"]), int(finding.links[0])
        least, before = self._sentinel.least[channel], incident["change"]
        change = before + finding.change
        # Near the threshold the doubt counts, or a hovering link would clear by chance.
        if change + finding.error * (before < _NEAR * least) < _CLEAR * least:
            self._reviewer.absorb(channel, link, -before, self._sentinel.tick)
            incident["change"] = change
            self._incidents.end(incident, now, "recovered")
            return
        # Held at the raise level, so that a return to normal is always a fall worth a review.
        incident["change"] = max(change, least)
        self._reviewer.absorb(channel, link, incident["change"] - before, self._sentinel.tick)
        further = max(least, _FURTHER * incident["announced"])
        if change - 2 * finding.error >= incident["announced"] + further:
            self._incidents.announce(incident, now)
        elif incident["change"] < incident["announced"] / 2:
            incident["announced"] = incident["change"]

    def _mark_open(self) -> None:
        for channel, kind in enumerate(_KINDS):
            incidents = (each for each in self._incidents.open if each["kind"] == kind)
            self._sentinel.mark_open(
                channel, [c for each in incidents for c in self._columns(each)]
            )

    def _columns(self, incident: Json) -> list[int]:
        index = self._network.means.columns.index
        return [index[link] for link in incident["links"] if link in index]

    def _note_silences(self, events: list[Silence], now: float) -> None:
        quiet = []
        for event in events:
            if not event.began:
                self._note_resumed(event, now)
            elif event.route == INPUT:
                self._incidents.begin("silence", [], event.seconds, now, self._sentinel.tick)
            elif not self._hops.explains_silence(event.route, self.activity.routes, now):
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
        silences = [each for each in self._incidents.open if each["kind"] == "silence"]
        if event.route == INPUT:
            ended = [each for each in silences if "paths" not in each]
        else:
            path = route_label(self._network.routes.names[event.route])
            concerned = [each for each in silences if path in each.get("waiting", ())]
            for incident in concerned:
                del incident["waiting"][path]
            ended = [each for each in concerned if not each["waiting"]]
        for incident in ended:
            self._incidents.end(incident, now, "recovered")
