"""Draws probes of a network whose true link delays are known."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from pipeline.arrays import Floats, Ints
from pipeline.errors import InputError
from pipeline.records.batch import Batch
from pipeline.records.names import quoted, suggestion
from pipeline.topology.model import Topology
from producers.scheduler import Scheduler
from producers.simulation import sequences
from producers.simulation.faults import Fault

_CHUNK = 4096  # fixed, so that a longer run begins with the same probes as a shorter one
_PARETO_SHAPE = 2.5  # a finite variance, but no third moment
_LOAD_MEMORY = 0.9  # from one chunk to the next


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """Each field has a flag of `sak simulate`."""

    seed: int = 0
    rate: float = 1000.0
    start: float = 1_700_000_000.0
    sequence: str = "iid"
    schedule: str | None = None
    weights: Mapping[str, float] = field(default_factory=dict)
    stay: float = 0.9
    period: int = 10_000
    delays: str = "exponential"
    queue: float = 1.0
    correlation: float = 0.0
    wander: float = 0.0
    noise: float = 1.0
    faults: tuple[Fault, ...] = ()


class Simulator:
    """A link's delay is a fixed part plus queueing; `truth` is the mean of the two together."""

    def __init__(self, topology: Topology, truth: Mapping[str, float], scenario: Scenario) -> None:
        if not topology.paths:
            raise InputError("the topology has no paths to probe")
        self._scenario, self._rng = scenario, np.random.default_rng(scenario.seed)
        self._paths = list(topology.paths)
        self._link_number = {link: number for number, link in enumerate(topology.links)}
        for fault in scenario.faults:
            _check_known(fault.link, self._link_number, "link")
        self._matrix = topology.matrix()
        mean = np.array([truth[link] for link in self._link_number])
        self._queue = np.clip(mean, 0, scenario.queue)
        self._fixed = mean - self._queue
        self._load = self._rng.standard_normal(len(mean))
        self._scheduler = None
        if scenario.schedule:
            if scenario.sequence != "iid" or scenario.weights:
                raise InputError("--schedule chooses the paths, so --sequence and --weight cannot")
            seed = int(self._rng.integers(2**32))
            self._scheduler = Scheduler(topology, scenario.schedule, seed=seed)
        self._choose = self._sequence()

    def batches(self, count: int | None) -> Iterator[Batch]:
        """`count` probes, or probes without end."""
        done = 0
        while count is None or done < count:
            batch = self._draw(np.arange(done, done + _CHUNK))
            yield batch if count is None else batch[: count - done]
            done += _CHUNK

    def _sequence(self) -> sequences.PathSequence:
        scenario, rng = self._scenario, self._rng
        for path in scenario.weights:
            _check_known(path, dict.fromkeys(self._paths, 0), "path")
        weights = np.array([scenario.weights.get(path, 1.0) for path in self._paths])
        if scenario.sequence == "markov":
            return sequences.markov(rng, weights, scenario.stay)
        if scenario.sequence == "drift":
            return sequences.drifting(rng, weights, scenario.period)
        if scenario.sequence == "switch":
            return sequences.switching(rng, weights, scenario.period)
        return sequences.independent(rng, weights)

    def _draw(self, probes: Ints) -> Batch:
        scenario, rng = self._scenario, self._rng
        paths = self._scheduler._draw(len(probes)) if self._scheduler else self._choose(probes)
        crossed = self._matrix[paths].tocoo()
        probe, link, weight = crossed.row, crossed.col, crossed.data
        delay = self._fixed[link] + self._queue[link] * self._queueing(probe, link)
        elapsed = probes / scenario.rate
        lost = np.zeros(len(probes), np.bool_)
        for fault in scenario.faults:
            active = (fault.start <= elapsed) & (elapsed < fault.end)
            hit = np.flatnonzero((link == self._link_number[fault.link]) & active[probe])
            delay[hit] += fault.delay_ms
            if fault.loss:
                lost[probe[hit]] |= rng.random(len(hit)) >= (1 - fault.loss) ** weight[hit]
        value = np.bincount(probe, weight * delay) + rng.normal(0, scenario.noise, len(probes))
        value[lost] = np.nan
        if self._scheduler:
            self._scheduler._observe_all(paths, value)
        return Batch.of(self._paths, paths, value.round(6), (scenario.start + elapsed).round(6))

    def _queueing(self, probe: Ints, link: Ints) -> Floats:
        """A draw with mean 1 for each link that each probe crosses."""
        scenario, rng = self._scenario, self._rng
        draws = self._unit_draws(len(link))
        if scenario.correlation:
            # Links that take the probe's common draw keep their distribution, and move together.
            common = rng.random(len(link)) < scenario.correlation**0.5
            draws = np.where(common, self._unit_draws(_CHUNK)[probe], draws)
        if scenario.wander:
            fresh = rng.standard_normal(len(self._load))
            self._load = _LOAD_MEMORY * self._load + (1 - _LOAD_MEMORY**2) ** 0.5 * fresh
            draws *= np.exp(scenario.wander * self._load - scenario.wander**2 / 2)[link]
        return draws

    def _unit_draws(self, size: int) -> Floats:
        if self._scenario.delays == "pareto":
            return self._rng.pareto(_PARETO_SHAPE, size) * (_PARETO_SHAPE - 1)
        return self._rng.exponential(1.0, size)


def _check_known(name: str, known: Mapping[str, int], what: str) -> None:
    if name not in known:
        raise InputError(f"the topology has no {what} {quoted(name)}{suggestion(name, known)}")
