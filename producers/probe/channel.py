"""Chooses how to ask a peer: its prober if it runs one, else ping, else its closed port."""

import asyncio
import time
from collections.abc import Callable

from producers.probe.exchange import Exchange, Outcome
from producers.probe.ports import EchoPort, Kind, StampPort
from producers.probe.rates import IcmpAllowances, Turns
from producers.probe.reporter import Record

PROBE_TIMEOUT = 2.0

_RETRY_SECONDS = 3.0  # how often a better way is tried
_KEPT_FOR_TRACES = 3  # of a peer's allowance of ICMP errors


class Channel:
    """One flow's packets to one peer. `method` is the kind of answer that its probes get."""

    def __init__(
        self,
        address: str,
        stamp_port: StampPort,
        echo_port: EchoPort | None,
        allowances: IcmpAllowances,
        refusals: Turns,
    ) -> None:
        self.address = address
        self.method: Kind | None = None
        self.on_new_method: Callable[[bool], None] = lambda other_packets: None
        self._allowances, self._refusals = allowances, refusals
        self._stamp = Exchange(stamp_port, address, self._heard)
        self._echo = echo_port and Exchange(echo_port, address, self._heard_echo)
        self._next_retry = time.monotonic() + PROBE_TIMEOUT / 2

    def close(self) -> None:
        self._stamp.close()
        if self._echo:
            self._echo.close()

    def probe(self, on_outcome: Callable[[Outcome, Record], None]) -> None:
        """Send a probe, unless the peer's rate limit might swallow its answer.

        Its outcome comes with any further fields for its sample.
        """
        if self.method is not Kind.REFLECTION and time.monotonic() >= self._next_retry:
            self._try_other_way()
        if self.method is not Kind.REFUSAL or self._may_be_refused():
            self._in_use().send(PROBE_TIMEOUT, lambda outcome: on_outcome(outcome, {}))

    async def ask(self, ttl: int, timeout: float) -> Outcome:
        """Send one packet of this flow that goes no further than this many hops."""
        outcomes: asyncio.Queue[Outcome] = asyncio.Queue()
        self._in_use().send(timeout, outcomes.put_nowait, ttl)
        return await outcomes.get()

    def _in_use(self) -> Exchange:
        return self._echo if self._echo and self.method is Kind.ECHO else self._stamp

    def _may_be_refused(self) -> bool:
        has_spare = self._allowances.left(self.address) >= _KEPT_FOR_TRACES
        return has_spare and self._refusals.take(self)

    def _try_other_way(self) -> None:
        self._next_retry = time.monotonic() + _RETRY_SECONDS
        if other := self._stamp if self.method is Kind.ECHO else self._echo:
            other.send(PROBE_TIMEOUT, lambda _: None)

    def _heard(self, kind: Kind) -> None:
        # Only a refusal shows that a prober has gone. Silence is loss, even if pings get through:
        # they may take another member of a load-balanced pair.
        if kind is Kind.REFLECTION or (kind is Kind.REFUSAL and self.method is not Kind.ECHO):
            self._switch_to(kind)

    def _heard_echo(self, kind: Kind) -> None:
        if kind is Kind.ECHO and self.method is not Kind.REFLECTION:
            self._switch_to(kind)

    def _switch_to(self, method: Kind) -> None:
        if method is not self.method:
            before, self.method = self._in_use(), method
            self._refusals.leave(self)
            before.void()  # these may have met a closed port, a rate limit or a firewall
            self.on_new_method(self._in_use() is not before)
