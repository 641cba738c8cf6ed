"""Networks with known links, and an engine that keeps their history."""

import math

import numpy as np

from pipeline import Settings, Topology
from pipeline.engine.engine import Engine
from pipeline.history.history import History
from pipeline.records.batch import Batch

START, DAY = 1_700_006_400, 86_400  # a midnight
STAR = [(a, b) for a in "abcd" for b in "abcd" if a < b]
DELAYS = {"a": 2.0, "b": 5.0, "c": 3.0, "d": 7.0}
SPIKE, CUT = 2 * DAY + 3617, 4 * DAY + 7231  # neither begins with a minute


def probes(routes, first, stop, gap=1.0, slow=(0, 0), dead=(0, 0), noise=0.02):
    """Staggered rounds. Link b is 40 ms slower between the `slow` seconds, and c may be `dead`."""
    turns = np.arange(round(first / gap) * len(routes), round(stop / gap) * len(routes))
    code, time = turns % len(routes), turns * gap / len(routes)
    value = np.array([sum(DELAYS[link] for link in route) for route in routes])[code]
    value += np.random.default_rng(int(first)).normal(0, noise, len(turns))
    over_b, over_c = (np.array([link in route for route in routes])[code] for link in "bc")
    value[over_b & (slow[0] <= time) & (time < slow[1])] += 40
    value[over_c & (dead[0] <= time) & (time < dead[1])] = np.nan
    return Batch.of(routes, code, value, START + time)


def records(batch):
    return [
        {"ts": ts, "links": batch.routes[code], "delay_ms": None if math.isnan(value) else value}
        for ts, code, value in zip(
            *(c.tolist() for c in (batch.ts, batch.code, batch.value)), strict=True
        )
    ]


def month(gap):
    """With a spike of ten minutes and a cut of four in its first week."""
    return probes(STAR, 0, 31 * DAY, gap, (SPIKE, SPIKE + 600), (CUT, CUT + 240))


def assert_the_month_shows(ask):
    """`ask` gives the intervals of a link or a path."""
    for link, delay in DELAYS.items():
        found = ask(link=link)
        assert 300 < len(found) <= 1000 and found[0]["ts"] == START
        assert found[-1]["ts"] + found[-1]["seconds"] == START + 31 * DAY
        highest = max(found, key=lambda each: each["high"])
        worst = max(found, key=lambda each: each["worst_loss"])
        assert abs(highest["high"] - delay - 40 * (link == "b")) < 0.5
        assert worst["worst_loss"] == (link == "c")
        if link in "bc":
            interval, time = (highest, SPIKE) if link == "b" else (worst, CUT)
            assert 0 <= START + time - interval["ts"] < interval["seconds"]
    close = ask(link="b", since=START + SPIKE - 3600, until=START + SPIKE + 3600)
    assert {each["seconds"] for each in close} == {600}
    assert [round(each["median"]) for each in close if each["median"] > 6] == [45]
    cut = ask(link="c", since=START + CUT - 3600, until=START + CUT + 3600)
    assert abs(sum(each["loss"] * each["seconds"] for each in cut) - 240) < 31
    path = ask(path="b|c")
    assert abs(max(each["high"] for each in path) - 48) < 0.5
    assert max(each["worst_loss"] for each in path) == 1


class Kept:
    def __init__(self, storage=None, inventory=None):
        self.history = History(storage)
        self._recorder = self.history.recorder()
        self.engine = Engine(Topology(), Settings(), "", None, inventory, None, self._recorder)

    def add(self, batch, pieces=1):
        for rows in np.array_split(np.arange(len(batch)), pieces):
            self.engine.apply(batch[rows])
            self.commit()
        return self

    def commit(self):
        self.history.commit(self._recorder.freeze(self.engine.now))

    def __call__(self, link=None, path=None, since=-math.inf, until=math.inf, points=1000):
        kind, name = ("link", link) if link else ("path", path)
        return self.history.intervals(kind, name, since, until, points)

    def column(self, field, **which):
        return [each[field] for each in self(**which)]
