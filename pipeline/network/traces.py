"""A trace as the model takes it, and what a set of traces shows from hop to hop."""

import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain, pairwise
from typing import Any, NamedTuple, Self

from pipeline.network.addressing import in_subnet_of
from pipeline.network.names import ends_in, is_address, marked, unmarked
from pipeline.records.addresses import canonical
from pipeline.records.pairs import Announcement
from pipeline.records.routers import is_router_target


class Step(NamedTuple):
    """From one hop that answered to the next."""

    near: str
    far: str
    silent: int = 0  # routers in between


class Trace(NamedTuple):
    source: str
    target: str
    hops: tuple[str, ...]  # from the source's own address, or else its name, to the target's
    silent: tuple[int, ...]  # for each step
    assumed: tuple[str, ...] = ()  # hops that were taken from other routes
    prefix: int | None = None
    is_vouched: bool = False  # its prober says where hops are missing
    flow: int = 0  # each is hashed by itself, and so is evidence of its own

    @classmethod
    def of(cls, announcement: Announcement) -> Self | None:
        """None for a route whose links are not named by their hops."""
        pair, links = announcement.pair, announcement.links
        hops = (_start_of(announcement), *links) if announcement.one_way else _hops_in(links)
        if not hops:
            return None
        silent, prefix = announcement.silent, announcement.prefix
        is_vouched = silent is not None
        if silent is None:
            # An older prober leaves silent routers out, but a host elsewhere must be behind one.
            is_direct = announcement.one_way and len(hops) == 2 and all(map(is_address, hops))
            is_elsewhere = is_direct and not in_subnet_of(hops[0], hops[1], prefix)
            silent = (1,) if is_elsewhere else (0,) * len(links)
        assumed = tuple(links[place] for place in announcement.assumed)
        return cls(pair.source, pair.target, hops, silent, assumed, prefix, is_vouched, pair.flow)

    @classmethod
    def load(cls, saved: list[Any]) -> Self:
        fields: list[Any] = [tuple(field) if isinstance(field, list) else field for field in saved]
        fields[:3] = *map(sys.intern, fields[:2]), tuple(map(sys.intern, fields[2]))
        return cls(*fields)

    def steps(self) -> Iterator[Step]:
        return map(Step, self.hops, self.hops[1:], self.silent)

    def corrects(self, old: "Trace", is_young: bool) -> bool:
        """Whether this is a better view of the same way, and not another way."""
        if old.hops == self.hops:
            return old.silent != self.silent
        hops = iter(map(unmarked, self.hops))
        if not all(unmarked(hop) in hops for hop in old.hops if hop not in old.assumed):
            return False
        had_gaps = any(old.silent) or bool(old.assumed) or (is_young and not old.is_vouched)
        return had_gaps or len(old.hops) == len(self.hops)


def _start_of(announcement: Announcement) -> str:
    """A private address is the source's alone, unless the prober takes its hops to be shared."""
    if not announcement.addresses:
        return announcement.pair.source
    own = announcement.addresses[0]
    is_shared = any(canonical(hop)[1] and unmarked(hop) == hop for hop in announcement.links)
    return marked(own, announcement.pair.source) if canonical(own)[1] and not is_shared else own


def _hops_in(links: tuple[str, ...]) -> tuple[str, ...]:
    ends = [ends for link in links if (ends := ends_in(link))]
    is_chain = len(ends) == len(links) and all(a[1] == b[0] for a, b in pairwise(ends))
    return (ends[0][0], *(far for _, far in ends)) if is_chain else ()


def _steps_of(traces: list[Trace]) -> dict[tuple[str, str, int], None]:
    """Each once, in order. Most traces repeat the steps of others."""
    steps = (zip(each.hops, each.hops[1:], each.silent, strict=False) for each in traces)
    return dict.fromkeys(chain.from_iterable(steps))


class Survey:
    """All the traces, indexed. Only steps that hide nothing are in `before` and `after`."""

    def __init__(self, traces: Iterable[Trace]) -> None:
        # The way to a timed router repeats the start of a peer's, and is no further evidence.
        self.traces = [trace for trace in traces if not is_router_target(trace.target)]
        plain = _steps_of(self.traces)
        self.steps = dict.fromkeys(map(Step._make, plain))
        self.hops = dict.fromkeys(chain.from_iterable(trace.hops for trace in self.traces))
        self.routers = set(chain.from_iterable(trace.hops[1:-1] for trace in self.traces))
        self.prefixes = {trace.hops[0]: trace.prefix for trace in self.traces}  # of each source
        self.before: defaultdict[str, set[str]] = defaultdict(set)
        self.after: defaultdict[str, set[str]] = defaultdict(set)
        # An assumed hop is no ground for a merge, but it is enough to speak against one.
        self.ways_on: defaultdict[str, set[str]] = defaultdict(set)
        self.vouched: set[tuple[str, str]] = set()
        alike = defaultdict(list)
        for trace in self.traces:
            alike[trace.assumed, trace.is_vouched].append(trace)
        for (assumed, is_vouched), own in alike.items():
            for near, far, silent in plain if len(alike) == 1 else _steps_of(own):
                if silent or near == far or far in assumed:
                    continue
                self.ways_on[near].add(far)
                if near not in assumed:
                    self.before[far].add(near)
                    self.after[near].add(far)
                if is_vouched:
                    self.vouched.add((near, far))
        # A port receives from one side only, so an address that is passed both ways is a router's.
        self.loopbacks = {hop for hop in self.routers if self.before[hop] & self.after[hop]}
        self.shortcuts = self._shortcuts()
        for near, far in self.shortcuts:
            self.before[far].remove(near)
            self.after[near].remove(far)
            self.ways_on[near].remove(far)
        gateways = (self.after[source] & self.routers for source in self.prefixes)
        self._sole_gateways = {min(ports) for ports in gateways if len(ports) == 1}

    def is_host(self, hop: str) -> bool:
        return hop not in self.routers

    def is_remote(self, near: str, far: str) -> bool:
        """Whether it is a step between routers whose reply may come back over another cable."""
        is_between_routers = near in self.routers and far in self.routers and is_address(far)
        return is_between_routers and near in self.before[far] and near not in self._sole_gateways

    def has_seen(self, trace: Trace) -> bool:
        """Whether it has only steps that are known already."""
        for step in zip(trace.hops, trace.hops[1:], trace.silent, strict=False):
            near, far, silent = step
            if silent or trace.assumed:
                if step not in self.steps:
                    return False
            elif near not in self.before.get(far, ()) and (near, far) not in self.shortcuts:
                return False
        return True

    def _shortcuts(self) -> set[tuple[str, str]]:
        """Steps that skip a router which other traces show between the same two ports."""
        return {
            (near, far)
            for far, before in list(self.before.items())
            for near in (before if len(before) > 1 and is_address(far) else ())
            if any(
                hop in self.routers and not {hop, far} & self.loopbacks
                for hop in self.after[near] & before
            )
        }
