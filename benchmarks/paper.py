"""The experiment of Thoppe, Borkar and Manjunath: `make paper`."""

import sys
from pathlib import Path

import numpy as np

from benchmarks.report import print_table
from pipeline import Settings, closed_form
from pipeline.arrays import Floats, Json
from pipeline.engine.engine import Engine
from pipeline.records.batch import Batch
from pipeline.snapshot.builder import SnapshotBuilder
from producers.simulation.networks import paper_network
from producers.simulation.simulator import Scenario, Simulator

PROBES = 10**6
QUEUE_MS = 20.0  # the paper does not give its distributions
PRINTED = (45.09, 33.17, 39.96, 11.92, 19.98, 46.87, 39.05, 50.97, 37.34, 7.82, 42.06, 53.54, 26.82)
PRODUCTS = (("1", "1"), ("4", "4"), ("10", "3"), ("12", "8"))  # those of its Table 2
TOPOLOGY, TRUTH = paper_network()
MEANS = np.array([TRUTH[link] for link in TOPOLOGY.links])


def run(method: str, stops: list[int]) -> list[Json]:
    """Snapshots after these numbers of probes."""
    probes = Batch.join(list(Simulator(TOPOLOGY, TRUTH, Scenario(queue=QUEUE_MS)).batches(PROBES)))
    settings = Settings(method=method, moments=2, noise=1.0)
    engine, reporter, snapshots = Engine(TOPOLOGY, settings, "paper"), SnapshotBuilder("paper"), []
    for start, stop in zip([0, *stops], stops, strict=False):
        engine.apply(probes[start:stop])
        snapshots.append(reporter.snapshot(engine.freeze(), 0))
    return snapshots


def mean_limits() -> dict[str, float]:
    start = [TOPOLOGY.prior.get(link, 0) for link in TOPOLOGY.links]
    limit = closed_form(TOPOLOGY.matrix(), TOPOLOGY.matrix() @ MEANS, start)
    return dict(zip(TOPOLOGY.links, limit.tolist(), strict=True))


def second_moments(products: list[list[str]]) -> tuple[Floats, Floats]:
    """The true values, and the closed-form limit from a zero start."""
    rows = TOPOLOGY.paths.values()
    lifted = np.array([[(a in r and b in r) * (2 - (a == b)) for a, b in products] for r in rows])
    true = np.array(
        [TRUTH[a] * TRUTH[b] + (a == b) * min(TRUTH[a], QUEUE_MS) ** 2 for a, b in products]
    )
    return true, closed_form(lifted, lifted @ true)


def mean_of(snapshot: Json, link: str) -> float:
    return float(snapshot["links"][TOPOLOGY.links.index(link)]["mean"])


def plot(runs: dict[str, list[Json]], stops: list[int], target: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.2), layout="constrained")
    for axes, link in zip(figure.subplots(1, 2), ("1", "3"), strict=True):
        for (method, snapshots), width in zip(runs.items(), (0.9, 1.8), strict=True):
            axes.semilogx(stops, [mean_of(s, link) for s in snapshots], label=method, lw=width)
        axes.axhline(mean_limits()[link], color="black", ls="--", lw=0.8, label="closed form")
        axes.axhline(TRUTH[link], color="grey", ls=":", label="truth")
        axes.set(title=f"Link {link}", xlabel="probes", ylabel="estimated delay, ms")
        axes.legend(frameon=False, loc="lower right")
    figure.savefig(target, dpi=110)


def main(target: Path) -> None:
    stops = sorted(set(np.geomspace(1, PROBES, 300).round().astype(int).tolist()))
    runs = {method: run(method, stops) for method in ("sak", "averaged")}
    finals, limits = [snapshots[-1] for snapshots in runs.values()], mean_limits()
    print_table(
        "Table 1: mean link delays",
        ["link", "guess", "truth", "paper", "closed form", *runs],
        (
            [
                link,
                TOPOLOGY.prior.get(link, 0.0),
                TRUTH[link],
                printed,
                limits[link],
                *(mean_of(s, link) for s in finals),
            ]
            for link, printed in zip(TRUTH, PRINTED, strict=True)
        ),
    )
    products = [moment["links"] for moment in finals[0]["moments"]]
    true, limit = second_moments(products)
    values = np.array([[moment["value"] for moment in final["moments"]] for final in finals])
    shown = [products.index(list(product)) for product in PRODUCTS]
    errors = np.linalg.norm(values - limit, axis=1) / np.linalg.norm(limit)
    print_table(
        "Second moments, from a zero start",
        ["links", "truth", "closed form", *runs],
        [
            *([", ".join(products[i]), true[i], limit[i], *values[:, i]] for i in shown),
            [f"all {len(products)}, error in norm", "", "", *(f"{error:.2%}" for error in errors)],
        ],
    )
    plot(runs, stops, target)
    print(f"\nThe convergence plot is in {target}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
