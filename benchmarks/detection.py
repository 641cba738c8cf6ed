"""Detection on the five networks and on labelled real series: `python -m benchmarks.detection`.

With a folder of `epoch;rtt;cp` files as its argument, it scores those in place of the networks.
"""

import csv
import lzma
import sys
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks import networks
from benchmarks.networks import GRAPHS
from benchmarks.report import print_table
from pipeline import Estimator
from pipeline.arrays import Floats, Ints, Json
from pipeline.engine.engine import Engine
from pipeline.engine.state import State
from pipeline.records.settings import Settings
from producers.simulation.faults import Fault

HISTORY = 100  # healthy probes a path before the fault
RATE, START = 1000.0, 1.7e9


@cache
def healthy_state(name: str) -> State:
    network = networks.load(name)
    engine = Engine(network.topology, Settings(), name)
    for batch in network.probes(HISTORY * len(network.topology.paths), rate=RATE, start=START):
        engine.apply(batch)
    return engine.freeze()


@cache
def groups(name: str) -> list[frozenset[str]]:
    """For each link, the links that are on exactly the same paths."""
    network = networks.load(name)
    columns = network.routing.tocsc()
    paths = [paths.tobytes() for paths in np.split(columns.indices, columns.indptr[1:-1])]
    together: dict[bytes, set[str]] = {}
    for link, key in zip(network.topology.links, paths, strict=True):
        together.setdefault(key, set()).add(link)
    return [frozenset(together[key]) for key in paths]


def named_exactly(
    name: str, seed: int, faults: int, probes: int, delay: float, loss: float
) -> bool:
    """Whether the alerts within this many probes a path name the faulty groups and no others."""
    network, rng = networks.load(name), np.random.default_rng(seed)
    links, paths = network.topology.links, len(network.topology.paths)
    chosen = rng.choice(len(links), faults, replace=False)
    engine = Engine(network.topology, Settings(), name, healthy_state(name))
    script = tuple(Fault(links[link], delay, loss) for link in chosen)
    start = START + HISTORY * paths / RATE
    batches = network.probes(probes * paths, seed=seed + 1, rate=RATE, start=start, faults=script)
    alerts = [alert for batch in batches for alert in engine.apply(batch).alerts]
    named = {frozenset(alert["links"]) for alert in alerts if alert["state"] == "firing"}
    return named - {frozenset()} == {groups(name)[link] for link in chosen}


def share_named(
    name: str, trials: int, faults: int, probes: int, delay: float = 0, loss: float = 0
) -> float:
    return float(
        np.mean([named_exactly(name, s, faults, probes, delay, loss) for s in range(trials)])
    )


def false_alerts(name: str, count: int, delays: str = "exponential") -> int:
    network = networks.load(name)
    engine = Engine(network.topology, Settings(), name)
    alerts = (
        a for batch in network.probes(count, delays=delays) for a in engine.apply(batch).alerts
    )
    return sum(alert["state"] == "firing" for alert in alerts)


def score_series(path: Path) -> Ints:
    """Labelled rises, those caught, delay alerts, and those that follow a labelled change."""
    with lzma.open(path, "rt") if path.suffix == ".xz" else path.open() as file:
        rows = list(csv.DictReader(file, delimiter=";"))
    rtt = np.array([float(row["rtt"]) for row in rows])
    rtt[rtt <= 0] = np.nan
    changes = np.flatnonzero([row["cp"] == "1" for row in rows])
    period = 240  # seconds between samples in that data
    alerts = Estimator().update([["series"]] * len(rtt), rtt, START + period * np.arange(len(rtt)))
    fired = np.array([(a["ts"] - START) / period for a in alerts if _is_delay_firing(a)])
    rises = [at for at in changes.tolist() if _is_clear_rise(rtt, changes, at)]
    caught = sum(((fired >= at) & (fired <= at + 15)).any() for at in rises)
    justified = sum(((changes <= at) & (changes >= at - 30)).any() for at in fired)
    return np.array([len(rises), caught, len(fired), justified])


def _is_delay_firing(alert: Json) -> bool:
    return (alert["kind"], alert["state"]) == ("delay", "firing")


def _is_clear_rise(rtt: Floats, changes: Ints, at: int) -> bool:
    before, after = rtt[at - 50 : at], rtt[at : at + 20]
    crowded = ((changes > at - 50) & (changes < at + 20) & (changes != at)).any()
    if at < 50 or len(after) < 20 or crowded or np.isnan(before).all() or np.isnan(after).all():
        return False
    return bool(np.nanmedian(after) - np.nanmedian(before) >= 10)


def _rows(trials: int = 100) -> Iterator[Sequence[object]]:
    cases = {
        "+10 ms, within 10 probes a path": (1, 10, 10, 0.0),
        "two faults of +10 ms, within 10": (2, 10, 10, 0.0),
        "+5 ms, within 10": (1, 10, 5, 0.0),
        "+5 ms, within 100": (1, 100, 5, 0.0),
        "10% loss, within 30": (1, 30, 0, 0.1),
        "10% loss, within 100": (1, 100, 0, 0.1),
        "10% loss, within 300": (1, 300, 0, 0.1),
    }
    for case, arguments in cases.items():
        count = trials if arguments[1] <= 30 else trials // 5
        # The largest network takes far longer than the others together.
        counts = {name: count // 4 if name == "world" else count for name in GRAPHS}
        yield [case, *(f"{share_named(name, n, *arguments):.0%}" for name, n in counts.items())]
    for delays in ("exponential", "pareto"):
        alerts = (false_alerts(name, 10**7, delays) for name in GRAPHS)
        yield [f"alerts in 10 million healthy samples, {delays}", *alerts]


if __name__ == "__main__":
    if folder := sys.argv[1:]:
        scores = sum(map(score_series, sorted(Path(folder[0]).iterdir())), np.zeros(4, int))
        print_table(
            "Real series", ["clear rises", "caught", "alerts", "justified"], [scores.tolist()]
        )
    else:
        print_table("Faults named exactly", ["case", *GRAPHS], _rows())
