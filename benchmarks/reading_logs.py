"""Seeded logs of each kind that people have, made once and kept."""

import random
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import orjson
import polars as pl

from benchmarks.timing import DATA, log_file

ROWS = 3_000_000
_START = 1_700_000_000


def _kept(name: str, write: Callable[[Path], object]) -> Path:
    path, partial = DATA / name, DATA / "partial"
    if not path.exists():
        DATA.mkdir(parents=True, exist_ok=True)
        write(partial)
        partial.rename(path)
    return path


def _text_file(name: str, texts: Iterable[str]) -> Path:
    def write(path: Path) -> None:
        with path.open("w") as file:
            file.writelines(texts)

    return _kept(name, write)


def tidy(suffix: str = ".csv") -> Path:
    return log_file(ROWS, suffix)


def table(name: str, columns: dict[str, pl.Expr], **saving: Any) -> Path:
    """The tidy table's rows, with these columns."""
    frame = pl.scan_csv(tidy()).select(**columns)
    sink = frame.sink_ndjson if name.endswith(".jsonl") else frame.sink_csv
    return _kept(name, lambda path: sink(path, **saving))


def dates(layout: str = "%FT%T%.3fZ") -> pl.Expr:
    return (pl.col("ts") * 1000).cast(pl.Datetime("ms")).dt.to_string(layout)


def one_in(rows: int) -> pl.Expr:
    return pl.int_range(pl.len()).shuffle(seed=0) % rows == 0


def long_routes(count: int) -> Path:
    """Routes of eight links each, probed at random."""

    def write(path: Path) -> None:
        rng = random.Random(0)
        routes = ["|".join(f"l{rng.randrange(50_000)}" for _ in range(8)) for _ in range(count)]
        links = pl.Series(routes).sample(ROWS, with_replacement=True, seed=0)
        pl.read_csv(tidy()).select("ts", links.alias("links"), "delay_ms").write_csv(path)

    return _kept(f"routes-{count}.csv", write)


def atlas(results: int) -> Path:
    return _text_file(f"atlas-{results}.jsonl", _atlas_lines(results))


def mtr(reports: int) -> Path:
    return _text_file(f"mtr-{reports}.txt", _mtr_reports(reports))


def _routers(rng: random.Random, count: int) -> list[str]:
    return [
        f"198.{18 + rng.randrange(2)}.{rng.randrange(16)}.{rng.randrange(1, 64)}"
        for _ in range(count)
    ]


def _atlas_lines(results: int) -> Iterator[str]:
    """Each quarter of an hour, 300 probes trace and ping one of 10 targets, not quite in order."""
    rng = random.Random(0)
    routes = [
        [
            f"192.168.1.{probe % 200 + 1}",
            *_routers(rng, rng.randint(6, 16)),
            f"203.0.113.{probe % 10}",
        ]
        for probe in range(300)
    ]
    for number in range(results):
        period, probe = divmod(number // 2, len(routes))
        route, is_trace = routes[probe], number % 2 == 0
        if is_trace and rng.random() < 0.02:  # the route changes, and later changes back
            route[3], route[4] = route[4], route[3]
        record = {
            "fw": 5080, "mver": "2.6.2", "lts": 21, "af": 4, "proto": "ICMP", "size": 48,
            "dst_name": route[-1], "dst_addr": route[-1], "src_addr": "192.168.1.250",
            "from": "198.51.100.7", "msm_id": 5001, "group_id": 5001, "prb_id": 1000 + probe,
            "timestamp": _START + 900 * period + rng.randrange(900),
            "type": "traceroute" if is_trace else "ping",
            "result": _atlas_hops(rng, route) if is_trace else _atlas_pings(rng, route),
        }  # fmt: skip
        yield orjson.dumps(record).decode() + "\n"


def _atlas_hops(rng: random.Random, route: list[str]) -> list[dict[str, Any]]:
    def reply(hop: int, router: str) -> dict[str, Any]:
        if (router.endswith("7") and hop < len(route)) or rng.random() < 0.01:  # some never answer
            return {"x": "*"}
        return {"from": router, "ttl": 255 - hop, "size": 76, "rtt": _rtt(rng, hop)}

    return [
        {"hop": hop, "result": [reply(hop, router) for _ in range(3)]}
        for hop, router in enumerate(route, 1)
    ]


def _atlas_pings(rng: random.Random, route: list[str]) -> list[dict[str, Any]]:
    return [{"x": "*"} if rng.random() < 0.01 else {"rtt": _rtt(rng, len(route))} for _ in range(3)]


def _rtt(rng: random.Random, hop: int) -> float:
    return round(3 * hop + rng.expovariate(2), 3)


def _mtr_reports(reports: int) -> Iterator[str]:
    """A report of 12 hops every five minutes. One hop never answers, and others lose a little."""
    rng = random.Random(0)
    route = ["192.168.1.1", *_routers(rng, 9), "???", "203.0.113.1"]
    for number in range(reports):
        yield f"Start: {datetime.fromtimestamp(_START + 300 * number, UTC):%FT%T%z}\n"
        yield "HOST: monitor                     Loss%   Snt   Last   Avg  Best  Wrst StDev\n"
        for hop, router in enumerate(route, 1):
            loss = "100.0" if router == "???" else "10.0%" if rng.random() < 0.02 else "0.0%"
            rtt = 0.0 if router == "???" else _rtt(rng, hop)
            times = "".join(f"{rtt * factor:6.1f}" for factor in (1.1, 1, 0.9, 1.3, 0.1))
            yield f"{hop:3}.|-- {router:24}{loss:>7}    10 {times}\n"
