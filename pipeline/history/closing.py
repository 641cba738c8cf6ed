"""Turns tallies into intervals."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pipeline.arrays import Records
from pipeline.history.intervals import INTERVAL, NO_INTERVALS
from pipeline.history.tallies import Tallies, summed_up
from pipeline.history.tomography import link_intervals
from pipeline.history.wiring import Wiring

# A tally closes when nothing has come for it for this long, so a backlog is solved as a whole.
QUIET_SECONDS = 60.0


class Closed(NamedTuple):
    paths: Records
    links: Records  # their `series` is the place among the wiring's subjects


def are_due(tallies: Records, now: float, quiet: float = QUIET_SECONDS) -> Records:
    """Those of one interval go together. A stray date in the future is not waited for."""
    place = (tallies["minute"].astype(np.int64) << 16) + tallies["minutes"]
    start, length = 60.0 * tallies["minute"], 60.0 * tallies["minutes"]
    # A longer interval waits for its last minute to close.
    end = start + length + np.where(length > 60, 2 * QUIET_SECONDS, 0)
    is_present = (start - 3600 < now) & (now < end)
    return ~np.isin(place, place[is_present | (np.abs(now - tallies["touched"]) < quiet)])


def close(tallies: Tallies, wiring: Wiring, now: float | None, quiet: float) -> Closed:
    """Take out those that are due, or all with no `now`. A path's key is minus its series."""

    def due(minutes: int) -> Records:
        held = tallies.all
        is_due = True if now is None else are_due(held, now, quiet)
        return tallies.take(is_due & (held["minutes"] == minutes))

    taken = due(1)
    of_paths, of_routes = (summed_up(taken.compress(side * taken["key"] > 0)) for side in (-1, 1))
    paths = np.zeros(len(of_paths.key), INTERVAL)
    paths["series"], paths["minute"], paths["minutes"] = -of_paths.key, of_paths.minute, 1
    paths["low"], paths["median"], paths["high"] = of_paths.low, of_paths.median, of_paths.high
    paths["probes"] = sent = of_paths.delivered + of_paths.lost
    paths["loss"] = paths["worst_loss"] = of_paths.lost / sent

    links = [link_intervals(of_routes, 1, wiring)]
    for minutes in _longer(wiring.subjects.minutes) if len(of_routes.key) else ():
        tallies.add(of_routes, minutes)
    for minutes in _longer(tallies.all["minutes"]):
        links.append(link_intervals(summed_up(due(minutes)), minutes, wiring))
    return Closed(paths, np.concatenate(links))


def _longer(lengths: Records) -> list[int]:
    return [minutes for minutes in np.unique(lengths).tolist() if minutes > 1]


@dataclass(frozen=True)
class Open:
    """The open intervals as they would close now. That is worked out only if someone asks."""

    tallies: Records
    wiring: Wiring

    def of_path(self, series: int) -> Records:
        return self.closed.paths.compress(self.closed.paths["series"] == series)

    def of_link(self, name: str) -> Records:
        links = self.closed.links
        if not len(links) or name not in (names := self.wiring.subjects.names):
            return NO_INTERVALS
        return links.compress(links["series"] == names.index(name))

    @cached_property
    def closed(self) -> Closed:
        return close(Tallies(self.tallies), self.wiring, None, 0.0)
