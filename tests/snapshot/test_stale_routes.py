"""Figures of links that are still probed, after the routes that told them apart have stopped."""

import numpy as np
import pytest

from tests.support import batch_of, by_link, engine_after, snapshot_of

DELAYS = {"a": 2, "b": 5, "c": 3, "d": 4}
STOP = 200


def figures(field, rise=lambda n: 0, lost=lambda n: False, rounds=500):
    """The route over a alone stops, which leaves a + b and c + d. Trouble is on b."""
    rng, records = np.random.default_rng(0), []
    for n in range(rounds):
        for route in ["ab", "cd"] + ["a", "c"] * (n < STOP):
            delay = rng.normal(sum(map(DELAYS.get, route)) + rise(n) * ("b" in route), 0.2)
            delay = None if "b" in route and lost(n) else delay
            records.append({"links": list(route), "ts": 1e9 + 5 * n, "delay_ms": delay})
    return by_link(snapshot_of(engine_after([batch_of(records)])), field)


@pytest.mark.parametrize("rise", [lambda n: 0, lambda n: 20 * (250 < n < 300)])
def test_a_split_is_kept_while_live_routes_are_at_their_level(rise):
    assert figures("current", rise) == pytest.approx(DELAYS, abs=0.2)


@pytest.mark.parametrize(("step", "rounds"), [(20, 320), (2, 500), (-2, 500), (2, 30_000)])
def test_a_split_is_withheld_where_a_live_route_has_moved_however_long_ago(step, rounds):
    current = figures("current", lambda n: step * (n >= 300), rounds=rounds)
    assert (current["a"], current["b"]) == (None, None)
    assert (current["c"], current["d"]) == pytest.approx((3, 4), abs=0.2)


def test_a_live_route_that_loses_nothing_clears_its_links():
    assert figures("recent_loss") == dict.fromkeys(DELAYS, 0)


def test_the_loss_of_a_live_route_is_not_split():
    recent = figures("recent_loss", lost=lambda n: n > 300 and n % 5 == 0)
    assert recent == {"a": None, "b": None, "c": 0, "d": 0}
