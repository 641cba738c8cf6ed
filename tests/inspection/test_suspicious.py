"""Input that is valid, but probably does not mean what it says."""

import asyncio
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
import pytest

from pipeline.backends.memory import MemoryBackend
from pipeline.records.batch import Batch
from pipeline.records.pairs import Pair
from pipeline.records.settings import Settings
from pipeline.runtime.consumer import Consumer, Job
from pipeline.runtime.status import NetworkStatus
from pipeline.topology.model import Topology
from producers.readers.io import blocks
from producers.readers.logs import Logs
from producers.readers.options import ReadOptions
from producers.readers.tables import zeros
from tests.inspection.support import warnings_of
from tests.support import json_lines, replay, sak

START = 1_700_000_000
ROW = np.arange(600)
LATER = ROW >= 300
SOME = ROW % 17 == 16
NOISE, OTHER_NOISE = np.random.default_rng(0).exponential(0.5, (2, len(ROW)))
PAIRS = Pair("A", "B"), Pair("B", "A")
THERE, BACK = 20 + NOISE, 20 + OTHER_NOISE


def both_ways(there, back=BACK, routes=PAIRS):
    codes, values = np.tile([0, 1], len(ROW)), np.column_stack([there, back]).ravel()
    lines = np.arange(len(codes))
    return Batch.of(list(routes), codes, values, START + 5.0 * lines, origin=lines)


def by_path(batch):
    return batch[np.argsort(batch.code, kind="stable")]


SUSPICIOUS = {
    "frozen": (both_ways(np.where(LATER, 20.417, THERE.round(3))), "repeats exactly 20.417 ms"),
    "zero": (both_ways(np.where(SOME, 0, THERE), np.where(SOME, 0, BACK)), "--timeout-value 0 "),
    "zero on a LAN": (both_ways(np.where(SOME, 0, 0.213 + NOISE)), "--timeout-value 0 "),
    "minus one": (both_ways(np.where(SOME, -1, THERE)), "--timeout-value -1 "),
    "outage": (both_ways(np.where(LATER, 20_000, THERE)), "--timeout-value 20000 "),
    "whole ms outage": (both_ways(np.where(LATER, 3000, THERE.round())), "--timeout-value 3000 "),
    "never up": (both_ways(9999 + 0 * ROW), "--timeout-value 9999 "),
    "odd timeout": (both_ways(np.where(SOME, 3017, THERE.round())), "--timeout-value 3017 "),
    "seconds": (both_ways(THERE * np.where(LATER, 1e-3, 1)), "unit had changed"),
    "microseconds": (both_ways(np.rint(THERE * np.where(LATER, 1e3, 1))), "unit had changed"),
    "offset": (both_ways(THERE + 271, BACK - 271), "about 271.0 ms apart"),
    "named offset": (both_ways(THERE - 50, BACK + 50, ["A-B", "B-A"]), "ms apart"),
    "step": (both_ways(THERE + 8 * LATER, BACK - 8 * LATER, [("A>B",), ("B>A",)]), "stepped"),
    "large step": (both_ways(THERE + 90 * LATER, BACK - 90 * LATER), "clock"),
    "drift": (both_ways(THERE + ROW / 50, BACK - ROW / 50), "drifted"),
    "step after a reroute": (
        both_ways(THERE + 30 * (ROW > 100) - 9 * LATER, BACK + 9 * LATER),
        "stepped",
    ),
    "by path": (by_path(both_ways(THERE)), "sorted by path"),
}
LOOP = [("192.0.2.1>192.0.2.2",), ("192.0.2.2>192.0.2.1",)]
HONEST = {
    **{
        f"calm, in ticks of {tick}": both_ways(np.where(LATER, 41, np.rint(41 + 60 * NOISE)) * tick)
        for tick in (0.1, 1000 / 1024, 1, 15.625)
    },
    "calm, in three digits": both_ways(np.where(LATER, 12.3, (2 + NOISE).round(2))),
    "no noise": both_ways(20.417 + 8 * LATER),
    "a ramp with no noise": both_ways(20.417 + np.minimum(ROW, 300) / 100),
    "noise only in a fault": both_ways(20.417 + NOISE * ((ROW > 40) & (ROW < 550))),
    "scraped often": both_ways(THERE[ROW // 12]),
    "ten times": both_ways(THERE * np.where(LATER, 10, 1)),
    "a hundred times": both_ways(THERE * np.where(LATER, 100, 1)),
    "three hundred times": both_ways(THERE * np.where(LATER, 300, 1)),
    "whole ms rise": both_ways(np.floor(THERE + 1980 * LATER)),
    "whole ms LAN": both_ways(np.floor(NOISE)),
    "spikes": both_ways(THERE * np.where(SOME, 1000, 1)),
    "both slower": both_ways(THERE + 40 * LATER, BACK + 40 * LATER),
    "uneven": both_ways(THERE + 200),
    "a trace's loop": both_ways(THERE, 5 - BACK, LOOP),
    "a late starter": both_ways(THERE)[
        np.flatnonzero((np.arange(1200) > 600) | np.tile([1, 0], 600))
    ],
}


@pytest.mark.parametrize("kind", SUSPICIOUS)
def test_each_kind_is_named_once_wherever_batches_end(caplog, kind):
    batch, words = SUSPICIOUS[kind]
    [warning] = warnings_of(caplog, batch)
    assert words in warning
    assert warnings_of(caplog, batch, size=7) == [warning]


@pytest.mark.parametrize("kind", HONEST)
def test_real_changes_are_not_suspicious(caplog, kind):
    assert warnings_of(caplog, HONEST[kind]) == []


def test_a_live_stream_may_come_path_by_path(caplog):
    assert warnings_of(caplog, by_path(both_ways(THERE)), live=True) == []


def test_the_service_warns_too(caplog):
    async def serve():
        backend, stop = MemoryBackend(), asyncio.Event()
        for delay in np.where(SOME, 0, THERE).tolist():
            backend.produce(json_lines([{"links": ["a"], "delay_ms": delay}]).encode())
        status = NetworkStatus(on_commit=lambda *_: stop.set())
        await Consumer(Job("net", Topology(), Settings(), 0.01), backend, status).run(stop)

    asyncio.run(serve())
    [warning] = [message for message in caplog.messages if "exactly 0 ms" in message]
    assert warning.startswith("net, at 20")


def test_replay_names_the_line_and_the_flag_mends_it(tmp_path, caplog):
    log = tmp_path / "log.csv"
    rows = (f"{START + i},a,{delay}\n" for i, delay in enumerate(np.where(LATER, 5000, THERE)))
    log.write_text("ts,links,delay_ms\n" + "".join(rows))
    assert replay(log)["lost"] == 0
    assert "log.csv, line 306, at 2023-11-14 22:18:24 UTC: 'a' reads exactly 5000" in caplog.text
    caplog.clear()
    assert replay(log, "--timeout-value", "0,5000")["lost"] == 300
    assert "exactly" not in caplog.text
    assert sak("replay", log, "--timeout-value", "soon").code == 2


def read(path, field, **options):
    return np.concatenate([getattr(b, field) for b in Logs([str(path)], ReadOptions(**options))])


@pytest.fixture(params=["careful", "bulk"])
def either_reader(request, monkeypatch):
    if request.param == "bulk":
        monkeypatch.setattr(blocks, "BULK_BYTES", 64)


@pytest.mark.usefixtures("either_reader")
@pytest.mark.parametrize("layout", ["csv", "ndjson", "json", "parquet"])
@pytest.mark.parametrize(("name", "to_ms"), [("delay_ms", 1), ("delay_s", 1e3), ("rtt_us", 1e-3)])
@pytest.mark.parametrize("timeout", [4.1, 4294967295.0])
def test_timeout_values_in_every_reader(tmp_path, layout, name, to_ms, timeout):
    frame = pl.DataFrame({"ts": START + ROW, "path": "p", name: np.where(SOME, timeout, THERE)})
    getattr(frame, f"write_{layout}")(tmp_path / "log")
    values = read(tmp_path / "log", "value", timeout_value=(0, timeout))
    np.testing.assert_allclose(values, np.where(SOME, np.nan, THERE * to_ms))


@pytest.mark.parametrize("as_json", [False, True])
@pytest.mark.parametrize(
    ("written", "lost"),
    [
        ([20, 0, 21, -1], 2),
        ([0] * 30 + [20.4], 30),
        ([20] * 5 + [0] * 30, 30),
        ([0.312, 0, 0, 0.287], 2),
        ([0, 0, 1, 0, -1], 1),
        ([7, 0, 0, 0, 16, 0], 0),
        ([0, 1] + [30] * 20 + [0], 0),
        ([0.1, 0, 0.2], 0),
    ],
)
def test_zero_is_lost_unless_the_timer_can_read_it(tmp_path, written, lost, as_json):
    log = tmp_path / "log"
    records = json_lines({"target": "t", "rtt": delay} for delay in written)
    log.write_text(records if as_json else "target,rtt\n" + "".join(f"t,{x}\n" for x in written))
    assert np.isnan(read(log, "value")).sum() == lost
    assert np.isnan(read(log, "value", timeout_value=())).sum() == written.count(-1)


@pytest.mark.parametrize("rows_ahead", [50, 10_000])
def test_zeros_are_judged_target_by_target(tmp_path, monkeypatch, rows_ahead):
    monkeypatch.setattr(zeros, "_ROWS_AHEAD", rows_ahead)
    near, far = np.floor(NOISE), np.where(SOME | (ROW < 3), 0, THERE.round())
    rows = (f"near,{a}\nfar,{b}\n" for a, b in zip(near, far, strict=True))
    (tmp_path / "log").write_text("target,rtt\n" + "".join(rows))
    values = read(tmp_path / "log", "value")
    np.testing.assert_array_equal(values[::2], near)
    np.testing.assert_array_equal(values[1::2], np.where(far == 0, np.nan, far))


def test_nothing_but_zeros_is_named(tmp_path, caplog):
    (tmp_path / "log").write_text("target,rtt\nt,0\nt,0\n")
    assert read(tmp_path / "log", "value").tolist() == [0, 0]
    assert "--timeout-value 0" in caplog.text


@pytest.mark.usefixtures("either_reader")
@pytest.mark.parametrize("spelling", ["%F %T", "%Y%m%d%H%M%S", "%d.%m.%Y %T", "%FT%T%z"])
@pytest.mark.parametrize(("every", "late"), [(20, 0), (20, 50), (1800, 0)])
@pytest.mark.parametrize("as_json", [False, True])
def test_the_hour_that_comes_twice(tmp_path, spelling, every, late, as_json):
    zone, log = ZoneInfo("Europe/Berlin"), tmp_path / "log"
    times = datetime(2023, 10, 28, 23, tzinfo=UTC).timestamp() + np.arange(0, 4 * 3600, every)
    times[1::2] -= late
    texts = [datetime.fromtimestamp(ts, zone).strftime(spelling) for ts in times]
    delays = np.where(np.arange(len(times)) == 400, 1e30, 1)  # the bulk readers decline this row
    frame = pl.DataFrame({"ts": texts, "path": "p", "delay_ms": delays})
    (frame.write_ndjson if as_json else frame.write_csv)(log)
    assert read(log, "ts", timezone=zone).tolist() == times[delays == 1].tolist()
