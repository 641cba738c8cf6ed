"""`make bench`, or `python -m benchmarks.speed [SECTION...]`."""

import os
import sys
from collections.abc import Callable, Iterator, Sequence

from benchmarks import (
    engine_speed,
    fleet_speed,
    intake_speed,
    kafka_speed,
    reading_speed,
    replay_speed,
    serve_speed,
    size,
    storm_speed,
)
from benchmarks.networks import GRAPHS
from benchmarks.report import print_table
from tools.broker import temporary_broker

Rows = Iterator[Sequence[object]]


def on_kafka(measure: Callable[[str], Rows]) -> Rows:
    with temporary_broker() as broker:
        yield from measure(broker.address)


PROCESS = ["program", "seconds", "time over the first's", "peak MB"]
SECTIONS: dict[str, tuple[list[str], Callable[[], Rows]]] = {
    "engine": (
        ["million samples a second: ours / theirs", *GRAPHS, "mean ratio", "least"],
        engine_speed.beside_peers,
    ),
    "replay": (PROCESS, replay_speed.beside_peers),
    "storm": (storm_speed.HEADER, storm_speed.beside_calm),
    "reading": (reading_speed.HEADER, reading_speed.every_kind),
    "kafka": (
        ["program", "samples a second", "sak run over it"],
        lambda: on_kafka(kafka_speed.beside_peers),
    ),
    "latency": (
        ["input", "samples a second", "median, s", "99%, s"],
        lambda: on_kafka(kafka_speed.latency),
    ),
    "intake": (intake_speed.HEADER, intake_speed.figures),
    "serve": (serve_speed.HEADER, serve_speed.figures),
    "fleet": (fleet_speed.HEADER, fleet_speed.figures),
    "growth": (PROCESS, replay_speed.growth),
    "size": (
        [
            "links",
            "ns a sample",
            "freeze, s",
            "first snapshot, s",
            "later ones, s",
            "state, s",
            "longest stall, s",
            "peak MB",
        ],
        size.sizes,
    ),
    "sites": (
        [
            "each site",
            "sites",
            "links",
            "first snapshot, s",
            "later ones, s",
            "peak MB",
            "approximate",
        ],
        size.sites,
    ),
    "commit": (
        ["links", "commit, s", "state chunks", "start and read state, s", "retries"],
        lambda: on_kafka(kafka_speed.commits),
    ),
    "start": (["command", "seconds"], replay_speed.start_up),
}

if __name__ == "__main__":
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as `sak` does
    for section in sys.argv[1:] or SECTIONS:
        header, rows = SECTIONS[section]
        print_table(section, header, rows())
