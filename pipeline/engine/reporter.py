"""Turns a frozen state into a snapshot."""

from pipeline.arrays import Json
from pipeline.engine.analysis import Analysis, convergence, estimate
from pipeline.engine.entries import entries, number
from pipeline.engine.figures import Figures
from pipeline.engine.incidents import alert
from pipeline.engine.network import lifted_arrays
from pipeline.engine.quantiles import MOST_FITTED, distributions
from pipeline.engine.reroutes import reroutes
from pipeline.engine.state import State
from pipeline.records.settings import Settings
from pipeline.records.snapshots import SCHEMA


class Reporter:
    """Holds the algebra between snapshots. It never touches the engine, so it can run beside it."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._version: int | None = None

    def snapshot(self, state: State, seq: int, idle: float = 0.0) -> Json:
        """`idle` is how long the input has been silent, which the records' clock cannot know."""
        settings = Settings(**state.settings)
        if state.version != self._version or state.version < 0:
            self._version = state.version
            self._means = Analysis(state.arrays, len(state.links))
            if settings.moments:
                self._moments = Analysis(lifted_arrays(state), len(state.products))
        clock, samples = float(state.arrays["clock.now"][0]), int(state.arrays["sak.count"][0])
        figures = Figures(state, settings, self._means, clock + idle)
        links = figures.links()
        snapshot = {
            "schema": SCHEMA,
            "network": self._name,
            "seq": seq,
            "ts": number(clock),
            "samples": samples,
            "lost": state.counts["lost"],
            "rejected": state.counts["rejected"],
            "expired": state.counts["expired"],
            "method": settings.method,
            "unit": "ms" if state.counts["delays"] and not state.counts["values"] else None,
            "last_seen": number(clock),
            "routes": int(figures.measured.sum()),
            "rank": figures.solver.structure.rank,
            "convergence": convergence(figures.solver, samples, settings.step),
            "fit": figures.fit(),
            "links": links,
            "reroutes": reroutes(links),
            "groups": figures.groups(),
            "alerts": [alert(self._name, incident) for incident in state.incidents],
            "approximate": figures.approximations(),
        }
        if settings.moments:
            self._add_moments(snapshot, state, settings, settings.moments)
        return snapshot

    def _add_moments(self, snapshot: Json, state: State, settings: Settings, order: int) -> None:
        arrays = lifted_arrays(state)
        count = arrays["sak.row.count"]
        solver = self._moments.solver("mean", count > 0, count)
        snapshot["moments"] = entries(
            links=[list(product) for product in state.products],
            value=estimate(solver, arrays, settings),
            identifiable=solver.structure.identifiable,
        )
        snapshot["distributions"] = distributions(snapshot["links"], snapshot["moments"], order)
        if not (solver.converged and solver.structure.exact):
            snapshot["approximate"].append("moments")
        if len(snapshot["distributions"]) == MOST_FITTED:
            snapshot["approximate"].append("distributions")
