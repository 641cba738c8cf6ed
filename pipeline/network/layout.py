"""The network as a set of traces shows it, with the inventory and any given graph."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import pairwise

from pipeline.network.chart import Chart, LinkKind
from pipeline.network.given_map import GivenMap, nodes_of
from pipeline.network.inference import infer
from pipeline.network.links import DiscoveredLinks, Links
from pipeline.network.names import WAY_BACK, one_way
from pipeline.network.subnets import gateways_of
from pipeline.network.traces import Step, Survey, Trace
from pipeline.records.names import Route, quoted

Leg = Step | tuple[str, ...]  # a step of a trace, or the nodes along a part of the graph


class Layout:
    """It also routes traces that came later, as well as it can."""

    def __init__(
        self,
        traces: Iterable[Trace] = (),
        given: Chart | None = None,
        graph: GivenMap | None = None,
    ) -> None:
        given = given or Chart()
        self._survey = survey = Survey(traces)
        found, self._graph = infer(survey, given.inventory), graph
        nodes, misfits = nodes_of(survey, found.devices, graph) if graph else ({}, set())
        self._misfits = {hop for device in misfits for hop in device.addresses}
        self._known = set(survey.traces) if found.wants_evidence else None
        self._nodes = {hop: node for device, node in nodes.items() for hop in device.addresses}
        self._answering = {node for hop, node in self._nodes.items() if hop in survey.routers}
        self._links = DiscoveredLinks(survey, found, given, nodes)
        self.chart = self._links.chart()
        self._two_way = set(self._links.two_way)
        if graph and not graph.is_directed:
            self._two_way.update(self.chart.endpoints)
        self.split: set[str] = set()  # the graph's links that have one for each direction instead

    @property
    def traces(self) -> list[Trace]:
        return self._survey.traces

    def has_seen(self, trace: Trace) -> bool:
        return self._survey.has_seen(trace) if self._known is None else trace in self._known

    def crossed_one_way(self, out: Trace, back: Trace | None) -> set[str]:
        """The graph's two-way links, not split yet, that a round trip crosses only once."""
        if not (self._graph and back) or self._graph.is_directed:
            return set()
        once = set(self.way(out)) ^ set(self.way(back))
        return {link for link in once if link in self.chart.endpoints}

    def split_links(self, links: Iterable[str]) -> None:
        """A fault in one direction of such a cable would hurt only some of the link's routes."""
        self.split |= self.chart.endpoints.keys() & links
        places = dict(self.chart.discovered)
        for link in self.split:
            place = self.chart.place(link)._replace(kind=LinkKind.DIRECTION)
            start, end = self.chart.endpoints[link]
            places |= {one_way(start, end): place, one_way(end, start): place.turned()}
        self.chart = replace(self.chart, discovered=places)

    def route(self, out: Trace, back: Trace | None) -> Route:
        links = sum(self.ways(out, back), ())
        if not self._graph:
            return links
        start, end = self._node(out.hops[0]), self._node(out.hops[-1])
        if start and end and (path := self._graph.path_between(start, end)):
            shows_nothing = all(len(trace.hops) == 2 for trace in (out, back or out))
            shows_nothing &= not self._stays_off(next(out.steps()), start, end)
            is_the_path = self._graph.row(path) == self.weights(links)
            if shows_nothing or (is_the_path and self._graph.only_way(start, end)):
                return path
        return links

    def ways(self, out: Trace, back: Trace | None) -> tuple[Links, Links]:
        """With no trace of the way back, that is assumed to use the same cables."""
        return self.way(out), self.way(back) if back else self._assumed_back(out)

    def way(self, trace: Trace) -> Links:
        if not self._graph:
            return self._links.along(trace)
        return tuple(link for leg in self._legs(trace) for link in self._crossed(leg))

    def weights(self, links: Links) -> dict[str, float]:
        """A link that serves both directions stands for a round trip, so one crossing is half."""
        weights = dict.fromkeys(links, 0.0)
        for link in links:
            weights[link] += 0.5 if link in self._two_way else 1.0
        return weights

    def reweighed_since(self, earlier: "Layout") -> set[str]:
        return self._two_way ^ earlier._two_way

    def disagreements(self) -> list[str]:
        if not self._graph:
            return []
        return list(dict.fromkeys(filter(None, map(self._disagreement, self.traces))))

    def _assumed_back(self, trace: Trace) -> Links:
        if not self._graph:
            return self._links.back_along(trace)
        links: list[str] = []
        for leg in reversed(list(self._legs(trace))):
            if isinstance(leg, Step):
                links += self._as_in_graph(self._links.assumed_back(leg))
            elif graph := self._graph:
                links += (
                    self._graph_link(end, start) or f"{WAY_BACK}{graph.link(start, end)}"
                    for end, start in pairwise(reversed(leg))
                )
        return tuple(links)

    def _crossed(self, leg: Leg) -> Iterable[str]:
        if isinstance(leg, Step):
            return self._as_in_graph(self._links.crossed(leg))
        return filter(None, (self._graph_link(*ends) for ends in pairwise(leg)))

    def _graph_link(self, start: str, end: str) -> str | None:
        link = self._graph.link(start, end) if self._graph else None
        return one_way(start, end) if link in self.split else link

    def _as_in_graph(self, links: Links) -> Iterable[str]:
        """A host's link to its subnet goes by the graph's name, if the host has one link there."""
        return map(self._host_link, links) if self._graph else links

    def _host_link(self, link: str) -> str:
        graph, node = self._graph, link in self._links.two_way and self._node(link)
        if graph and node and not graph.is_directed and len(around := graph.neighbours(node)) == 1:
            gateways = gateways_of(self._survey, link)
            is_elsewhere = around[0] in self._answering - set(map(self._node, gateways))
            if not (gateways and is_elsewhere) and self._misfits.isdisjoint(gateways):
                return graph.link(node, around[0]) or link
        return link

    def _node(self, hop: str) -> str | None:
        graph = self._graph
        return self._nodes.get(hop) or (graph.node(self.chart.device(hop)) if graph else None)

    def _legs(self, trace: Trace) -> Iterator[Leg]:
        """Between two hops that the graph has, its links take the place of the steps that fit."""
        steps, done = list(trace.steps()), 0
        known = [at for at, hop in enumerate(trace.hops) if self._node(hop)] if self._graph else []
        for first, last in pairwise(known):
            if way := self._graph_way(steps[first:last], trace):
                yield from steps[done:first]
                yield tuple(way)
                done = last
        yield from steps[done:]

    def _graph_way(self, steps: list[Step], trace: Trace) -> list[str]:
        graph, start, end = self._graph, self._node(steps[0].near), self._node(steps[-1].far)
        assert graph and start and end
        if any(step.far in self._misfits for step in steps):
            return []
        if self._stays_off(steps[0], start, end):
            return []
        if len(steps) == 1 and not steps[0].silent and graph.link(start, end):
            return [] if self._links.has_parallel_cables(steps[0]) else [start, end]
        way, silent = graph.only_way(start, end), sum(step.silent for step in steps)
        if len(way) - 1 < len(steps) + (silent if trace.is_vouched else 0):
            return []
        # Switches never answer a trace. A router that answers others was not on this way.
        is_whole = all(self._is_sure(step, trace) for step in steps)
        return [] if is_whole and self._answering.intersection(way[1:-1]) else way

    def _stays_off(self, step: Step, start: str, end: str) -> bool:
        """Whether it is within a subnet, where the graph leads through another subnet's router."""
        assert self._graph
        if step.silent or not (self._survey.is_host(step.near) and self._survey.is_host(step.far)):
            return False
        own = set(map(self._node, gateways_of(self._survey, step.near)))
        return bool(own and self._answering.intersection(self._graph.only_way(start, end)) - own)

    def _is_sure(self, step: Step, trace: Trace) -> bool:
        """Whether it is one cable between two routers, or between a host and its router."""
        is_routed = not (self._survey.is_host(step.near) and self._survey.is_host(step.far))
        return (
            is_routed and not step.silent and (trace.is_vouched or self._links.is_confirmed(step))
        )

    def _disagreement(self, trace: Trace) -> str | None:
        assert self._graph
        for leg in self._legs(trace):
            if isinstance(leg, Step) and self._is_sure(leg, trace):
                start, end = self._node(leg.near), self._node(leg.far)
                if start and end and start != end and not self._graph.link(start, end):
                    return f"the graph has no cable from {quoted(start)} to {quoted(end)}"
        known = [node for node in map(self._node, trace.hops) if node]
        if len(known) > 2 and not self._graph.is_shortest(known):
            through = ", ".join(map(quoted, known[1:-1]))
            return (
                f"probes from {quoted(known[0])} to {quoted(known[-1])} pass {through}, "
                "which is not the graph's shortest path"
            )
        if len(known) > 1 and (extra := self._hops_beyond_graph(trace)):
            return f"no node of the graph fits the hop {quoted(extra)}"
        return None

    def _hops_beyond_graph(self, trace: Trace) -> str | None:
        """A misfit, or a hop of a trace that is longer than the graph's one way."""
        assert self._graph
        start, end = self._node(trace.hops[0]), self._node(trace.hops[-1])
        way = self._graph.only_way(start, end) if start and end else []
        unknown = (hop for hop in trace.hops if not self._node(hop))
        if misfit := next((hop for hop in trace.hops if hop in self._misfits), None):
            return misfit
        return next(unknown, None) if 0 < len(way) < len(trace.hops) else None
