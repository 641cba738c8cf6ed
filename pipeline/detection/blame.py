"""Says where a cause is, in the operator's names."""

from collections.abc import Iterable, Iterator

import numpy as np

from pipeline.algebra.sparse import columns_in
from pipeline.arrays import Bools, Ints
from pipeline.detection.area import Area
from pipeline.detection.faults import Blame
from pipeline.detection.parameters import Parameters
from pipeline.detection.search import Cause
from pipeline.detection.suspects import Sort, Suspects

_HOSTS_AND_ROUTERS = Sort.DEVICE, Sort.PROBER, Sort.TARGET


def families(area: Area, suspects: Suspects) -> Ints:
    """A device, its prober and the probes to it are one place, and so are no rivals."""
    family = np.arange(len(area.sort))
    first: dict[str, int] = {}
    for candidate in np.flatnonzero(np.isin(area.sort, _HOSTS_AND_ROUTERS)).tolist():
        family[candidate] = first.setdefault(
            suspects.group(area.suspect[candidate]).name, candidate
        )
    return family


class Blamer:
    def __init__(self, area: Area, suspects: Suspects, is_heard: Bools, tuned: Parameters) -> None:
        self._area, self._suspects, self._is_heard, self._tuned = area, suspects, is_heard, tuned

    def split(self, cause: Cause, is_plain: Bools, is_dead: bool) -> Iterator[tuple[Cause, Blame]]:
        """`is_plain` marks those of its routes that are hurt beyond doubt, each by itself."""
        area, sort = self._area, self._area.sort[cause.candidate]
        if cause.is_whole and sort == Sort.LINK:
            yield cause, Blame(self._names(area.links_of(cause.candidate)))
            return
        tiles = self._tiles(cause.rows, cause.rows[is_plain] if not cause.is_whole else cause.rows)
        links = self._names(link for tile in tiles for link in area.links_of(tile))
        if cause.is_whole and sort < Sort.EVERYTHING:
            yield cause, self._of_group(cause, links)
        elif 0 < len(tiles) < self._tuned.shared_by:
            for tile in tiles:
                own = np.isin(cause.rows, area.rows_of(tile))
                part = cause._replace(
                    candidate=tile, rows=cause.rows[own], weights=cause.weights[own]
                )
                yield part, Blame(self._names(area.links_of(tile)))
        elif (
            sort == Sort.LINK and not tiles and is_dead and is_plain.sum() >= self._tuned.shared_by
        ):
            yield cause, Blame(self._names(area.links_of(cause.candidate)))  # a bundle's member
        else:
            yield cause, Blame(links)

    def _of_group(self, cause: Cause, tiled: tuple[str, ...]) -> Blame:
        suspects, suspect = self._suspects, self._area.suspect[cause.candidate]
        sort, name = suspects.group(suspect)
        if sort in (Sort.CABLE, Sort.DEVICE):
            crossed = columns_in(suspects.routing, self._area.rows[cause.rows])
            links = self._names(np.intersect1d(suspects.links_of(suspect), crossed).tolist())
            return Blame(links, name if sort is Sort.DEVICE else None)
        return Blame(tiled, name) if sort in _HOSTS_AND_ROUTERS else Blame(tiled, scope=name)

    def _tiles(self, hurt: Ints, needed: Ints) -> list[int]:
        """Links with only hurt routes that cover the needed ones, if they do so in just one way."""
        area = self._area
        touched = np.unique(columns_in(area.of_route, needed))
        fitting = touched[area.sort[touched] == Sort.LINK]
        is_spared = self._is_heard.copy()
        is_spared[hurt] = False
        fitting = fitting[area.routes[fitting] @ is_spared == 0]
        tiles, owner = [], np.full(len(area.rows), -1)
        for link in sorted(fitting.tolist(), key=lambda link: -len(area.rows_of(link))):
            owners = set(owner[area.rows_of(link)].tolist())
            if len(owners) > 1:
                return []
            if owners == {-1}:
                tiles.append(link)
                owner[area.rows_of(link)] = link
        return tiles if (owner[needed] >= 0).all() else []

    def _names(self, links: Iterable[int]) -> tuple[str, ...]:
        return tuple(self._suspects.links[link] for link in sorted(links))
