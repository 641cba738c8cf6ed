"""Small seeded troubles, each with the incidents that it should raise."""

from collections.abc import Callable, Sequence
from math import inf
from typing import NamedTuple

import numpy as np

from benchmarks.scenes import (
    GRID,
    HOUR,
    LOST,
    MINUTE,
    ONE,
    TRIANGLE,
    Incident,
    Log,
    Story,
    fan,
    pings,
)


class Told(NamedTuple):
    """An incident that should be raised. With no `ends` it should stay open."""

    kind: str
    links: list[str] | None  # of its first alert; None for any
    fires: tuple[float, float]
    ends: tuple[float, float] = (inf, inf)

    def fits(self, incident: Incident) -> bool:
        return (
            incident.kind == self.kind
            and self.links in (None, incident.links)
            and self.fires[0] <= incident.fired <= self.fires[1]
            and self.ends[0] <= incident.ended <= self.ends[1]
        )


class Trouble(NamedTuple):
    log: Log
    told: Sequence[Told] = ()
    spare: int = 0  # further incidents that are forgiven

    def is_right(self, story: Story) -> bool:
        is_told = all(any(map(told.fits, story)) for told in self.told)
        return is_told and len(story) <= len(self.told) + self.spare


Maker = Callable[[int], Trouble]
TROUBLES: dict[str, Maker] = {}


def trouble(make: Maker) -> Maker:
    TROUBLES[make.__name__] = make
    return make


# Where the fault is


@trouble
def congested_link(seed: int) -> Trouble:
    log = Log.of(GRID, 5, 1500, seed)
    log = log.add(log.crossing("4-5") & log.during(500, 1200), log.rng.exponential(40, len(log.t)))
    return Trouble(log, [Told("delay", ["4-5"], (500, 650), (1200, 1290))])


@trouble
def two_dead_links(seed: int) -> Trouble:
    log = Log.of(GRID, 5, 800, seed)
    log = log.add(log.crossing("1-4", "4-5") & log.during(500), LOST)
    return Trouble(log, [Told("loss", [link], (500, 540)) for link in ("1-4", "4-5")])


@trouble
def rival_seldom_probed(seed: int) -> Trouble:
    log = Log.of({"often": ["a", "b"], "seldom": ["b", "c"], "other": ["c"]}, 5, 2000, seed)
    log = log.add(log.crossing("c") & (log.t // 5 % 7 != 5), inf)
    log = log.add(log.crossing("a") & log.during(1500), 30)
    return Trouble(log, [Told("delay", ["a"], (1500, 1650))])


@trouble
def rival_on_noisy_routes(seed: int) -> Trouble:
    """No probe can tell which of the near route's links has risen."""
    log = Log.of({"near": ["a", "b"], "far1": ["a", "c"], "far2": ["b", "c"]}, 5, 2000, seed)
    log = log.add(log.crossing("c"), log.rng.exponential(150, len(log.t)))
    log = log.add(log.crossing("a") & log.during(1500), 8)
    return Trouble(log, [Told("delay", [], (1500, 1700))])


@trouble
def two_rises_of_different_sizes(seed: int) -> Trouble:
    """Every route is slow, so only the sizes say where."""
    log = Log.of(TRIANGLE, 5, 1500, seed)
    for link, rise in ("a", 20), ("b", 60):
        log = log.add(log.crossing(link) & log.during(1000), rise)
    return Trouble(log, [Told("delay", [link], (1000, 1150)) for link in "ab"])


@trouble
def one_queue_felt_unequally(seed: int) -> Trouble:
    log = Log.of(GRID, 5, 1000, seed)
    rise = 100 * log.rng.uniform(0.8, 1.2, len(GRID))[log.path]
    log = log.add(log.crossing("4-5") & log.during(500), rise)
    return Trouble(log, [Told("delay", ["4-5"], (500, 540))])


@trouble
def dead_member_of_a_bundle(seed: int) -> Trouble:
    log = Log.of(GRID, 5, 800, seed)
    hashed = [name for name, links in GRID.items() if "3-4" in links][1::3]
    log = log.add(log.named(hashed.__contains__) & log.during(500), LOST)
    return Trouble(log, [Told("loss", ["3-4"], (500, 600))])


@trouble
def slow_prober(seed: int) -> Trouble:
    log = Log.of(GRID, 5, 1000, seed)
    slow = log.named(lambda name: name.startswith("h4:")) & log.during(600)
    log = log.add(slow, log.rng.gamma(5, 6, len(log.t)))
    return Trouble(log, [Told("delay", [], (600, 700))])


@trouble
def dead_target(seed: int) -> Trouble:
    hosts = ["ams", "fra", "lon", "mad"]
    log = Log.of(pings(hosts[:2], hosts), 5, 800, seed)
    log = log.add(log.named(lambda pair: pair.target == "lon") & log.during(500), LOST)
    return Trouble(log, [Told("loss", None, (500, 540))])


@trouble
def switch_with_three_bad_ports(seed: int) -> Trouble:
    paths = {f"p{a}-{b}": [f"in{a}>s", f"s>out{b}"] for a in range(8) for b in range(8)}
    log = Log.of(paths, 1, 300, seed)
    lost = log.crossing("s>out1", "s>out4", "s>out6") & log.during(200) & log.chance(0.5)
    return Trouble(log.add(lost, LOST), [Told("loss", None, (200, 230))])


# What is no fault


@trouble
def stall_seen_once_by_each_route(seed: int) -> Trouble:
    log = Log.of(fan(30), 10, 1500, seed)
    return Trouble(log.add(log.during(1000, 1009), 200))


@trouble
def blink(seed: int) -> Trouble:
    log = Log.of(fan(20), 1, 600, seed, loss=0)
    return Trouble(log.add(log.during(400, 402), LOST))


@trouble
def three_losses_in_a_clean_log(seed: int) -> Trouble:
    log = Log.of(ONE, 10, 24 * HOUR, seed, loss=0)
    return Trouble(log.add(log.during(23 * HOUR, 23 * HOUR + 50) & (log.t // 10 % 2 == 0), LOST))


@trouble
def short_spell_on_one_path(seed: int) -> Trouble:
    log = Log.of(GRID, 5, 1200, seed)
    return Trouble(log.add(log.named("h0:h8".__eq__) & log.during(1000, 1045), 50))


@trouble
def wireless_scans(seed: int) -> Trouble:
    log = Log.of(ONE, 0.2, 1500, seed)
    scans = log.during(150) & (log.t % 90 < 3.5)
    return Trouble(log.add(scans, log.rng.uniform(80, 400, len(log.t))))


@trouble
def short_bursts_of_spikes(seed: int) -> Trouble:
    log = Log.of(ONE, 5, 4 * HOUR, seed)
    return Trouble(log.add(log.during(HOUR) & (log.t % HOUR < 20), 60))


@trouble
def heavy_noise(seed: int) -> Trouble:
    log = Log.of(TRIANGLE, 5, 12 * HOUR, seed)
    return Trouble(log.add(True, log.rng.exponential(12, len(log.t))))


@trouble
def two_usual_levels(seed: int) -> Trouble:
    log = Log.of(ONE, 5, 6 * HOUR, seed)
    return Trouble(log.add(log.chance(0.2), 60))


@trouble
def satellite(seed: int) -> Trouble:
    log = Log.of(ONE, 1, 2 * HOUR, seed, noise=2.5)
    log = log.add(True, log.levels(15, 0, 18)).add(log.during(6000, 6600), 80)
    return Trouble(log, [Told("delay", ["a"], (6000, 6060), (6600, 6700))], spare=1)


@trouble
def wander_from_the_start(seed: int) -> Trouble:
    log = Log.of({f"p{n}": [f"l{n}"] for n in range(20)}, 5, HOUR / 2, seed)
    levels = log.rng.uniform(0, 14, (20, 100))[log.path, (log.t // 25).astype(int)]
    return Trouble(log.add(True, levels), spare=1)


@trouble
def long_path_that_wanders(seed: int) -> Trouble:
    log = Log.of(ONE, 30, 48 * HOUR, seed, noise=1.5)
    wander = np.convolve(log.rng.normal(size=len(log.t) + 29), np.ones(30) / 30**0.5, "valid")
    return Trouble(log.add(True, 3 * wander), spare=2)


@trouble
def background_loss(seed: int) -> Trouble:
    return Trouble(Log.of(GRID, 1, 600, seed, loss=0.025))


@trouble
def spell_on_a_better_route(seed: int) -> Trouble:
    log = Log.of(ONE, 5, 4 * HOUR, seed)
    return Trouble(log.add(log.during(2 * HOUR, 2 * HOUR + 20 * MINUTE), -9))


@trouble
def small_steps_weeks_apart(seed: int) -> Trouble:
    log = Log.of(ONE, 120, 600 * HOUR, seed)
    return Trouble(log.add(True, 3.0 * (log.t // (120 * HOUR))))


# When it is told


@trouble
def rise_in_heavy_noise(seed: int) -> Trouble:
    log = Log.of(ONE, 5, 2 * HOUR, seed, noise=25)
    return Trouble(log.add(log.during(HOUR), 100), [Told("delay", ["a"], (HOUR, HOUR + 60))])


@trouble
def rise_over_days(seed: int) -> Trouble:
    log = Log.of(TRIANGLE, 200, 102 * HOUR, seed)
    log = log.add(log.crossing("c"), 50 * (log.t - 2 * HOUR).clip(0) / (100 * HOUR))
    return Trouble(log, [Told("delay", ["c"], (2 * HOUR, 32 * HOUR))])


@trouble
def rise_after_spikes(seed: int) -> Trouble:
    log = Log.of(ONE, 5, HOUR, seed)
    log = log.add(log.chance(0.02), 2000).add(log.during(3000), 15)
    return Trouble(log, [Told("delay", ["a"], (3000, 3060))])


@trouble
def fault_in_a_short_log(seed: int) -> Trouble:
    log = Log.of(TRIANGLE, 0.02, 8, seed)
    log = log.add(log.crossing("b") & log.during(6), 30)
    return Trouble(log, [Told("delay", ["b"], (6, 8))])


@trouble
def lossy_from_the_start(seed: int) -> Trouble:
    log = Log.of(ONE, 5, HOUR, seed, loss=0.2)
    return Trouble(log, [Told("loss", ["a"], (0, 1200))])


# When it ends


@trouble
def steady_rise(seed: int) -> Trouble:
    log = Log.of(fan(3), 20, 8 * HOUR, seed)
    told = Told("delay", ["up"], (HOUR, 1.1 * HOUR), (7 * HOUR, 7.2 * HOUR))
    return Trouble(log.add(log.during(HOUR), 80), [told])


@trouble
def standing_queue(seed: int) -> Trouble:
    log = Log.of(fan(40), 30, 7.5 * HOUR, seed)
    log = log.add(log.during(HOUR), log.rng.normal(30, 2.5, len(log.t)))
    return Trouble(log, [Told("delay", ["up"], (HOUR, 1.1 * HOUR))])


@trouble
def flapping_link(seed: int) -> Trouble:
    """The third fall is held until the flapping stops."""
    log = Log.of(TRIANGLE, 2, 3000, seed)
    log = log.add(log.crossing("a") & log.during(600, 2400) & (log.t % 200 < 40), LOST)
    return Trouble(log, [Told("loss", ["a"], (1000, 1040), (2240, inf))], spare=2)


@trouble
def loss_with_lulls(seed: int) -> Trouble:
    """It should not be called over each time that it eases."""
    log = Log.of(ONE, 1, 2 * HOUR, seed)
    log = log.add(log.during(600) & log.chance(log.levels(30, 0.1, 0.7)), LOST)
    return Trouble(log, [Told("loss", ["a"], (600, 700))])
