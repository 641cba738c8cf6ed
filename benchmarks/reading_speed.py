"""`sak replay` of ordinary logs, as whole processes, each over the tidy case or a plain loop."""

import sys
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from statistics import median

import orjson
import polars as pl

from benchmarks import reading_logs as logs
from benchmarks.timing import Usage, peer, run, topology_file
from tools.harness import SAK

HEADER = ["log", "over", "ratio", "seconds", "results a second", "peak MB"]
ATLAS_RESULTS, MTR_REPORTS = 200_000, 50_000

Process = Callable[[], Usage]
Rows = Iterator[Sequence[object]]

_ROUNDS = 3
_CAPPED = ("sh", "-c", 'ulimit -v 3145728; exec "$@"', "sh")
_READ_ONLY = """
import sys
from producers.readers.logs import Logs
from producers.readers.options import ReadOptions
print('{"samples": %d}' % sum(map(len, Logs(sys.argv[1:], ReadOptions()))))
"""

_TS, _PATH, _DELAY = pl.col("ts"), pl.col("path"), pl.col("delay_ms")
_FAILED = pl.when(logs.one_in(100))
_ISO = {"time": logs.dates(), "path": _PATH, "rtt": _FAILED.then(-1).otherwise(_DELAY)}
_SOURCE, _TARGET = (_PATH.str.split(":").list.get(end) for end in (0, 1))
_PAIRS = {"ts": _TS, "source": _SOURCE, "target": _TARGET, "delay_ms": _DELAY}


def every_kind() -> Rows:
    _replay(logs.tidy())()  # compiles
    yield from _dated_tables()
    yield from _pairs()
    yield from _line_by_line()
    yield from _long_routes()


def _dated_tables() -> Rows:
    iso = logs.table("iso.csv", _ISO)
    local = logs.table("local.csv", _ISO | {"time": logs.dates("%F %T%.3f")})
    saved = logs.table(
        "saved.csv",
        _ISO | {"time": logs.dates("%FT%T%.3f+02:00")},
        separator=";",
        decimal_comma=True,
        quote_style="always",
        line_terminator="\r\n",
        include_bom=True,
    )
    words = logs.table(
        "words.csv",
        _ISO
        | {
            "rtt": _FAILED.then(pl.lit("timeout")).otherwise(_DELAY.cast(pl.String)),
            "status": _FAILED.then(pl.lit("down")).otherwise(pl.lit("ok")),
            "note": pl.lit("nightly run"),
        },
    )
    broken = pl.when(logs.one_in(100_000)).then(pl.lit("?")).otherwise(logs.dates())
    cases = {
        "ISO dates, rtt with 1% of -1": _replay(iso),
        "the same, local with --timezone": _replay(local, "--timezone", "Europe/Berlin"),
        "the same, with offsets, quotes, semicolons, CRLF and a BOM": _replay(saved),
        "the same, with dates as 11/14/2023 10:13:20.5 PM": _replay(
            logs.table("spelled.csv", _ISO | {"time": logs.dates("%m/%d/%Y %I:%M:%S%.3f %p")})
        ),
        "the same, with `timeout`, a status and a note": _replay(words),
        "the same, with 1 row in 100,000 malformed": _replay(
            logs.table("malformed.csv", _ISO | {"time": broken})
        ),
        "tidy CSV under ulimit -v 3 GB": _replay(logs.tidy(), through=_CAPPED),
        "the quoted CSV under ulimit -v 3 GB": _replay(saved, through=_CAPPED),
    }
    yield from _compared("tidy CSV", _replay(logs.tidy()), cases, logs.ROWS)


def _pairs() -> Rows:
    apart = {"source": _SOURCE, "time": logs.dates(), "rtt": _ISO["rtt"], "target": _TARGET}
    cases = {
        "source and target": _replay(logs.table("pairs.csv", _PAIRS)),
        "source and target apart, ISO dates, rtt": _replay(logs.table("apart.csv", apart)),
    }
    yield from _compared("named paths", _replay(logs.tidy()), cases, logs.ROWS)
    own_keys = {"time": logs.dates(), "from": _SOURCE, "host": _TARGET, "rtt": _DELAY}
    status = own_keys | {"seq": pl.int_range(pl.len()), "success": ~logs.one_in(100)}
    cases = {
        "source and target, JSON Lines": _replay(logs.table("pairs.jsonl", _PAIRS)),
        "the same, as time, from, host and rtt": _replay(logs.table("own-keys.jsonl", own_keys)),
        "the same, with seq, and success 1% false": _replay(logs.table("status.jsonl", status)),
    }
    yield from _compared("named paths, JSON Lines", _replay(logs.tidy(".jsonl")), cases, logs.ROWS)


def _line_by_line() -> Rows:
    for title, log, results, loop in (
        ("RIPE Atlas", logs.atlas(ATLAS_RESULTS), ATLAS_RESULTS, "orjson_loop"),
        ("a tenth of it", logs.atlas(ATLAS_RESULTS // 10), ATLAS_RESULTS // 10, "orjson_loop"),
        ("mtr reports", logs.mtr(MTR_REPORTS), MTR_REPORTS, "split_loop"),
    ):
        cases: dict[str, Process] = {title: partial(run, *SAK, "replay", log, "--json")}
        name = {"orjson_loop": "orjson.loads loop", "split_loop": "str.split loop"}[loop]
        yield from _compared(name, partial(peer, "files", loop, log, ""), cases, results)


def _long_routes() -> Rows:
    def read(routes: int) -> Process:
        return partial(run, sys.executable, "-c", _READ_ONLY, logs.long_routes(routes))

    cases = {"160,000 routes of eight links, read only": read(160_000)}
    yield from _compared("120,000", read(120_000), cases, logs.ROWS)


def _replay(log: Path, *flags: str, through: Sequence[str] = ()) -> Process:
    def process() -> Usage:
        usage = run(*through, *SAK, "replay", log, "--topology", topology_file(), "--json", *flags)
        snapshot = orjson.loads(usage.output)
        if snapshot["samples"] + snapshot["lost"] < logs.ROWS - logs.ROWS // 100_000:
            raise RuntimeError(f"replay did not apply every row of {log}")
        return usage

    return process


def _compared(name: str, base: Process, cases: dict[str, Process], results: int) -> Rows:
    """They take turns, and each case is paired with the base of its own round."""
    rounds = [[process() for process in (base, *cases.values())] for _ in range(_ROUNDS)]
    for column, title in enumerate(cases, 1):
        ratio = median(usages[column].seconds / usages[0].seconds for usages in rounds)
        seconds = median(usages[column].seconds for usages in rounds)
        peak = max(usages[column].megabytes for usages in rounds)
        yield [title, name, ratio, seconds, f"{results / seconds:,.0f}", round(peak)]
