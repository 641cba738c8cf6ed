"""The way into detection: it raises, follows and clears incidents as samples come."""

import math

from pipeline.arrays import Floats, Ints
from pipeline.detection import tuning
from pipeline.detection.confirm import Confirmer, Finding
from pipeline.detection.cusum import Cusum
from pipeline.detection.incidents import Incident, Incidents
from pipeline.detection.inputs import NamedSystem, Samples
from pipeline.detection.segments import Segments
from pipeline.detection.signals import Signal
from pipeline.detection.silence import INPUT, Silence, SilenceWatch
from pipeline.records.alerts import Kind, Reason
from pipeline.records.batch import Batch
from pipeline.records.names import route_label
from pipeline.records.settings import Settings


class Detector:
    def __init__(self, network: NamedSystem, settings: Settings, incidents: Incidents) -> None:
        self._network, self._incidents, self._segments = network, incidents, Segments(network)
        self.activity = SilenceWatch(network.system, settings.silence_after)
        self._cusum = Cusum(network.system, settings.min_change, settings.min_loss)
        self._confirmer = Confirmer(self._cusum)

    def update(self, rows: Ints, batch: Batch, now: Floats) -> None:
        samples, done = Samples(rows, batch.value, batch.ts, now, batch.probes, batch.is_delay), 0
        while done < len(rows):
            stop, silences = self.activity.scan(samples, done)
            self._watch(samples, done, stop)
            self._note_silences(silences, float(now[stop - 1]))
            done = stop

    def note_idle(self, seconds: float, now: float) -> None:
        if self.activity.declare_idle(seconds):
            self._incidents.begin(Kind.SILENCE, [], seconds, now, self._cusum.tick)

    def drop_orphans(self, now: float) -> None:
        """End the incidents whose link has left the network."""
        for incident in list(self._incidents.open):
            if incident.kind is not Kind.SILENCE and not self._columns(incident):
                self._incidents.end(incident, now, Reason.REMOVED)
        self._mark_open()

    def retire(self, rows: list[int], still_used: set[str], now: float) -> None:
        """These routes' probes now go another way. End the incidents that no probe meets."""
        activity = self.activity.routes
        activity.retired[rows] = True
        for row in rows:
            if activity.silent[row]:
                self._note_resumed(Silence(row, False, 0.0), now)
        if rows and self._incidents.open:
            probed = abs(self._network.system.matrix()).T @ ~activity.retired > 0
            for incident in list(self._incidents.open):
                met = probed[self._columns(incident)].any() or still_used & set(incident.links)
                if incident.kind is not Kind.SILENCE and not met:
                    self._incidents.end(incident, now, Reason.REROUTED)
            self._mark_open()

    def _watch(self, samples: Samples, begin: int, end: int) -> None:
        incidents = self._incidents
        while begin < end:
            until = min(map(incidents.accepted_at, incidents.open), default=math.inf)
            begin, suspicion = self._cusum.scan(samples, begin, end, until)
            if suspicion:
                now = float(samples.now[begin - 1])
                findings = self._confirmer.review(*suspicion, now)
                for finding in findings:
                    self._act(suspicion.signal, finding, now)
                if findings:
                    self._mark_open()
            elif begin < end:
                lasting = min(incidents.open, key=incidents.accepted_at)
                incidents.end(lasting, float(samples.now[begin]), Reason.ACCEPTED)
                self._mark_open()

    def _act(self, signal: Signal, finding: Finding, now: float) -> None:
        link, names, tick = int(finding.links[0]), self._network.links.names, self._cusum.tick
        for incident in self._incidents.of_kind(signal.kind):
            if names[link] in incident.links:
                self._follow(signal, incident, finding, now)
                return
        excused = signal is self._cusum.delay and self._segments.is_slow_router(
            self._cusum.delay, names[link], finding.change, finding.since, tick
        )
        self._confirmer.absorb(signal, link, finding.change, finding.since)
        if not excused:
            links = [names[index] for index in sorted(finding.links)]
            self._incidents.begin(signal.kind, links, finding.change, now, tick)

    def _follow(self, signal: Signal, incident: Incident, finding: Finding, now: float) -> None:
        link, least, before = int(finding.links[0]), signal.least, incident.change
        change = before + finding.change
        # Near the threshold the doubt counts, or a hovering link would clear by chance.
        doubt = finding.error if before < tuning.NEAR * least else 0.0
        if change + doubt < tuning.CLEAR * least:
            self._confirmer.absorb(signal, link, -before, self._cusum.tick)
            incident.change = change
            self._incidents.end(incident, now, Reason.RECOVERED)
            return
        # Held at the raise level, so that a return to normal is always a fall worth a review.
        incident.change = max(change, least)
        self._confirmer.absorb(signal, link, incident.change - before, self._cusum.tick)
        further = max(least, tuning.FURTHER * incident.announced)
        if change - tuning.MARGIN * finding.error >= incident.announced + further:
            self._incidents.announce(incident, now)
        elif incident.change < incident.announced / 2:
            incident.announced = incident.change

    def _mark_open(self) -> None:
        for signal in self._cusum.signals:
            incidents = self._incidents.of_kind(signal.kind)
            self._cusum.mark_open(signal, [c for each in incidents for c in self._columns(each)])

    def _columns(self, incident: Incident) -> list[int]:
        index = self._network.links.index
        return [index[link] for link in incident.links if link in index]

    def _note_silences(self, events: list[Silence], now: float) -> None:
        network, tick, quiet = self._network, self._cusum.tick, []
        for event in events:
            if not event.began:
                self._note_resumed(event, now)
            elif event.route == INPUT:
                self._incidents.begin(Kind.SILENCE, [], event.seconds, now, tick)
            elif not self._segments.explains_silence(event.route, self.activity.routes, now):
                quiet.append(event)
        if quiet:  # paths that stop together, as when their prober dies, are one incident
            paths = [route_label(network.routes.names[event.route]) for event in quiet]
            columns = dict.fromkeys(c for event in quiet for c in network.system.row(event.route))
            links = [network.links.names[column] for column in columns]
            seconds = max(event.seconds for event in quiet)
            self._incidents.begin(Kind.SILENCE, links, seconds, now, tick, paths)

    def _note_resumed(self, event: Silence, now: float) -> None:
        path = (
            None if event.route == INPUT else route_label(self._network.routes.names[event.route])
        )
        for incident in self._incidents.of_kind(Kind.SILENCE):
            if path is None:
                over = incident.is_silent_input
            elif incident.waiting and path in incident.waiting:
                del incident.waiting[path]
                over = not incident.waiting
            else:
                continue
            if over:
                self._incidents.end(incident, now, Reason.RECOVERED)
