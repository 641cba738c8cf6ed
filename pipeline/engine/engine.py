"""Applies samples in order. The state depends only on the settings and that order."""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from pipeline.algebra.tables import Field, Scalars
from pipeline.arrays import Bools, Floats, Ints, Json
from pipeline.detection.detours import Detour
from pipeline.detection.parameters import Parameters
from pipeline.engine.departures import departed
from pipeline.engine.located import located
from pipeline.engine.network import Network
from pipeline.engine.observer import Observer
from pipeline.engine.rewiring import Rewiring
from pipeline.engine.senders import Senders
from pipeline.engine.state import State
from pipeline.engine.upgrade import adopt_format_1, adopt_format_2
from pipeline.engine.waiting import Waiting
from pipeline.errors import InputError
from pipeline.estimation.checkpoints import Checkpoints
from pipeline.estimation.moments import LARGEST_POWER, powers
from pipeline.estimation.recent_level import LevelTracker
from pipeline.estimation.remedian import Remedian
from pipeline.incidents.detector import Detector
from pipeline.incidents.life_cycle import Incidents
from pipeline.network.absences import Absences
from pipeline.network.inventory import Inventory
from pipeline.network.model import Moves
from pipeline.records.batch import Batch
from pipeline.records.notices import Notice
from pipeline.records.pairs import Announcement
from pipeline.records.settings import Settings, memory_follows_rhythm, saved_settings
from pipeline.timing.clock import Clock
from pipeline.timing.lateness import Lateness
from pipeline.timing.samples import Samples
from pipeline.topology.model import Topology

log = logging.getLogger(__name__)

_SWEEPS_PER_EXPIRY = 16


class _Sweep(Scalars, name="sweep"):
    last = Field(math.nan)  # when old routes were last looked for
    tick = Field(0)  # records applied, whether samples or announcements


@dataclass
class Outcome:
    """What a batch led to. Refused samples come with the cause for each route code."""

    alerts: list[Json] = field(default_factory=list)
    refused: list[tuple[Batch, dict[int, str]]] = field(default_factory=list)


class Engine:
    def __init__(
        self,
        topology: Topology,
        settings: Settings,
        name: str,
        saved: State | None = None,
        inventory: Inventory | None = None,
        tuned: Parameters | None = None,
        observer: Observer | None = None,
    ) -> None:
        self.settings, self.name = settings, name
        self.counts = {"rejected": 0, "lost": 0, "expired": 0, "delays": 0, "values": 0}
        self.network = Network(
            topology, settings, inventory, saved.announced_json() if saved else None
        )
        system, self._model = self.network.system, self.network.model
        self._clock, self._medians = Clock(system), Remedian(system)
        self._means = Checkpoints(system, self.network.means.kaczmarz)
        self._tracker = LevelTracker(
            system, float(settings.memory), memory_follows_rhythm(settings)
        )
        self._senders, self._lateness = Senders(topology), Lateness(system)
        incidents = (saved.incidents, saved.ended) if saved and saved.format > 1 else ([], {})
        self._incidents = Incidents(name, *incidents, tuned := tuned or Parameters())
        self._absences = Absences(saved.absences if saved else {})
        self._detector = Detector(self.network, settings, self._incidents, self._absences, tuned)
        self._rewiring = Rewiring(self.network, self._detector, saved.rewiring if saved else {})
        self._sweep = system.attach(_Sweep)
        self._alerts: list[Json] = []
        self._observer = observer
        if observer:
            observer.attach(self.network, self._detector.activity)
        if saved is not None:
            self._restore(saved)
        self.network.add_topology()

    def apply(self, batch: Batch) -> Outcome:
        outcome = Outcome()
        if causes := self.network.unknown_paths(batch):
            batch = batch[self._refuse(batch, np.isin(batch.code, list(causes)), causes, outcome)]
        if self.settings.moments:
            batch = batch[self._refuse_overflow(batch, self.settings.moments, outcome)]
        clock = self._clock.advance(batch.ts, self._senders.seats(batch))
        for span in self._between_sweeps(clock):
            self._apply_in_order(batch[span], clock[span], outcome)
        outcome.alerts = self._take_alerts()
        return outcome

    def foresee_clock(self, batch: Batch) -> Floats:
        """What the clock will read after each sample, if this batch is applied next."""
        unknown = np.isin(batch.code, list(self.network.unknown_paths(batch)))
        return self._clock.foresee(np.where(unknown, np.nan, batch.ts), self._senders.seats(batch))

    def note_idle(self, seconds: float, now: float) -> list[Json]:
        """Tell a live engine how long no sample has come, and get any alerts that are due.

        This is the one input besides the samples. It affects only the alert for a silent input.
        """
        self._detector.note_idle(seconds, now)
        return self._take_alerts()

    def set_inventory(self, inventory: Inventory) -> list[Json]:
        """Take up a changed inventory. Incidents that it places anew are told again."""
        self._model.set_inventory(inventory, self._tick)
        self._make_pass(self._tick, self._clock.now)
        return self._take_alerts()

    def count_rejected(self, records: int) -> None:
        """Count records that were too malformed to reach the engine."""
        self.counts["rejected"] += records

    def freeze(self) -> State:
        network, (incidents, ended) = self.network, self._incidents.saved()
        return State(
            settings=saved_settings(self.settings),
            counts=dict(self.counts),
            routes=list(network.routes.names),
            links=list(network.links.names),
            products=list(network.moments.columns.names),
            prior=network.topology.prior,
            incidents=incidents,
            ended=ended,
            arrays=network.export(),
            announced=self._model.frozen(),
            faults=self._detector.saved(),
            absences=self._absences.saved(),
            rewiring=self._rewiring.saved(),
            layout=self._model.layout,
            alerts=[
                located(alert, self._model.chart)
                for alert in self._detector.open_alerts(self._clock.now)
            ],
            troubled=self._detector.troubled(),
            version=network.system.version,
        )

    @property
    def now(self) -> float:
        """The clock, which the records' own times move."""
        return self._clock.now

    @property
    def _tick(self) -> int:
        return int(self._sweep.tick[0])

    def _apply_in_order(self, batch: Batch, now: Floats, outcome: Outcome) -> None:
        """An announcement holds for the samples after it. The batch is cut where work falls due."""
        first, model, rewiring = self._tick, self._model, self._rewiring
        self._sweep.tick[0] += len(batch)
        waiting = Waiting(self.network, batch, now, partial(self._update, outcome=outcome))

        def work_until(place: int) -> None:
            """Do what falls due before this row, or at it."""
            while (due := min(model.pass_due, rewiring.due)) <= first + place:
                at = max(int(due) - first, 0)
                waiting.apply(at)
                self._settle(first + at, float(now[at]))

        places = np.flatnonzero(batch.is_announcement)
        for place, code, clock in zip(
            *(each.tolist() for each in (places, batch.code[places], now[places])), strict=True
        ):
            work_until(place)
            subject, tick = batch.routes[code], first + place
            if isinstance(subject, Notice):
                waiting.apply(place)
                self._take_notice(subject, tick, clock)
                continue
            assert isinstance(subject, Announcement)
            if self._absences.is_news(subject.pair.source, subject.pair.target):
                waiting.apply(place)
                self._absences.note_probing(subject.pair.source, subject.pair.target, clock)
            if not model.announced.renew(subject, clock) and model.announced.has_room_for(
                subject.pair
            ):
                waiting.find_rows(place)
                rewiring.reroute(model.announce(subject, clock, tick), tick, clock)
                if min(model.pass_due, rewiring.due) <= tick + 1:  # as in any small network
                    waiting.apply(place)
                    self._settle(tick, clock)
        work_until(len(batch) - 1)
        waiting.apply(len(batch))

    def _take_notice(self, notice: Notice, tick: int, now: float) -> None:
        self._absences.note(notice, now)
        if pairs := departed(notice, self._absences, self.network, self._detector.activity):
            self._settle(tick, now)
            if self._observer:
                self._observer.settle(now)
            self._rewiring.withdraw(self._model.withdraw(pairs, tick), now)
            self._settle(tick, now)

    def _settle(self, tick: int, now: float) -> None:
        if self._rewiring.settle(now):
            self._model.ask_for_pass(tick)
        if tick >= self._model.pass_due:
            self._make_pass(tick, now)

    def _make_pass(self, tick: int, now: float) -> None:
        self._rewiring.settle(now)
        self._alerts = self._take_alerts()  # these belong to the chart as it was
        told = self._open_alerts()
        before, moves = self._model.layout, self._model.make_pass(tick, len(self.network.routes))
        self._relink(moves, self._model.layout.reweighed_since(before), now)
        self._rewiring.tidy(now)
        for number, alert in self._open_alerts().items():
            if alert != told[number]:
                self._incidents.repeat(self._incidents.open[number], now)

    def _relink(self, moves: Moves, reweighed: set[str] | None, now: float) -> None:
        if moves:
            self._detector.rename_links(names := self._rewiring.relink(moves, reweighed, now))
            if self._observer:
                self._observer.rename_links(names)
            self._model.warn_of_disagreements()

    def _open_alerts(self) -> dict[int, Json]:
        chart, incidents = self._model.chart, self._incidents.open
        return {number: located(each.told.record(), chart) for number, each in incidents.items()}

    def _take_alerts(self) -> list[Json]:
        earlier, self._alerts = self._alerts, []
        return earlier + [located(a, self._model.chart) for a in self._incidents.take_alerts()]

    def _update(
        self, batch: Batch, rows: Ints, causes: dict[int, str], now: Floats, outcome: Outcome
    ) -> None:
        self.network.commit()
        if causes:
            kept = self._refuse(batch, rows < 0, causes, outcome)
            batch, rows, now = batch[kept], rows[kept], now[kept]
        self._means.update(rows, batch.value)
        self._medians.update(rows, batch.value)
        if self._observer:
            self._observer.observe(batch, rows, now)
        late = self._lateness.of(rows, batch.ts, now)
        self._tracker.update(rows, batch.value, batch.probes, late, now)
        ways = self.network.ways(batch)
        self._detector.update(
            Samples(rows, batch.value, batch.ts, now, batch.probes, batch.is_delay, late, ways)
        )
        if order := self.settings.moments:
            lifted = powers(batch.value, order, self.settings.noise or 0.0)
            self.network.moments.kaczmarz.update(rows, lifted)
        self.counts["lost"] += int(batch.probes[np.isnan(batch.value)].sum())
        counts, delays = self.counts, int(np.count_nonzero(batch.is_delay))
        mixed = counts["delays"] and counts["values"]
        counts["delays"] += delays
        counts["values"] += len(batch) - delays
        if counts["delays"] and counts["values"] and not mixed:
            log.warning("%s: delay_ms and value records are mixed in one estimate", self.name)

    def _refuse(self, batch: Batch, bad: Bools, causes: dict[int, str], outcome: Outcome) -> Bools:
        if bad.any():
            outcome.refused.append((batch[bad], causes))
            self.count_rejected(int(bad.sum()))
        return ~bad

    def _refuse_overflow(self, batch: Batch, order: int, outcome: Outcome) -> Bools:
        size = np.abs(batch.value) + order * (self.settings.noise or 0.0)
        bad = size > LARGEST_POWER ** (1 / order)
        cause = f"the measurement is too large to raise to the power {order}"
        return self._refuse(batch, bad, dict.fromkeys(batch.code[bad].tolist(), cause), outcome)

    def _between_sweeps(self, clock: Floats) -> Iterator[slice]:
        """Cut the batch where routes may expire, and expire them in between."""
        period = self.settings.expire / _SWEEPS_PER_EXPIRY
        start = 0
        while start < len(clock):
            last, rest = self._sweep.last[0], clock[start:]
            due = ~np.isnan(rest) if math.isnan(last) else np.abs(rest - last) >= period
            stop = start + int(due.argmax()) if due.any() else len(clock)
            if stop > start:
                yield slice(start, stop)
            if stop < len(clock):
                self._expire(float(clock[stop]), last)
            start = stop

    def _expire(self, now: float, last_sweep: float) -> None:
        self._sweep.last[0] = now
        if self._observer:
            self._observer.settle(now)
        # Sparing routes heard since the last sweep means that one wrong date expires nothing.
        horizon = min(last_sweep, now - self.settings.expire)
        self._rewiring.reroute(self._model.expire(horizon, self._tick), self._tick, now)
        self._settle(self._tick, now)
        self._absences.expire(horizon, now)
        activity = self._detector.activity
        old = np.fmax(activity.heard, activity.rerouted) < horizon
        self.counts["expired"] += self._rewiring.forget(old, now)

    def _restore(self, saved: State) -> None:
        _check_settings(self.settings, Settings(**saved.settings))
        self.counts |= saved.counts
        network = self.network
        network.load(saved)
        now = self._clock.now
        self._detector.load(saved.faults)
        detector = self._detector.watch, self._incidents
        if saved.format == 1:
            adopt_format_1(saved.incidents, *detector, now)
        elif saved.format == 2:
            adopt_format_2(saved.arrays, *detector)
        # The inventory or the graph may be another, and older releases named links otherwise.
        self._relink(moves := self._model.announced.route_again() + network.shared_out(), None, now)
        if saved.format < 3:
            self._rewiring.upgrade(moves, now)
        if dropped := int((changed := network.changed_paths()).sum()):
            self._rewiring.remove(changed, now)
            log.warning("%s: forgetting %d paths that the topology changed", self.name, dropped)
        replaced = network.replaced_direct_links()
        self._detector.reroute([Detour(row, None, now, False) for row in replaced], now)
        if self.settings.method == "settled" and (dropped or saved.prior != network.topology.prior):
            # The paths' means hold all that was learned, so the iterate can start again.
            network.means.restart()
            network.moments.restart()


def _check_settings(given: Settings, saved: Settings) -> None:
    binding = ["method", "step", "nonnegative", "moments", *(["noise"] if saved.moments else [])]
    for name in binding:
        if getattr(given, name) != getattr(saved, name):
            raise InputError(
                f"--{name} is {_shown(getattr(given, name))}, "
                f"but the saved state was made with {_shown(getattr(saved, name))}"
            )


def _shown(setting: object) -> str:
    if isinstance(setting, tuple):
        return ",".join(f"{number:g}" for number in setting)
    return "on" if setting is True else "none" if setting in (None, False) else str(setting)


def warm_up(observer: Observer | None = None) -> None:
    """Compile or load every kernel now, rather than at the first sample."""
    # Reviews have kernels too, so a link dies and another slows, and so does a path by itself.
    routes = [("a",), ("b",), ("c", "d"), ("c",), ("d",)]
    delays = np.ones((100, len(routes)))
    delays[50:] += [math.nan, 50, 50, 0, 0]
    turns = np.arange(delays.size)
    batch = Batch.of(routes, turns % len(routes), delays.ravel(), turns.astype(float))
    engine = Engine(Topology(), Settings(), "", observer=observer)
    engine.apply(batch)
    engine.note_idle(0.0, 0.0)
