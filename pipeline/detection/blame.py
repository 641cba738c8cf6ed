"""Says where a cause is, in the operator's names."""

from collections.abc import Iterator

import numpy as np

from pipeline.algebra.sparse import columns_in
from pipeline.arrays import Bools, Ints
from pipeline.detection.area import Area
from pipeline.detection.faults import Blame
from pipeline.detection.observe import Seen
from pipeline.detection.parameters import Parameters
from pipeline.detection.search import Cause
from pipeline.detection.suspects import Sort, Suspects

_HOSTS_AND_ROUTERS = Sort.DEVICE, Sort.PROBER, Sort.TARGET


def families(area: Area, suspects: Suspects) -> Ints:
    """A device, its prober and the probes to it are one place, and so are no rivals."""
    family = np.arange(len(area.sort))
    family[np.isin(area.sort, (Sort.EVERYTHING, Sort.EVERY_LINK))] = -1
    first: dict[str, int] = {}
    for candidate in np.flatnonzero(np.isin(area.sort, _HOSTS_AND_ROUTERS)).tolist():
        family[candidate] = first.setdefault(
            suspects.group(area.suspect[candidate]).name, candidate
        )
    return family


class Blamer:
    def __init__(self, area: Area, suspects: Suspects, seen: Seen, tuned: Parameters) -> None:
        self._area, self._suspects, self._seen, self._tuned = area, suspects, seen, tuned

    def split(
        self, cause: Cause, is_decided: bool, is_plain: Bools, is_dead: bool
    ) -> Iterator[tuple[Cause, Blame]]:
        """`is_plain` marks those of its routes that are hurt beyond doubt, each by itself."""
        area, sort, tuned = self._area, self._area.sort[cause.candidate], self._tuned
        if cause.is_whole and sort < Sort.EVERYTHING:
            yield cause, self._of_whole(cause) if is_decided else Blame()
            return
        # Some flows of a wide suspect may be just all the flows of several links.
        is_clear = cause.margin >= tuned.lead and sort != Sort.ROUTE
        tiles = self._tiles(cause.rows, cause.rows[is_plain]) if is_clear else []
        flows = np.unique(self._suspects.flow[area.rows[cause.rows[is_plain]]])
        if len(tiles) >= tuned.shared_by:
            yield cause, Blame(self._names(tiles))
        elif tiles:
            for tile in tiles:
                own = np.isin(cause.rows, area.rows_of(tile))
                rows, weights = cause.rows[own], cause.weights[own]
                yield cause._replace(rows=rows, weights=weights), Blame(self._names([tile]))
        elif sort == Sort.LINK and is_decided and is_dead and len(flows) >= tuned.shared_by:
            yield cause, Blame(self._names([cause.candidate]))  # one member of a bundle
        else:
            yield cause, Blame()

    def _of_whole(self, cause: Cause) -> Blame:
        suspects, suspect = self._suspects, self._area.suspect[cause.candidate]
        if self._area.sort[cause.candidate] == Sort.LINK:
            links = self._names([cause.candidate])
            # Links that a route crosses only by chance are alternatives, and all but one are well.
            return Blame() if len(links) > 1 and cause.weights.max() < 1 else Blame(links)
        sort, name, _ = suspects.group(suspect)
        crossed = columns_in(suspects.routing, self._area.rows[cause.rows])
        if sort in (Sort.CABLE, Sort.DEVICE):
            own = np.intersect1d(suspects.links_of(suspect), crossed).tolist()
            links = tuple(suspects.links[link] for link in own)
            return Blame(links, name if sort is Sort.DEVICE else None)
        are_direct = len(crossed) == len(cause.rows)  # each route is one link
        links = tuple(suspects.links[link] for link in np.unique(crossed).tolist() if are_direct)
        return Blame(links, name) if sort in _HOSTS_AND_ROUTERS else Blame(links, scope=name)

    def _tiles(self, hurt: Ints, needed: Ints) -> list[int]:
        """Links with only hurt routes that cover the needed ones, if they do so in just one way."""
        area = self._area
        touched = np.unique(columns_in(area.of_route, needed))
        fitting = touched[area.sort[touched] == Sort.LINK]
        fitting = fitting[~self._suspects.is_in_core[area.suspect[fitting]]]
        is_spared = self._seen.probes > 0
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

    def _names(self, candidates: list[int]) -> tuple[str, ...]:
        links = (link for candidate in candidates for link in self._area.links_of(candidate))
        return tuple(self._suspects.links[link] for link in sorted(links))
