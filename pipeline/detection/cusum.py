"""Watches every sample for a change in delay or loss, and stops at one that deserves a look.

Each link keeps Page's CUSUM of how much likelier its routes' samples are under a change than
under none:

    score ← max(0, score + log(likelihood if changed / likelihood if normal))

A sample's part is clipped, so spikes do not add up to much. The stop is only a suspicion:
`confirm.py` weighs it.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pipeline.algebra.prefetch import prefetch_links, prefetch_row
from pipeline.algebra.system import Rows, System
from pipeline.algebra.tables import ColumnTable, Field, Scalars
from pipeline.arrays import Bools, Floats, Ints, Records
from pipeline.detection import tuning
from pipeline.detection.baseline import learn_delay, learn_loss
from pipeline.detection.inputs import Samples
from pipeline.detection.signals import DELAY_SLOT, LOSS_SLOT, Delay, Loss, Signal
from pipeline.jit import inlined, kernel


class _Awake(ColumnTable, name="awake"):
    """Whether a link has a score or an incident. Apart, so that sleeping links stay uncached."""

    channels = Field(np.zeros(2, np.int8))


class _Totals(Scalars, name="sentinel"):
    tick = Field(0)  # samples seen
    loss_links = Field(0)  # links awake for loss


class Suspicion(NamedTuple):
    signal: Signal
    link: int


class Cusum:
    def __init__(self, system: System, least_change: float, least_loss: float) -> None:
        self.system = system
        self.delay = Delay(system, least_change)
        self.loss = Loss(system, least_loss, self.delay.routes)
        self.signals = (self.delay, self.loss)  # by slot
        self._awake, self._totals = system.attach(_Awake), system.attach(_Totals)

    @property
    def tick(self) -> int:
        return int(self._totals.tick[0])

    def scan(
        self, samples: Samples, begin: int, end: int, until: float
    ) -> tuple[int, Suspicion | None]:
        """Go on to `end`, or to the first suspicion, or to before the clock reaches `until`.

        Also says which sample to go on from.
        """
        delay, loss = self.delay, self.loss
        routes, links = (delay.routes.data, loss.routes.data), (delay.links.data, loss.links.data)
        tables = (*routes, *links, self._awake.data, self._totals.data)
        route, value, _, now, probes, is_delay = samples
        columns, least = (route, value, now, probes, is_delay), (delay.least, loss.least)
        stop, slot, link = _scan(*columns, begin, end, until, self.system.rows, *tables, *least)
        return stop, Suspicion(self.signals[slot], link) if link >= 0 else None

    def mark_open(self, signal: Signal, columns: list[int]) -> None:
        """Say which links have an incident."""
        links = signal.links
        links.open[:] = False
        links.open[columns] = True
        links.fall[~links.open] = 0
        awake = self._awake.channels
        awake[:, signal.slot] = (links.rise > 0) | links.open
        # While no link suspects loss, delivered probes skip their links.
        self._totals.loss_links[0] = np.count_nonzero(awake[:, LOSS_SLOT])


@kernel
def _scan(
    route: Ints,
    value: Floats,
    now: Floats,
    probes: Ints,
    is_delay: Bools,
    begin: int,
    end: int,
    until: float,
    rows: Rows,
    delays: Records,
    losses: Records,
    delay_links: Records,
    loss_links: Records,
    awake: Records,
    totals: Records,
    least_change: float,
    least_loss: float,
) -> tuple[int, int, int]:
    total = totals[0]
    for sample in range(begin, end):
        if now[sample] >= until:
            return sample, DELAY_SLOT, -1
        prefetch_row(delays, route, sample)
        prefetch_row(losses, route, sample)
        prefetch_links(awake, rows, route, sample)
        total.tick += 1
        if not is_delay[sample]:
            continue
        row, y = route[sample], value[sample]
        lost = math.isnan(y)
        slow = lossy = -1
        covered = False

        path = losses[row]
        if path.count >= tuning.WARM and (lost or total.loss_links):
            up, down = _loss_evidence(path, lost, probes[sample], least_loss)
            lossy, covered, woken = _weigh(
                LOSS_SLOT, loss_links, awake, rows, row, up, down, 0.0, total.tick
            )
            total.loss_links += woken
        learn_loss(path, lost, probes[sample], now[sample], total.tick, covered)

        if not lost:
            path, covered = delays[row], False
            deviation = (
                tuning.DEVIATION_PER_SCALE * path.scale + tuning.LEAST_DEVIATION * least_change
            )
            if path.count >= tuning.WARM:
                slack = max(tuning.SLACK * least_change, tuning.NOISY_SLACK * deviation)
                gain = 2 * slack / (deviation * deviation)
                pull = gain * (y - path.expected)
                slow, covered, _ = _weigh(
                    DELAY_SLOT, delay_links, awake, rows, row, pull, -pull, gain * slack, total.tick
                )
            learn_delay(path, y, deviation, now[sample], total.tick, covered)
        if slow >= 0:
            return sample + 1, DELAY_SLOT, slow
        if lossy >= 0:
            return sample + 1, LOSS_SLOT, lossy
    return end, DELAY_SLOT, -1


@inlined
def _weigh(
    slot: int,
    links: Records,
    awake: Records,
    rows: Rows,
    row: int,
    up: float,
    down: float,
    cost: float,
    tick: int,
) -> tuple[int, bool, int]:
    """Add a sample's evidence to its links.

    Returns the most suspect one or -1, whether any is too suspect to learn from, and how many
    more are awake than before. A fall matters only under an incident.
    """
    suspect, highest, covered, woken = -1, tuning.SUSPECT, False, 0
    for entry in range(rows.start[row], rows.start[row + 1]):
        is_awake, weight = awake[rows.column[entry]].channels, rows.weight[entry]
        rise = weight * (up - weight * cost)
        if rise <= 0 and not is_awake[slot]:
            continue
        link = links[rows.column[entry]]
        if link.rise == 0:
            link.rise_from = tick
        woken -= is_awake[slot]
        link.rise = _accumulate(link.rise, rise)
        is_awake[slot] = link.rise > 0 or link.open
        woken += is_awake[slot]
        covered |= link.rise > tuning.SUSPECT / 2
        if link.open:
            covered = True
            if link.fall == 0:
                link.fall_from = tick
            link.fall = _accumulate(link.fall, weight * (down - weight * cost))
        if link.wait > 0:
            link.wait -= 1
        elif max(link.rise, link.fall) >= highest:
            suspect, highest = int(np.int64(rows.column[entry])), max(link.rise, link.fall)
    return suspect, covered, woken


@inlined
def _accumulate(score: float, evidence: float) -> float:
    clipped = min(max(evidence, -tuning.MOST_PER_SAMPLE), tuning.MOST_PER_SAMPLE)
    return min(max(score + clipped, 0.0), 2 * tuning.SUSPECT)


@inlined
def _loss_evidence(path: Any, lost: bool, probes: int, least: float) -> tuple[float, float]:
    """Log-likelihood ratios for a higher and for a lower rate of loss."""
    usual = min(max(path.expected, 0.0) + 1.0 / path.count, tuning.HIGHEST_USUAL_LOSS)
    higher, lower = min(usual + 2 * least, tuning.HIGHEST_LOSS), max(usual - 2 * least, usual / 4)
    if lost:
        return probes * math.log(higher / usual), probes * math.log(lower / usual)
    # To first order, which spares the common case two logarithms.
    return probes * (usual - higher) / (1 - usual), probes * (usual - lower) / (1 - usual)
