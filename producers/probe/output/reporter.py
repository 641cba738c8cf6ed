"""Turns a flow's samples and routes into records, and keeps samples behind their route."""

import time
from collections import deque
from collections.abc import Callable
from typing import Any

from pipeline.records.addresses import canonical
from producers.probe.output.left_out import LeftOut
from producers.probe.packets.subnets import prefix_length
from producers.probe.tracing.trace import Route

Record = dict[str, Any]
Emit = Callable[[Record], None]

_REPEAT_SECONDS = 30.0
_HOLD_SECONDS = 5.0


class LinkNames:
    """Two offices both have 192.168.1.1, but probers that reach each other privately share one."""

    def __init__(self, prober: str) -> None:
        self._prober = prober
        self._shared: set[str] = set()

    def by_ttl(self, route: Route, peer: str) -> list[str | None]:
        """The name of each router, None for a silent one, and then that of the peer."""
        hops = (*route.routers, peer)
        _, peer_is_private = canonical(peer)
        if peer_is_private:
            self._shared.update(canonical(hop)[0] for hop in hops if hop)
        return [self._name(hop) if hop else None for hop in hops]

    def _name(self, address: str) -> str:
        name, is_private = canonical(address)
        return f"{name}@{self._prober}" if is_private and name not in self._shared else name


def way_out_fields(route: Route, names: list[str | None]) -> Record:
    """The hops that answered, with what is hidden or unconfirmed among them."""
    way_out: list[str] = []
    silent, assumed, hidden = [], [], 0
    for ttl, name in enumerate(names, start=1):
        if name is None or name in way_out[:-1]:  # a loop leaves the next hop's neighbour unknown
            hidden += 1
        elif name not in way_out:  # some routers answer for two TTLs
            if ttl in route.assumed and ttl < len(names):
                assumed.append(len(way_out))
            way_out.append(name)
            silent.append(hidden)
            hidden = 0
    if not route.complete:
        silent[-1] = max(silent[-1], 1)
    return {"way_out": way_out, "silent": silent} | ({"assumed": assumed} if assumed else {})


class Reporter:
    def __init__(
        self,
        source: str,
        target: str,
        flow: int,
        names: LinkNames,
        emit: Emit,
        left_out: LeftOut,
    ) -> None:
        self._pair: Record = {"source": source, "target": target} | ({"flow": flow} if flow else {})
        self._names, self._emit, self._left_out = names, emit, left_out
        self._held: deque[tuple[float, Record]] = deque()
        self._announced: Record | None = None
        self._announced_at = 0.0

    def route(self, route: Route, own_address: str, peer_address: str) -> None:
        """Announce it, if it is new or has not been said for a while."""
        announcement = way_out_fields(route, self._names.by_ttl(route, peer_address))
        announcement["addresses"] = [own_address, peer_address]
        if (prefix := prefix_length(own_address)) is not None:
            announcement["prefix"] = prefix
        now = time.monotonic()
        if announcement != self._announced or now - self._announced_at >= _REPEAT_SECONDS:
            self._announced, self._announced_at = announcement, now
            self._write(announcement)

    def sample(self, delay_ms: float | None, route_in_doubt: bool, fields: Record) -> None:
        self._held.append((time.monotonic(), fields | {"delay_ms": delay_ms}))
        if route_in_doubt:
            self._forget_old()
        else:
            self.release()

    def release(self) -> None:
        self._forget_old()
        while self._held:
            self._write(self._held.popleft()[1])

    def close(self) -> None:
        while self._held:
            self._forget_oldest()

    def _forget_old(self) -> None:
        """A record is dated when it is written, which must be nearly when it was measured."""
        while self._held and time.monotonic() - self._held[0][0] > _HOLD_SECONDS:
            self._forget_oldest()

    def _forget_oldest(self) -> None:
        self._held.popleft()
        self._left_out.add(self._pair["target"])

    def _write(self, fields: Record) -> None:
        self._emit({"ts": round(time.time(), 6)} | self._pair | fields)
