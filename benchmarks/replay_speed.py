"""`sak replay` as a whole process, beside the scripts that a user might write."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from statistics import median

import orjson

from benchmarks import networks
from benchmarks.timing import DATA, Usage, log_file, paired, peer, run, topology_file
from tools.harness import SAK

ROWS = 10_000_000


def replay(log: Path, rows: int) -> Usage:
    usage = run(*SAK, "replay", log, "--topology", topology_file(), "--json")
    if orjson.loads(usage.output)["samples"] != rows:
        raise RuntimeError(f"replay did not apply every row of {log}")
    return usage


def vowpal_file(log: Path) -> Path:
    path = log.with_suffix(".vw")
    if not path.exists():
        features = {
            name: " ".join(row) for name, row in networks.load("caida").topology.paths.items()
        }
        with log.open() as rows, path.open("w") as out:
            next(rows)
            cells = (row.rstrip().split(",") for row in rows)
            out.writelines(f"{delay} | {features[name]}\n" for _, name, delay in cells)
    return path


def compared(
    contenders: dict[str, Callable[[], Usage]], rounds: int = 5
) -> Iterator[Sequence[object]]:
    peaks: dict[str, float] = {}

    def timed(name: str) -> float:
        usage = contenders[name]()
        peaks[name] = max(peaks.get(name, 0), usage.megabytes)
        return usage.seconds

    times, ratios = paired([partial(timed, name) for name in contenders], rounds)
    for name, elapsed, ratio in zip(contenders, times, ratios, strict=True):
        yield [name, elapsed, 1 / ratio, round(peaks[name])]


def beside_peers() -> Iterator[Sequence[object]]:
    table, lines = log_file(ROWS, ".csv"), log_file(ROWS, ".jsonl")
    replay(table, ROWS)  # compiles, and fills the page cache

    def script(name: str, log: Path) -> Callable[[], Usage]:
        return partial(peer, "files", name, log, topology_file())

    yield from compared(
        {
            "sak replay, CSV": partial(replay, table, ROWS),
            "polars and scikit-learn": script("polars_sklearn", table),
            "Vowpal Wabbit, on its own format": script("vowpal_wabbit", vowpal_file(table)),
            "polars, reading only": script("polars_read", table),
        }
    )
    yield from compared(
        {
            "sak replay, JSON Lines": partial(replay, lines, ROWS),
            "orjson.loads loop": script("orjson_loop", lines),
        }
    )


def growth() -> Iterator[Sequence[object]]:
    counts = (ROWS // 10, ROWS)
    yield from compared({f"{n:,} rows": partial(replay, log_file(n, ".csv"), n) for n in counts}, 3)


def start_up() -> Iterator[Sequence[object]]:
    DATA.mkdir(parents=True, exist_ok=True)
    three = DATA / "three.csv"
    three.write_text("links,delay_ms\na|b,7\nb|c,8\na|c,5\n")
    for title, arguments in {
        "sak --help": ["--help"],
        "three-row replay": ["replay", str(three)],
    }.items():
        yield [title, median(run(*SAK, *arguments).seconds for _ in range(7))]
