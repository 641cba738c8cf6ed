"""The figures of links and groups in each interval, from that interval's own tallies."""

import numpy as np
import scipy.sparse

from pipeline.arrays import Bools, Floats, Ints, Records
from pipeline.history.intervals import INTERVAL, NO_INTERVALS
from pipeline.history.many_solves import solve_blocks
from pipeline.history.tallies import Measured
from pipeline.history.wiring import Wiring

_RECOVERED = 1e-3  # how nearly a random figure must come back from its own measurements
_FEW_PROBES = 2  # of a route in an interval; so few have no median that outvotes a change
_CLEARLY = 5.0  # times worse than the best fit
_TRIFLE_MS = 0.1


def link_intervals(measured: Measured, minutes: int, wiring: Wiring) -> Records:
    """Their `series` is the place among the wiring's subjects."""
    rows = wiring.rows_of(measured.key)
    order = np.flatnonzero(rows >= 0)
    if not len(order) or minutes not in wiring.subjects.minutes:
        return NO_INTERVALS
    order = order[np.argsort(measured.minute[order], kind="stable")]
    stack = _Stack(Measured._make(column[order] for column in measured), rows[order], wiring)
    found = np.zeros(len(stack.subject), INTERVAL)
    found["series"], found["minute"], found["minutes"] = stack.subject, stack.minute, minutes
    (low, median, high, attenuation), misfits = stack.solved()
    low, median, high = stack.agreed(np.array([low, median, high]), misfits)
    found["low"], found["median"], found["high"] = stack.delays(low, median, high)
    found["loss"] = found["worst_loss"] = stack.losses(attenuation)
    found["probes"] = stack.most(stack.sent[stack.route])
    has_a_figure = ~(np.isnan(found["median"]) & np.isnan(found["loss"]))
    return found.compress(has_a_figure & (wiring.subjects.minutes[stack.subject] == minutes))


class _Stack:
    """All the intervals as one system, with a row for each tally.

    It has a column for each link in each interval, and a result for each subject in each.
    """

    def __init__(self, tallies: Measured, rows: Ints, wiring: Wiring) -> None:
        self._tallies, self.sent = tallies, tallies.delivered + tallies.lost
        routing, width, subjects = wiring.matrix[rows], len(wiring.links), wiring.subjects
        starts, interval = np.unique(tallies.minute, return_inverse=True)
        self.route = np.repeat(np.arange(len(rows)), np.diff(routing.indptr))  # of each entry
        links, self._column = _numbered(interval[self.route] * width + routing.indices)
        entries = routing.data, self._column, routing.indptr
        self._matrix = scipy.sparse.csr_array(entries, (len(rows), len(links)))
        bounds = np.arange(len(starts) + 1)
        self._cuts = np.searchsorted(interval, bounds), np.searchsorted(links, bounds * width)

        count = len(subjects.names)
        results, result = _numbered(links // width * count + subjects.of_link[links % width])
        self.subject, self.minute = results % count, starts[results // count]
        self._sums = scipy.sparse.csr_array((np.ones(len(links)), (result, np.arange(len(links)))))
        self._result = result[self._column]  # of each entry
        self._is_whole = np.bincount(result) == np.bincount(subjects.of_link)[self.subject]
        self._link = links % width
        self._attenuation = np.log(self.sent / np.maximum(tallies.delivered, 0.5))

    def solved(self) -> tuple[Floats, Floats]:
        """Low, median, high and attenuation; NaN where the routes that delivered leave it open.

        Then, for the three delays, by how much each route differs from the sum of its links.
        """
        tallies = self._tallies
        hidden = np.random.default_rng(0).standard_normal((self._link.max() + 1, 2))[self._link]
        figures = tallies.low, tallies.median, tallies.high, self._attenuation
        targets = np.nan_to_num(np.column_stack([*figures, self._matrix @ hidden]))
        solution = solve_blocks(self._matrix, *self._cuts, tallies.delivered, targets)
        missed = np.abs(self._sums @ (solution[:, 4:] - hidden)).max(axis=1)
        is_determined = self._is_whole & (missed < _RECOVERED)
        misfits = (self._matrix @ solution[:, :3] - targets[:, :3]).T * (tallies.delivered > 0)
        return np.where(is_determined, (self._sums @ solution[:, :4]).T, np.nan), misfits

    def agreed(self, delays: Floats, misfits: Floats) -> Floats:
        """With few probes, some routes see a change that others miss, and that bends most figures.

        Then only the one on which the routes agree is kept, or none if they agree on none.
        """
        has_few = self.most(self._tallies.delivered[self.route]) <= _FEW_PROBES
        if not has_few.any():
            return delays
        squares = np.array([np.bincount(self._result, each[self.route] ** 2) for each in misfits])
        errors = np.sqrt(squares) / np.bincount(self._result)
        best = np.take_along_axis(delays, errors.argmin(axis=0)[None], 0)[0]
        least, second, _ = np.sort(errors, axis=0)
        delays = np.where(has_few & (second > _CLEARLY * least + _TRIFLE_MS), best, delays)
        return np.where(has_few & (least > np.abs(best) / _CLEARLY + _TRIFLE_MS), np.nan, delays)

    def delays(self, low: Floats, median: Floats, high: Floats) -> tuple[Floats, Floats, Floats]:
        """A change near an interval's edge or middle reaches only some routes' figures.

        That would bend one of a neighbour's three. So its median is the middle one of them, and
        it swings no further than the steadiest route over it.
        """
        tallies = self._tallies
        median = np.sort([low, median, high], axis=0)[1]
        swing = self._tightest(tallies.high - tallies.low, tallies.delivered)
        return np.clip(low, median - swing, median), median, np.clip(high, median, median + swing)

    def losses(self, attenuation: Floats) -> Floats:
        """The solve leaves crumbs on a lossy link's neighbours.

        So one that is not the worst on any lossy route loses no more than its best route does.
        """
        tallies, own = self._tallies, attenuation[self._result]
        worst = np.fmax.reduceat(own, self._matrix.indptr[:-1])[self.route]
        is_lossy = ((tallies.lost > 0) & (tallies.delivered > 0))[self.route]
        leads = np.bincount(self._result, is_lossy & (own > 0.99 * worst)) > 0
        best = self._tightest(self._attenuation, self.sent)
        attenuation = np.where(leads, attenuation, np.minimum(attenuation, best))
        attenuation[np.isnan(attenuation) & (best == 0) & self._is_whole] = 0
        loss: Floats = -np.expm1(-np.maximum(attenuation, 0))
        loss[np.abs(loss) < 1e-6] = 0
        loss[self._dead()] = 1
        return loss

    def most(self, per_entry: Floats) -> Floats:
        largest = np.full(len(self.subject), -np.inf)
        np.maximum.at(largest, self._result, per_entry)
        return largest

    def _tightest(self, per_route: Floats, probes: Floats) -> Floats:
        """The least among the routes over each. One with few probes may have missed a spike."""
        probes = probes[self.route]
        counts = (probes > 0) & (2 * probes >= self.most(probes)[self._result])
        shares = per_route[self.route] / np.abs(self._matrix.data)
        return -self.most(np.where(counts, -shares, -np.inf))

    def _dead(self) -> Ints:
        """Each that is the only one, on some dead route, over which nothing was delivered."""
        delivers: Bools = self._tallies.delivered[self.route] > 0
        is_suspect = np.bincount(self._column, delivers)[self._column] == 0
        route, result = self.route[is_suspect], self._result[is_suspect]
        starts = np.flatnonzero(np.diff(route, prepend=-1))
        first, last = np.minimum.reduceat(result, starts), np.maximum.reduceat(result, starts)
        dead: Ints = first[first == last]
        return dead


def _numbered(values: Ints) -> tuple[Ints, Ints]:
    """The distinct values and each one's place among them, with no sort where they lie close."""
    if values.max() > 8 * len(values):
        return np.unique(values, return_inverse=True)
    is_there = np.bincount(values) > 0
    return np.flatnonzero(is_there), (np.cumsum(is_there) - 1)[values]
