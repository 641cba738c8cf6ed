"""Everything that could be at fault, each as the set of routes that it would hurt."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from enum import IntEnum
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.sparse

from pipeline.algebra.sparse import columns_in, pattern
from pipeline.arrays import Ints, Sparse
from pipeline.detection.inputs import NamedSystem
from pipeline.network.chart import Chart, LinkKind, Place
from pipeline.network.traffic import split_link


class Sort(IntEnum):
    """Of suspects with the same routes, the first is named."""

    LINK = 0
    CABLE = 1  # both directions
    DEVICE = 2
    PROBER = 3
    TARGET = 4
    LABEL = 5  # every device that has it, such as a site's
    LABELS = 6  # the probes between two of them
    EVERYTHING = 7
    EVERY_LINK = 8
    ROUTE = 9


class Group(NamedTuple):
    sort: Sort
    name: str
    mark: str = ""  # of the size or class of probes, if only they are meant


class Suspects:
    """For one revision of the network. The links come first, in their own order."""

    def __init__(self, network: NamedSystem) -> None:
        self.revision, chart = network.revision, network.chart
        self.routing = network.system.matrix()
        self.links, (height, width) = list(network.links.names), self.routing.shape
        self.places = list(map(chart.place, self.links)) if chart.may_place(self.links) else []
        self.may_hide = bool(chart.discovered)
        # Between two routers, traces may give one cable several names.
        self.is_in_core = np.array(
            [
                link in chart.discovered and chart.hosts.isdisjoint(chart.discovered[link][:2])
                for link, _ in map(split_link, self.links)
            ]
        )
        self._of_links, self._of_routes = defaultdict(list), defaultdict(list)
        for column, place in enumerate(self.places):
            _, mark = split_link(self.links[column])
            for group in _groups_at(place, chart):
                self._of_links[group._replace(mark=mark) if mark else group].append(column)
        device = cache(chart.device)
        for row in range(height):
            if ends := network.ends(row):
                for group in _groups_between(device(ends[0]), device(ends[1]), chart):
                    self._of_routes[group].append(row)
        self.groups = [*self._of_links, *self._of_routes]
        self.sort = np.array([Sort.LINK] * width + [group.sort for group in self.groups], int)

        by_link = abs(self.routing).T.tocsr()
        through = _incidence(self._of_links, width) @ by_link
        sort = np.repeat(self.sort[width : width + through.shape[0]], np.diff(through.indptr))
        # A route that crosses a device has two of its links.
        once, crossings = np.minimum(through.data, 1), through.data / 2
        weights = [through.data, np.maximum(once, crossings)]
        through.data = np.select([sort == Sort.CABLE, sort == Sort.DEVICE], weights, once)
        parts = [by_link, through, _incidence(self._of_routes, height)]
        self.routes: Sparse = scipy.sparse.vstack(parts, format="csr")  # of each suspect
        self.routes.sort_indices()  # so that equal sets sum alike
        self.of_route: Sparse = self.routes.T.tocsr()
        # Routes over the same links have the same mark, as both ends' probes of one flow do.
        marks = np.random.default_rng(0).integers(2**40, size=width)
        self.flow: Ints = pattern(self.routing) @ marks

    def group(self, suspect: int) -> Group:
        return self.groups[suspect - len(self.links)]

    def links_of(self, suspect: int) -> list[int]:
        return self._of_links.get(self.group(suspect), [])

    def rows_of(self, suspects: Ints) -> Ints:
        return columns_in(self.routes, suspects)


def _groups_at(place: Place, chart: Chart) -> Iterator[Group]:
    ends = sorted({end for end in (place.start, place.end) if end})
    if len(ends) == 2 and place.kind is not LinkKind.CABLE:
        yield Group(Sort.CABLE, "\n".join(ends))
    yield from (Group(Sort.DEVICE, end) for end in ends)
    labels = {label for end in ends for label in _labels(end, chart).values()}
    yield from (Group(Sort.LABEL, label) for label in sorted(labels))


def _groups_between(prober: str, target: str, chart: Chart) -> Iterator[Group]:
    yield Group(Sort.PROBER, prober)
    yield Group(Sort.TARGET, target)
    near, far = _labels(prober, chart), _labels(target, chart)
    for key in near:
        if far.get(key, near[key]) != near[key]:
            yield Group(Sort.LABELS, " and ".join(sorted((near[key], far[key]))))


def _labels(device: str, chart: Chart) -> dict[str, str]:
    return {key: f"{key} {value}" for key, value in chart.inventory.labels.get(device, {}).items()}


def _incidence(members: Mapping[Group, list[int]], width: int) -> Sparse:
    starts = np.cumsum([0, *map(len, members.values())])
    columns = np.array([member for own in members.values() for member in own], int)
    return scipy.sparse.csr_array((np.ones(len(columns)), columns, starts), (len(members), width))
