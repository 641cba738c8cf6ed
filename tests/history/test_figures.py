"""An interval holds what was measured in it."""

import itertools
import json

import numpy as np
import pytest
from pytest import approx

from pipeline.history import series
from pipeline.records.batch import Batch
from pipeline.records.decoder import Decoder
from tests.history.support import DAY, DELAYS, STAR, START, Kept, probes


def decoded(records):
    batch, rejects = Decoder().decode([json.dumps(record).encode() for record in records])
    assert not rejects
    return batch


@pytest.mark.parametrize("each_minute", [1, 7, 60, 1000])
def test_a_path_and_a_lone_link_have_their_samples_own_figures(each_minute):
    rng, size = np.random.default_rng(0), 10 * each_minute
    value = np.where(rng.random(size) < 0.1, np.nan, 10 + rng.exponential(1, size))
    ts = START + np.arange(size) * 60 / each_minute
    both = Batch.of([("x",), ("y", "z")], np.arange(2 * size) % 2, value.repeat(2), ts.repeat(2))
    kept = Kept().add(both, 3)
    for found in kept(link="x"), kept(path="y|z"), kept(link="y + z"):
        assert [each["ts"] for each in found] == list(range(START, START + 600, 60))
        for each, samples in zip(found, value.reshape(10, -1), strict=True):
            assert each["loss"] == each["worst_loss"] == approx(np.isnan(samples).mean(), abs=1e-5)
            if not len(delays := samples[~np.isnan(samples)]):
                assert each["low"] is each["median"] is each["high"] is None
                continue
            assert (each["low"], each["high"]) == approx((delays.min(), delays.max()), rel=1e-5)
            bounds = np.quantile(delays, [0.5, 0.5] if each_minute < 9 else [0.3, 0.7])
            assert bounds[0] - 1e-3 <= each["median"] <= bounds[1] + 1e-3
    assert kept(link="y") is None


@pytest.mark.parametrize("begins", [120, 120.4, 137, 149.6, 150.4, 179.5])
def test_a_spike_and_a_cut_are_their_links_own_whenever_they_begin(begins):
    spans = {"slow": (begins, begins + 120), "dead": (begins + 300, begins + 540)}
    kept = Kept().add(probes(STAR, 0, 900, **spans), 20)
    for link, delay in DELAYS.items():
        found = [each for each in kept(link=link) if each["loss"] < 1]
        assert min(each["low"] for each in found) == approx(delay, abs=0.3)
        assert max(each["high"] for each in found) == approx(delay + 40 * (link == "b"), abs=0.3)
        assert sum(kept.column("loss", link=link)) == approx(4 * (link == "c"), abs=0.03)
        assert link == "c" or max(kept.column("worst_loss", link=link)) < 0.5 / 60
    assert [each["median"] for each in kept(link="c") if each["loss"] == 1][:3] == [None] * 3


@pytest.mark.parametrize("gap", [20, 30, 60])
@pytest.mark.parametrize("begins", range(600, 660, 7))
def test_slow_probes_bend_no_healthy_link(gap, begins):
    kept = Kept().add(probes(STAR, 0, 1800, gap, slow=(begins, begins + 600)), 5)
    for link in "acd":
        found = [each for each in kept(link=link) if each["median"] is not None]
        figures = [each[field] for each in found for field in ("low", "median", "high")]
        assert figures == approx([DELAYS[link]] * len(figures), abs=0.3)
        assert sum(each["seconds"] for each in found) >= 1500


def test_random_loss_is_placed():
    batch = probes(STAR, 0, 7200)
    over_b = np.array(["b" in route for route in STAR])[batch.code]
    batch.value[over_b & (np.random.default_rng(1).random(len(batch)) < 0.03)] = np.nan
    kept = Kept().add(batch)
    losses = {link: kept(link=link, points=1)[0]["loss"] for link in "abcd"}
    assert losses == approx({"a": 0, "b": 0.03, "c": 0, "d": 0}, abs=0.005)


def test_a_link_has_a_delay_just_where_that_minutes_routes_determine_it():
    rng, links = np.random.default_rng(2), list("abcdefgh")
    routes = [*itertools.combinations(links, 2), *itertools.combinations(links[:5], 3)]
    matrix = np.array([[link in route for link in links] for route in routes], float)
    truth = rng.uniform(1, 50, (40, len(links)))
    heard = rng.random((40, len(routes))) < 0.2
    heard[-6:] = True  # so that each route's rhythm is a minute
    minute, code = np.nonzero(heard)
    value = (truth[minute] * matrix[code]).sum(axis=1)
    kept, unknown = Kept().add(Batch.of(routes, code, value, START + 60.0 * minute + code)), 0
    for column, link in enumerate(links):
        found = {each["ts"]: each["median"] for each in kept(link=link)}
        for at, rows in enumerate(heard):
            projection = np.linalg.pinv(matrix[rows]) @ matrix[rows]
            is_determined = projection[column, column] > 1 - 1e-9
            unknown += not is_determined
            expected = approx(truth[at, column], abs=1e-3) if is_determined else None
            assert found.get(START + 60 * at) == expected
    assert 40 < unknown < 240


def test_behind_a_cut_nothing_is_known():
    kept = Kept().add(probes([("c",), ("c", "d")], 0, 300, dead=(120, 180)))
    assert kept.column("loss", link="c") == [0, 0, 1, 0, 0]
    assert kept.column("ts", link="d") == [START + 60 * minute for minute in (0, 1, 3, 4)]


def test_the_open_interval_shows_and_commits_change_nothing():
    batch = probes(STAR, 0, 615, slow=(603, 700))
    whole, pieces = Kept().add(batch), Kept().add(batch, 50)
    assert whole(link="b")[-1]["median"] == approx(45, abs=0.1)
    assert whole(link="b") == pieces(link="b") and whole(path="a|b") == pieces(path="a|b")


def test_a_late_backlog_goes_to_its_own_minutes():
    batch = probes(STAR, 0, 1800, slow=(300, 420), dead=(600, 660))
    is_held = (batch.code < 3) & (batch.ts > START + 200) & (batch.ts < START + 1500)
    prompt = Kept().add(batch, 10)
    late = Kept().add(batch[~is_held], 10).add(batch[is_held], 10)
    late.add(probes(STAR, 1800, 2100))
    for field in "ts", "low", "high", "loss", "worst_loss":
        assert late.column(field, path="a|b", until=START + 1800) == prompt.column(
            field, path="a|b"
        )
    highs = [kept.column("high", link="b", until=START + 600) for kept in (late, prompt)]
    assert highs[0] == approx(highs[1], abs=0.2) and max(highs[0]) > 44


@pytest.mark.parametrize("pieces", [1, 100])
@pytest.mark.parametrize(("gap", "seconds"), [(60, 60), (240, 300), (900, 1800)])
def test_slow_probers_get_intervals_that_hold_a_round(gap, seconds, pieces):
    batch = probes(STAR, 0, 8 * 3600, gap, slow=(14_400, 18_000))
    found = Kept().add(batch, pieces)(link="b", since=START + 3600)
    assert [each["ts"] for each in found] == list(range(START + 3600, START + 8 * 3600, seconds))
    for each in found:
        is_slow = 14_400 <= each["ts"] - START < 18_000
        assert each["median"] == approx(5 + 40 * is_slow, abs=0.2)


def test_a_slow_prober_does_not_coarsen_a_quick_ones_links():
    quick, slow = probes([("a",), ("a", "b")], 0, 7200), probes([("a", "d")], 0, 7200, 600)
    both = Batch.of(
        [*quick.routes, *slow.routes],
        np.append(quick.code, slow.code + 2),
        np.append(quick.value, slow.value),
        np.append(quick.ts, slow.ts),
    )
    kept = Kept().add(both[np.argsort(both.ts)], 30)
    assert kept.column("seconds", link="b") == [60] * 120
    assert kept.column("median", link="d") == approx([7] * 12, abs=0.1)


def test_nothing_is_kept_where_nothing_was_measured():
    kept = Kept().add(probes(STAR, 0, 7200, 10)).add(probes([("d",)], 300 * DAY, 300 * DAY + 600))
    assert [(each["ts"], each["seconds"]) for each in kept(link="a")] == [(START, 7200)]
    assert kept.history.since() == START
    undated = Kept().add(Batch.of([("a",)], np.zeros(9), np.ones(9)))
    assert undated(link="a") is None and undated.history.since() is None


def test_a_path_keeps_its_history_through_a_reroute():
    pair, log = {"source": "lon", "target": "ams"}, []
    for second in range(600):
        if second % 300 == 0:
            log.append(pair | {"ts": START + second, "route": ["a", "c" if second else "b"]})
        log.append(pair | {"ts": START + second, "delay_ms": 7 if second < 300 else 9})
    kept = Kept().add(decoded(log), 20)
    assert kept.column("median", path="lon:ams") == [7] * 5 + [9] * 5
    assert kept.column("median", link="a + b", until=START + 180) == [7] * 3


def test_a_renamed_link_keeps_its_history():
    book = series.SeriesBook({})
    names = ["a", "b", "a + c", "d", "e"]
    numbers = [book.number("link", name, 0) for name in names]
    book.rename_links({"a": "b", "b": "a", "d": "e"})
    assert [book.series[number].name for number in numbers] == ["b", "a", "b + c", "d", "e"]


def test_paths_past_the_limit_have_no_history(monkeypatch):
    monkeypatch.setitem(series.MOST, "path", 2)
    kept = Kept().add(probes(STAR, 0, 300))
    assert [bool(kept(path="|".join(route))) for route in STAR] == [True] * 2 + [False] * 4
    assert kept.column("median", link="d") == approx([7] * 5, abs=0.1)


def test_links_that_a_later_trace_renames_keep_their_history():
    """The second trace shows that two cables lead to 10.0.9.1."""

    def traced(flow, hop, first):
        pair = {"source": "near", "target": "far", "flow": flow}
        way = {"ts": START + first, "way_out": ["10.0.0.1", hop, "10.0.9.1", "10.0.8.2"]}
        pings = ({"ts": START + second, "delay_ms": 7} for second in range(first, first + 300))
        return [pair | way, *(pair | ping for ping in pings)]

    kept = Kept().add(decoded(traced(0, "10.0.1.1", 0)), 10)
    old = " + ".join(kept.engine.network.links.names)
    assert kept.column("median", link=old) == [7] * 5
    kept.add(decoded(traced(1, "10.0.2.1", 300)), 10)
    new = old.replace("10.0.9.1", "10.0.1.1>10.0.9.1")
    assert kept(link=old) is None and kept.column("median", link=new)[:3] == [7] * 3
