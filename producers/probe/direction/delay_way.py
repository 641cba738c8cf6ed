"""Which way a rise of the round trip is on. Delays are in milliseconds, and times in seconds.

The way out's delay holds the offset of two clocks, so only its changes mean anything, and only
over a short time. They are looked at when the round trip changes clearly, to share that change
out. In between, a clock may step or drift as it likes.
"""

from collections import deque
from statistics import median
from typing import NamedTuple

from producers.probe.direction.loss_way import Way

_LEAST_RISE, _LEAST_RISE_SHARE, _SPREADS = 0.5, 0.02, 5
_FIRST_SAMPLES, _USUAL_SAMPLES, _DRIFT_SAMPLES = 5, 31, 15
_FASTER_IN_A_ROW = 3
_CLEAR_CHANGE = 0.15  # of the rise
_EXPLAINED = 0.6  # of a change, by the readings at hand
_SNAP, _ONE_WAY, _TWO_WAYS, _IMPOSSIBLE = 0.1, 0.2, 0.3, 0.25  # shares of the rise
_SMALL = 0.2  # one rise beside another
_HIDDEN_DRIFT = 0.05  # ms a second
_REROUTED_SECONDS = 300.0


class Reading(NamedTuple):
    at: float
    round_trip: float
    out: float


class _Usual:
    """The round trip of ordinary probes, and how far above it is clearly slower."""

    def __init__(self) -> None:
        self._delays: deque[float] = deque(maxlen=_USUAL_SAMPLES)
        self._added_at, self._faster = 0.0, 0
        self.level, self.margin = 0.0, float("inf")

    def add(self, reading: Reading) -> None:
        self._faster = self._faster + 1 if reading.round_trip < self.level - self.margin else 0
        if self._faster >= _FASTER_IN_A_ROW:  # what seemed usual was a fault
            self._delays.clear()
            self._faster, self.margin = 0, float("inf")
        if len(self._delays) < _DRIFT_SAMPLES or reading.at - self._added_at >= 1:
            self._delays.append(reading.round_trip)
            self._added_at = reading.at
            if len(self._delays) >= _FIRST_SAMPLES:
                self.level = median(self._delays)
                spread = median([abs(delay - self.level) for delay in self._delays])
                self.margin = max(_LEAST_RISE, _LEAST_RISE_SHARE * self.level, _SPREADS * spread)


class Rise:
    def __init__(self) -> None:
        self._usual = _Usual()
        self._recent: deque[Reading] = deque(maxlen=_USUAL_SAMPLES)
        self._drifts: deque[float] = deque([0.0], maxlen=_DRIFT_SAMPLES)
        self._rise = 0.0  # when it was last shared out
        self._share: float | None = None  # of the way out
        self._rerouted_at: float | None = None

    def rerouted(self, at: float) -> None:
        """A rise that outlasts a change of route for long is the new route's usual delay."""
        self._rerouted_at = at

    def way(self, reading: Reading) -> Way | None:
        if self._rerouted_at is not None and reading.at - self._rerouted_at > _REROUTED_SECONDS:
            self._usual, self._rerouted_at = _Usual(), None
        rise, is_known = reading.round_trip - self._usual.level, True
        if rise < self._usual.margin:
            self._on_ordinary(reading)
        elif abs(rise - self._rise) > max(self._usual.margin, _CLEAR_CHANGE * self._rise):
            is_known = self._share_out(reading, rise)
        elif self._may_have_changed_sides(reading):
            self._share = None
        self._recent.append(reading)
        return _named(self._share) if is_known and self._share is not None else None

    def _on_ordinary(self, reading: Reading) -> None:
        if self._recent and not self._rise and (seconds := reading.at - self._recent[-1].at) > 0:
            last = self._recent[-1]
            out = reading.out - last.out
            low, high = sorted((0.0, reading.round_trip - last.round_trip))
            self._drifts.append((out - min(max(out, low), high)) / seconds)
        self._usual.add(reading)
        self._rise, self._share, self._rerouted_at = 0.0, None, None

    def _share_out(self, reading: Reading, rise: float) -> bool:
        """If that cannot be done, the shares stand for the earlier rise, which may come back."""
        before, change = self._share, rise - self._rise
        if before is None and self._rise > _SMALL * rise:
            self._rise = min(self._rise, rise)
            return False
        if rise < _SMALL * self._rise:  # what is left is within the error of the shares
            self._share, self._rise = None, rise
            return False
        if (part := self._part_out(reading, change)) is None:
            self._rise = self._rise or rise
            return False
        share = ((0.5 if before is None else before) * self._rise + part * change) / rise
        is_possible = -_IMPOSSIBLE < share < 1 + _IMPOSSIBLE  # else a clock stepped just then
        if not is_possible or (before in (0, 1) and _SNAP < abs(share - (before or 0)) < _TWO_WAYS):
            self._rise = self._rise or rise
            return False
        self._share = 0.0 if share < _SNAP else 1.0 if share > 1 - _SNAP else share
        self._rise = rise
        self._recent.clear()
        return True

    def _part_out(self, reading: Reading, change: float) -> float | None:
        """The way out's part in the change, from the latest reading that shows most of it."""
        drift = median(self._drifts)
        for earlier in reversed(self._recent):
            seconds, seen = reading.at - earlier.at, reading.round_trip - earlier.round_trip
            if seen / change >= _EXPLAINED:
                doubt = (_HIDDEN_DRIFT + abs(drift) / 20) * seconds
                if doubt > _ONE_WAY * abs(seen):
                    return None
                return (reading.out - earlier.out - drift * seconds) / seen
        return None

    def _may_have_changed_sides(self, reading: Reading) -> bool:
        """That looks the same as a step of the clock by just the rise."""
        if self._share not in (0, 1):
            return False
        last = self._recent[-1]
        expected = median(self._drifts) * (reading.at - last.at)
        expected += (reading.round_trip - last.round_trip) if self._share else 0
        moved = (reading.out - last.out - expected) / self._rise
        return abs(moved - (-1 if self._share else 1)) < _IMPOSSIBLE


def _named(share: float) -> Way | None:
    lesser = min(share, 1 - share)
    if lesser < _ONE_WAY:
        return "out" if share > 0.5 else "back"
    return "both" if lesser > _TWO_WAYS else None
