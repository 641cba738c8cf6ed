"""Turns a frozen state into a snapshot."""

from pipeline.arrays import Json
from pipeline.engine.network import lifted_arrays
from pipeline.engine.state import State
from pipeline.estimation.convergence import convergence
from pipeline.estimation.kaczmarz import RouteMeans, Totals, estimate
from pipeline.network.absences import Absences
from pipeline.network.chart import Chart
from pipeline.records.json_values import entries, number
from pipeline.records.settings import Settings
from pipeline.records.snapshots import SCHEMA
from pipeline.snapshot.link_figures import LinkFigures
from pipeline.snapshot.path_figures import path_figures
from pipeline.snapshot.places import Places
from pipeline.snapshot.quantiles import MOST_FITTED, distributions
from pipeline.snapshot.reroutes import reroutes
from pipeline.snapshot.solver_cache import SolverCache
from pipeline.timing.clock import ClockState


class SnapshotBuilder:
    """Holds the algebra between snapshots. It never touches the engine, so it can run beside it."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._version: int | None = None
        self._places = Places(Chart(), [])

    def snapshot(self, state: State, seq: int, idle: float = 0.0) -> Json:
        """`idle` is how long the input has been silent, which the records' clock cannot know."""
        snapshot = self.in_columns(state, seq, idle)
        return snapshot | {"links": list(snapshot["links"])}

    def in_columns(self, state: State, seq: int, idle: float = 0.0) -> Json:
        """The same, but its `links` are `Entries`, which are far cheaper to encode and to keep."""
        settings = Settings(**state.settings)
        if is_new := state.version != self._version or state.version < 0:
            self._version = state.version
            self._means = SolverCache(state.arrays, len(state.links))
            if settings.moments:
                self._moments = SolverCache(lifted_arrays(state), len(state.products))
        if is_new or state.layout.chart is not self._places.chart:
            self._places = Places(state.layout.chart, state.links)
        clock = float(ClockState.saved(state.arrays).now[0])
        samples = int(Totals.saved(state.arrays).count[0])
        figures = LinkFigures(state, settings, self._means, clock + idle)
        links = figures.links(self._places.columns)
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
            "unplaced_loss": figures.loss.unplaced(),
            "links": links,
            **self._places.fields,
            "reroutes": reroutes(links),
            "groups": figures.groups(),
            **path_figures(state, figures.recent),
            "alerts": state.alerts,
            "approximate": figures.approximations(),
        }
        if blocked := Absences(state.absences).blocked(clock + idle):
            snapshot["blocked"] = blocked
        if settings.moments:
            self._add_moments(snapshot, state, settings, settings.moments)
        return snapshot

    def _add_moments(self, snapshot: Json, state: State, settings: Settings, order: int) -> None:
        arrays = lifted_arrays(state)
        count = RouteMeans.saved(arrays).count
        solver = self._moments.solver("mean", count > 0, count)
        snapshot["moments"] = entries(
            links=[list(product) for product in state.products],
            value=estimate(solver, arrays, settings.method, settings.nonnegative),
            identifiable=solver.structure.identifiable,
        )
        snapshot["distributions"] = distributions(snapshot["links"], snapshot["moments"], order)
        if not (solver.converged and solver.structure.exact):
            snapshot["approximate"].append("moments")
        if len(snapshot["distributions"]) == MOST_FITTED:
            snapshot["approximate"].append("distributions")
