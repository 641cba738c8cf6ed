"""One cause is one incident: decides which faults are told together."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from pipeline.detection.faults import Blame
from pipeline.network.chart import NOWHERE, Chart, LinkKind
from pipeline.network.names import is_direct_link
from pipeline.network.traffic import plain_links
from pipeline.network.union import Union
from pipeline.timing.rhythm import is_apart

_NO_PLACE = ""


class Trouble(NamedTuple):
    """A fault, or one that is about to be."""

    blame: Blame
    onset: float
    told: float  # when
    gap: float  # between two probes of one of its routes


def groups_of(troubles: list[Trouble], chart: Chart, shared_by: float) -> list[int]:
    """A number for each, which is equal for those that have one cause.

    Troubles that merely begin together stay apart, unless none of them has a place.
    """
    together: Union[int] = Union()
    at = defaultdict(list)
    on_cable = defaultdict(list)
    for number, trouble in enumerate(troubles):
        for device in _devices(trouble.blame, chart):
            at[device].append(number)
        for cable in _cables(trouble.blame, chart):
            on_cable[cable].append(number)
    # Such as a cable's two directions, or the two sizes that it drops.
    for run in (run for own in on_cable.values() if own[1:] for run in _runs(own, troubles)):
        for number in run:
            together.join(run[0], number)
    for device, numbers in at.items():
        first, is_sick = 0, False  # a router that has been named takes in its links' later faults
        for run in _runs(numbers, troubles):
            is_named = device == _NO_PLACE or any(troubles[n].blame.device == device for n in run)
            if is_sick or is_named or len(run) >= shared_by:
                first = first if is_sick else run[0]
                for number in run:
                    together.join(first, number)
                is_sick = device in _routers([troubles[run[0]].blame], chart)
    return [together.find(number) for number in range(len(troubles))]


def combined(blames: list[Blame], chart: Chart, shared_by: float) -> Blame:
    """What an incident with these faults names. Enough links of one router name the router."""
    links = tuple(dict.fromkeys(link for blame in blames for link in blame.links))
    devices = {blame.device for blame in blames if blame.device}
    placed = [blame for blame in blames if blame.links]
    if not devices and len({frozenset(plain_links(blame.links)) for blame in placed}) >= shared_by:
        devices = _routers(placed, chart)
    scopes = {blame.scope for blame in blames if blame.scope}
    return Blame(links, *(min(names) if len(names) == 1 else None for names in (devices, scopes)))


def _routers(blames: list[Blame], chart: Chart) -> set[str]:
    """Those that all of these touch."""
    routed = ([link for link in blame.links if not is_direct_link(link)] for blame in blames)
    ends = [{end for link in links for end in chart.place(link)[:2] if end} for links in routed]
    return set.intersection(*ends) - chart.hosts


def _devices(blame: Blame, chart: Chart) -> list[str]:
    if not blame.place:
        return [_NO_PLACE]
    if blame.device:
        return [blame.device]
    places = [chart.place(link) for link in blame.links]
    ends = {end for place in places for end in place[:2] if end}
    # Traced stretches may share a cable that nobody sees.
    is_vague = any(
        chart.discovered.get(link, NOWHERE).kind is LinkKind.STRETCH for link in blame.links
    )
    return sorted(ends | {_NO_PLACE} if is_vague else ends)


def _cables(blame: Blame, chart: Chart) -> set[frozenset[str | None]]:
    """Each by its two ends, or else by its link."""
    places = {link: chart.place(link) for link in plain_links(() if blame.device else blame.links)}
    return {
        frozenset(place[:2] if place.kind is LinkKind.DIRECTION and all(place[:2]) else [link])
        for link, place in places.items()
    }


def _runs(numbers: list[int], troubles: list[Trouble]) -> Iterator[list[int]]:
    """Those that began with the first of them, or at least before it was told."""
    run: list[int] = []
    for number in sorted(numbers, key=lambda number: troubles[number].onset):
        trouble = troubles[number]
        told = max((troubles[other].told for other in (run[0], run[-1])), default=0) if run else 0
        if run and trouble.onset > told and is_apart(trouble.onset - told, trouble.gap):
            yield run
            run = []
        run.append(number)
    yield run
