"""Watches every sample for a change in delay or loss, and stops at one that deserves a look.

Each route learns what is normal for it. Each link keeps a CUSUM of how much likelier its routes'
samples are under a change than under none. A sample's part is clipped, so spikes do not add up
to much. The stop is only a suspicion: `review.py` weighs it.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pipeline.arrays import Bools, Floats, Ints, Records
from pipeline.estimation.baseline import RECENT, WARM, learn_delay, learn_loss
from pipeline.estimation.prefetch import prefetch_links, prefetch_row
from pipeline.estimation.system import Rows, Samples, System
from pipeline.jit import inlined, kernel

DELAY, LOSS = 0, 1
SUSPECT = 12.0  # the CUSUM that stops the scan
_MOST_PER_SAMPLE = 2.0
_SLACK = 0.7  # of the least change: residuals under it count against a change
_DEVIATION_PER_SCALE = 1.3  # for a mean absolute deviation that is clipped
_LEAST_DEVIATION = 0.02  # of the least change


class Stop(NamedTuple):
    """Where to go on from, and the link to review, if it was a suspicion that stopped the scan."""

    sample: int
    channel: int
    link: int


class Sentinel:
    """Tables come in pairs, indexed by DELAY and LOSS.

    A route's `expected` includes the open incidents on its links, and stands still under them.
    Ticks number the samples; the rings keep their low 32 bits.
    """

    def __init__(self, system: System, least_change: float, least_loss: float) -> None:
        self.system, self.least = system, (least_change, least_loss)
        ticks = np.zeros(RECENT, np.uint32)
        self.routes = (
            system.per_row(
                "delay",
                count=0,
                expected=0.0,
                scale=0.0,
                low_run=0,
                high_time=math.nan,
                settles_at=0,
                spikes=np.int32(0),
                in_spike=False,
                gap=np.float32(0),
                last_time=math.nan,
                valid_from=0,
                rows=0,
                values=np.zeros(RECENT, np.float32),
                ticks=ticks,
            ),
            system.per_row(
                "loss",
                count=0,
                expected=0.0,
                last_time=math.nan,
                valid_from=0,
                rows=0,
                lost=0,
                delivered=0,
                ticks=ticks,
            ),
        )
        score = np.float32(0)
        self.links = tuple(
            system.per_column(
                name, rise=score, fall=score, wait=np.int32(0), open=False, rise_from=0, fall_from=0
            )
            for name in ("delay", "loss")
        )
        # Whether a link has a score or an incident. Apart, so that sleeping links stay uncached.
        self._awake = system.per_column("awake", channels=np.zeros(2, np.int8))
        self._totals = system.scalars("sentinel", tick=0, loss_links=0)

    @property
    def tick(self) -> int:
        return int(self._totals["tick"][0])

    def scan(self, samples: Samples, begin: int, end: int, until: float) -> Stop:
        """Go on to `end`, or to the first suspicion, or to before the clock reaches `until`."""
        (delays, losses), (delay_links, loss_links) = self.routes, self.links
        tables = (
            delays.data,
            losses.data,
            delay_links.data,
            loss_links.data,
            self._awake.data,
            self._totals.data,
        )
        route, value, _, now, probes, is_delay = samples
        columns = (route, value, now, probes, is_delay)
        return Stop(*_scan(*columns, begin, end, until, self.system.rows, *tables, *self.least))

    def mark_open(self, channel: int, columns: list[int]) -> None:
        """Say which links have an incident."""
        links = self.links[channel]
        links["open"][:] = False
        links["open"][columns] = True
        links["fall"][~links["open"]] = 0
        awake = self._awake["channels"]
        awake[:, channel] = (links["rise"] > 0) | links["open"]
        # While no link suspects loss, delivered probes skip their links.
        self._totals["loss_links"][0] = np.count_nonzero(awake[:, LOSS])

    def deviation(self, routes: Ints) -> Floats:
        table = self.routes[DELAY]
        scale = _DEVIATION_PER_SCALE * table["scale"][routes] * (1 + 4 / table["count"][routes])
        deviation: Floats = scale + _LEAST_DEVIATION * self.least[DELAY]
        return deviation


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
            return sample, DELAY, -1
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
        if path.count >= WARM and (lost or total.loss_links):
            up, down = _loss_evidence(path, lost, probes[sample], least_loss)
            lossy, covered, woken = _weigh(
                LOSS, loss_links, awake, rows, row, up, down, 0.0, total.tick
            )
            total.loss_links += woken
        learn_loss(path, lost, probes[sample], now[sample], total.tick, covered)

        if not lost:
            path, covered = delays[row], False
            deviation = _DEVIATION_PER_SCALE * path.scale + _LEAST_DEVIATION * least_change
            if path.count >= WARM:
                slack = max(_SLACK * least_change, 0.5 * deviation)
                gain = 2 * slack / (deviation * deviation)
                pull = gain * (y - path.expected)
                slow, covered, _ = _weigh(
                    DELAY, delay_links, awake, rows, row, pull, -pull, gain * slack, total.tick
                )
            learn_delay(path, y, deviation, now[sample], total.tick, covered)
        if slow >= 0:
            return sample + 1, DELAY, slow
        if lossy >= 0:
            return sample + 1, LOSS, lossy
    return end, DELAY, -1


@inlined
def _weigh(
    channel: int,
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
    suspect, highest, covered, woken = -1, SUSPECT, False, 0
    for entry in range(rows.start[row], rows.start[row + 1]):
        is_awake, weight = awake[rows.column[entry]].channels, rows.weight[entry]
        rise = weight * (up - weight * cost)
        if rise <= 0 and not is_awake[channel]:
            continue
        link = links[rows.column[entry]]
        if link.rise == 0:
            link.rise_from = tick
        woken -= is_awake[channel]
        link.rise = _accumulate(link.rise, rise)
        is_awake[channel] = link.rise > 0 or link.open
        woken += is_awake[channel]
        covered |= link.rise > SUSPECT / 2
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
    clipped = min(max(evidence, -_MOST_PER_SAMPLE), _MOST_PER_SAMPLE)
    return min(max(score + clipped, 0.0), 2 * SUSPECT)


@inlined
def _loss_evidence(path: Any, lost: bool, probes: int, least: float) -> tuple[float, float]:
    """Log-likelihood ratios for a higher and for a lower rate of loss."""
    usual = min(max(path.expected, 0.0) + 1.0 / path.count, 0.98)
    higher, lower = min(usual + 2 * least, 0.99), max(usual - 2 * least, usual / 4)
    if lost:
        return probes * math.log(higher / usual), probes * math.log(lower / usual)
    # To first order, which spares the common case two logarithms.
    return probes * (usual - higher) / (1 - usual), probes * (usual - lower) / (1 - usual)
