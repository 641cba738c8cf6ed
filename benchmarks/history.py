"""What history costs: in a report, on disk, and in a large network."""

import asyncio
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

from pipeline import Settings, Topology
from pipeline.backends.sqlite.database import open_database
from pipeline.engine.engine import Engine, warm_up
from pipeline.history.archive import TIERS
from pipeline.history.history import History
from pipeline.history.packing import pack
from pipeline.records.batch import Batch

START = 1_700_006_400


def mesh(links: int, routes: int, hops: int) -> list[tuple[str, ...]]:
    rng = np.random.default_rng(0)
    drawn = (np.unique(rng.integers(links, size=hops)).tolist() for _ in range(routes))
    return list(dict.fromkeys(tuple(f"l{link}" for link in route) for route in drawn))


def rounds(routes: list[tuple[str, ...]], first: int, stop: int, gap: float) -> Batch:
    """Each link takes 5 ms. One probe in 1,000 is lost."""
    rng, turns = np.random.default_rng(first), np.arange(first * len(routes), stop * len(routes))
    code = turns % len(routes)
    value = np.array([5.0 * len(route) for route in routes])[code] + rng.exponential(0.3, len(code))
    value[rng.random(len(code)) < 0.001] = np.nan
    return Batch.of(routes, code, value, START + turns * gap / len(routes))


def report(folder: Path) -> None:
    routes = mesh(1000, 3000, 4)
    batch, log, page = rounds(routes, 0, 360, 10), folder / "log.csv", folder / "report.html"
    names = pl.Series(list(map("|".join, routes))).gather(batch.code)
    delays = pl.Series(batch.value).fill_nan(None)
    pl.DataFrame({"ts": batch.ts, "links": names, "delay_ms": delays}).write_csv(log)

    def cpu_seconds(*flags: str) -> float:
        before = sum(os.times()[2:4])
        command = [sys.executable, "-m", "pipeline", "replay", str(log), *flags]
        subprocess.run(command, check=True, capture_output=True)
        return sum(os.times()[2:4]) - before

    cpu_seconds()  # compiles what it needs
    plain, reported = cpu_seconds(), cpu_seconds("--report", str(page))
    size = page.stat().st_size / 1e6
    print(f"1,000 links, {len(batch):,} probes: {plain:.1f} s of CPU")
    print(f"with --report: {reported:.1f} s, {reported / plain:.1f} times, and {size:.1f} MB")


async def disk(folder: Path) -> None:
    """Six hours, committed each minute, give the bytes of an interval."""
    routes: list[tuple[str, ...]] = [(f"l{link}",) for link in range(63)]
    async with open_database(folder) as database:
        history = History(database)
        engine = Engine(Topology(), Settings(), "", observer=(recorder := history.recorder()))
        empty = await database.run(database.value, "PRAGMA page_count")
        for minute in range(360):
            engine.apply(rounds(routes, 60 * minute, 60 * minute + 60, 1))
            history.commit(recorder.freeze(engine.now))
        used = 4096 * (await database.run(database.value, "PRAGMA page_count") - empty)
    each = used / 360 / len(routes)
    ends = [0, *(tier.kept for tier in TIERS)]
    kept = sum((tier.kept - end) / tier.length for tier, end in zip(TIERS, ends, strict=False))
    print(f"{each:.0f} bytes an interval; a year has {kept:,.0f}, so {each * kept / 1000:.0f} kB")


def large() -> None:
    """250,000 routes over 15,000 links, a round each 5 s, and a commit each minute."""
    routes, history = mesh(15_000, 250_000, 6), History()
    recorder, spent = history.recorder(), []
    engine = Engine(Topology(), Settings(), "")
    recorder.attach(engine.network, engine._detector.activity)
    first = rounds(routes, 0, 1, 5)
    engine.apply(first)
    rows = first.code
    for minute in range(5):
        batch, began = rounds(routes, 12 * minute, 12 * minute + 12, 5), time.process_time()
        recorder.observe(batch, np.tile(rows, 12), batch.ts)
        history.commit(update := recorder.freeze(batch.ts[-1] + 1))
        packed = pack(update.open.tallies)
        spent.append(round(time.process_time() - began, 1))
    found = history.intervals("link", "l7", 0, np.inf, 1000) or []
    print(f"250,000 routes, 3 million probes a minute: each minute's seconds of CPU: {spent}")
    print(f"{len(packed) / 1e6:.0f} MB open; a link's medians: {[i['median'] for i in found]}")


def main() -> None:
    warm_up(recorder := History().recorder())
    recorder.settle(3600)
    with tempfile.TemporaryDirectory() as folder:
        report(Path(folder))
        asyncio.run(disk(Path(folder)))
    large()


if __name__ == "__main__":
    main()
