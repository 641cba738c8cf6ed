"""The routes and links known so far: learning new ones, within limits, and forgetting old ones."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np

from pipeline.algebra.labels import Labels
from pipeline.algebra.system import System
from pipeline.algebra.tables import Arrays
from pipeline.arrays import Bools, Ints, Json
from pipeline.engine.labelled_estimator import LabelledEstimator
from pipeline.engine.pair_routes import PairRoutes
from pipeline.engine.state import State
from pipeline.errors import InputError
from pipeline.estimation.moments import Product, lift, lifted_length
from pipeline.network.chart import Chart
from pipeline.network.inventory import Inventory
from pipeline.network.lanes import Lane, halves, oriented
from pipeline.network.model import Model, Moves
from pipeline.network.names import Ends, path_ends, segment_ends, unmarked
from pipeline.network.traffic import marked_route, marked_weights, marks, split_route
from pipeline.records import limits
from pipeline.records.batch import Batch, Subject
from pipeline.records.names import Route, quoted, route_label, suggestion
from pipeline.records.notices import Notice
from pipeline.records.pairs import Announcement, Pair
from pipeline.records.probes import PLAIN, Probe, Traffic
from pipeline.records.settings import Settings
from pipeline.topology.loading import path_finder
from pipeline.topology.model import Topology, route_weights

LIFTED = "lifted/"
_UNSEEN, _UNKNOWN = -1, -2
_SUGGESTIONS = 5  # each costs a search through the paths


class Network:
    """Row i of every model belongs to route i."""

    def __init__(
        self,
        topology: Topology,
        settings: Settings,
        inventory: Inventory | None = None,
        saved: Json | None = None,
    ) -> None:
        self.topology, self.finder = topology, path_finder(topology)
        given = Chart(inventory or Inventory(), topology.endpoints, topology.ports)
        self.model = Model(given, self.finder.graph, saved or {})
        self.pairs = PairRoutes(self.finder, self.model.announced)
        self.routes: Labels[Route] = Labels()
        self.means: LabelledEstimator[str] = LabelledEstimator(settings, topology.prior)
        self.moments: LabelledEstimator[Product] = LabelledEstimator(
            settings, topology.moment_prior
        )
        self._order = settings.moments
        self._hints: dict[str, str] = {}
        self._book: Sequence[Subject] = ()
        self._rows_of_book = np.zeros(0, np.int32)
        self._book_has_unknown = False
        self._ways_of_book = np.zeros(0, np.uint8)
        self._codes_of_pairs: dict[Pair, tuple[int, ...]] = {}
        self._traffic: set[Traffic] = set()  # the sizes and classes that routes have had
        self._changes = 0  # of routes and places, which the matrix may not show

    def add_topology(self) -> None:
        """Add the paths that are not here yet."""
        paths = self.topology.paths
        new = [name for name in paths if name not in self.routes.index]
        if self._order:
            self._check_lift(sum(lifted_length(len(paths[name]), self._order) for name in new))
        for name in new:
            self._stage(name, paths[name])
        self.commit()

    def unknown_paths(self, batch: Batch) -> dict[int, str]:
        """For each code in the batch that names no path of the topology, the complaint."""
        self._read_book(batch.routes)
        if not self._book_has_unknown:
            return {}
        rows = self._rows_of_book.take(batch.code)
        codes = np.unique(batch.code[rows == _UNKNOWN]).tolist()
        return {code: self._complaint(str(batch.routes[code])) for code in codes}

    def rows(self, book: Sequence[Subject], codes: Ints) -> tuple[Ints, dict[int, str]]:
        """Each sample's row; -1 and a cause for a route past the limits. New rows need `commit`."""
        self._read_book(book)
        rows = self._rows_of_book.take(codes)
        refused: dict[int, str] = {}
        if not (unseen := codes[rows < 0].tolist()):
            return rows, refused
        # In order of first use, so that how the stream is cut into batches makes no difference.
        for code in dict.fromkeys(unseen):
            try:
                route, is_traced = self._route_of(book[code], code)
                if route not in self.routes.index:
                    self._stage(route, self._weights(route, is_traced))
                self._rows_of_book[code] = self.routes.index[route]
            except InputError as error:
                refused[code] = str(error)
        return self._rows_of_book.take(codes), refused

    def ways(self, batch: Batch) -> Ints:
        self._read_book(batch.routes)
        return self._ways_of_book.take(batch.code)

    @property
    def system(self) -> System:
        return self.means.system

    @property
    def links(self) -> Labels[str]:
        return self.means.columns

    @property
    def chart(self) -> Chart:
        return self.model.chart

    @property
    def revision(self) -> object:
        return self.system.version, self._changes, id(self.chart.inventory)

    def ends(self, row: int) -> Ends | None:
        ends = self.all_ends(row)
        return min(ends) if len(ends) == 1 else None

    def all_ends(self, row: int) -> set[Ends]:
        route, _ = split_route(self.routes.names[row])
        if pairs := self.model.announced.pairs_on(route):
            return {(pair.source, pair.target) for pair in pairs}
        ends = path_ends(route) if isinstance(route, str) else segment_ends(route)
        return {ends} if ends else set()

    def halves(self, row: int) -> dict[Lane, int]:
        announced, (route, _) = self.model.announced, split_route(self.routes.names[row])
        pair = min(announced.pairs_on(route), key=str, default=None)
        trip = pair and announced.trip_on(pair)
        return halves(self.model.layout, pair, trip) if pair and trip else {}

    def label(self, row: int) -> str:
        route, traffic = split_route(self.routes.names[row])
        pair = isinstance(route, tuple) and len(route) > 1 and self.pairs.label(route)
        label = pair or route_label(route)
        return label if traffic is PLAIN else label + "".join(marks(traffic))

    def row_of(self, route: Route) -> int | None:
        """The route's row, which needs `commit` if it is new; None if the network is at a limit."""
        if route not in self.routes.index:
            with suppress(InputError):
                self._stage(route, self._weights(route))
        return self.routes.index.get(route)

    def learned(self) -> Bools:
        """Routes that are here because samples used them, not because the topology lists them."""
        paths = self.topology.paths
        return np.array([route not in paths for route in self.routes.names], np.bool_)

    def reroute(self, pair: Pair) -> None:
        """Look the pair's route up again at its next sample."""
        for code in self._codes_of_pairs.pop(pair, ()):
            self._rows_of_book[code] = _UNSEEN

    def settle(self) -> None:
        self._changes += bool(self.model.announced.unsettled)
        self.model.announced.settle()

    def for_all_traffic(self, old: Route, new: Route) -> Moves:
        """The same move for plain probes, and for each size and class."""
        if not self._traffic:
            return [(old, new)]
        kinds = [PLAIN, *sorted(self._traffic, key=marks)]
        return [(marked_route(old, kind), marked_route(new, kind)) for kind in kinds]

    def rows_on(self, routes: list[Route]) -> Ints:
        """Those of every size and class."""
        index = self.routes.index
        marked = (each for route in routes for each, _ in self.for_all_traffic(route, route))
        return np.unique([index[route] for route in marked if route in index]).astype(int)

    def replaced_direct_links(self) -> list[int]:
        """The rows that stood for a pair's whole way, where the topology now has a path."""
        rows = []
        for row, route in enumerate(() if self.finder.is_empty else self.routes.names):
            if ends := segment_ends(split_route(route)[0]):
                source, target = ends
                if self.finder.path_between(source, unmarked(target)):
                    rows.append(row)
        return rows

    def shared_out(self) -> Moves:
        """The paths of the graph that have gained equally short ways since they were saved."""
        rows = enumerate(self.routes.names if self.finder.graph else ())
        return [
            (path, path)
            for row, path in rows
            if isinstance(path, str)
            and self.means.row(row).keys() < set(self.finder.row(path) or ())
        ]

    def blank(self, rows: Ints) -> None:
        """Forget what these routes have shown."""
        self.system.blank(rows)
        if self._order:
            self.moments.system.blank(rows)

    def relink(self, moves: Mapping[Route, Route]) -> dict[str, str]:
        """Give rows other routes. Returns the links that only changed their names."""
        self._book, self._changes = (), self._changes + 1
        weights = {self.routes.index[old]: self._weights(new, True) for old, new in moves.items()}
        changed = {row: new for row, new in weights.items() if new != self.means.row(row)}
        self.routes.rename(moves)
        if self._order:
            self.moments.replace({row: lift(new, self._order) for row, new in changed.items()})
        return self.means.replace(changed)

    def keep(self, rows: Bools) -> None:
        self.routes.keep(rows)
        self.means.keep(rows)
        if self._order:
            self.moments.keep(rows)
        new_rows = np.where(rows, np.cumsum(rows) - 1, _UNSEEN)
        is_known = self._rows_of_book >= 0
        self._rows_of_book[is_known] = new_rows[self._rows_of_book[is_known]]

    def export(self) -> Arrays:
        lifted = self.moments.system.export() if self._order else {}
        return self.means.system.export() | {LIFTED + name: a for name, a in lifted.items()}

    def load(self, state: State) -> None:
        self.routes = Labels(state.routes)
        self._traffic = {traffic for _, traffic in map(split_route, state.routes)} - {PLAIN}
        self.means.load(state.links, state.arrays)
        if self._order:
            self.moments.load(state.products, lifted_arrays(state))

    def changed_paths(self) -> Bools:
        """The saved paths that the topology no longer has."""
        unchanged = [
            isinstance(split_route(route)[0], tuple) or self._weights(route) == self.means.row(row)
            for row, route in enumerate(self.routes.names)
        ]
        return ~np.array(unchanged, np.bool_)

    def _weights(self, route: Route, is_traced: bool = False) -> Mapping[str, float]:
        plain, traffic = split_route(route)
        if traffic != PLAIN:
            return marked_weights(self._weights(plain, is_traced), traffic)
        if isinstance(route, str):
            return self.finder.row(route) or {}
        is_traced = is_traced or self.model.announced.is_traced(route)
        return self.model.layout.weights(route) if is_traced else route_weights(route)

    def _read_book(self, book: Sequence[Subject]) -> None:
        if book is not self._book:
            self._book, self._rows_of_book = book, np.zeros(0, np.int32)
            self._codes_of_pairs, self._book_has_unknown = {}, False
            self._ways_of_book = np.zeros(0, np.uint8)
        if new := book[len(self._rows_of_book) :]:
            rows = [self._known_row(r) if isinstance(r, str | tuple) else _UNSEEN for r in new]
            self._rows_of_book = np.append(self._rows_of_book, np.array(rows, np.int32))
            ways = [oriented(r.way, r.pair) if isinstance(r, Probe) else 0 for r in new]
            self._ways_of_book = np.append(self._ways_of_book, np.array(ways, np.uint8))
            self._book_has_unknown |= _UNKNOWN in rows

    def _known_row(self, route: Route) -> int:
        if route in self.routes.index:
            return self.routes.index[route]
        return _UNKNOWN if isinstance(route, str) and not self.finder.row(route) else _UNSEEN

    def _route_of(self, subject: Subject, code: int) -> tuple[Route, bool]:
        """And whether it was made from traces."""
        assert not isinstance(subject, Announcement | Notice)
        if isinstance(subject, str | tuple):
            return subject, False
        pair, traffic = (
            (subject, PLAIN) if isinstance(subject, Pair) else (subject.pair, subject.traffic)
        )
        if not self.model.announced.has_room_for(pair):  # its own route may have been turned away
            raise InputError(
                f"the network is at its limit of {limits.ANNOUNCED_ROUTES:,} announced routes"
            )
        if traffic != PLAIN:
            self._traffic.add(traffic)
        self._codes_of_pairs[pair] = *self._codes_of_pairs.get(pair, ()), code
        entry = self.model.announced.entries.get(pair)
        return marked_route(self.pairs.route_of(pair), traffic), bool(entry and entry.trip)

    def _complaint(self, path: str) -> str:
        if self.finder.is_empty:
            return f"unknown path {quoted(path)}: name its links with --topology"
        if path not in self._hints and len(self._hints) < _SUGGESTIONS:
            self._hints[path] = suggestion(path, self.topology.paths)
        return f"unknown path {quoted(path)}{self._hints.get(path, '')}"

    def _stage(self, route: Route, row: Mapping[str, float]) -> None:
        links = self.means.columns
        if len(self.routes) >= limits.ROUTES:
            raise InputError(f"the network is at its limit of {limits.ROUTES:,} routes")
        if len(links) + len(row) > limits.LINKS and (
            len(links) + sum(link not in links.index for link in row) > limits.LINKS
        ):
            raise InputError(f"the network is at its limit of {limits.LINKS:,} links")
        if self.means.entries + len(row) > limits.ROUTE_ENTRIES:
            raise InputError(f"the routes are at their limit of {limits.ROUTE_ENTRIES:,} hops")
        if self._order:
            self._check_lift(lifted_length(len(row), self._order))
            self.moments.stage(lift(row, self._order))
        self.means.stage(row)
        self.routes.add(route)

    def _check_lift(self, more_terms: int) -> None:
        terms = self.moments.entries + more_terms
        if terms > limits.MOMENT_TERMS:
            raise InputError(
                f"--moments {self._order} needs {terms:,} terms on these routes; "
                f"the limit is {limits.MOMENT_TERMS:,}"
            )

    def commit(self) -> None:
        self.means.commit()
        self.moments.commit()


def lifted_arrays(state: State) -> Arrays:
    return {
        name.removeprefix(LIFTED): array
        for name, array in state.arrays.items()
        if name.startswith(LIFTED)
    }
