"""What readers yield, other than ready batches."""

from collections.abc import Sequence
from typing import NamedTuple

from pipeline.records.batch import Batch


class Reply(NamedTuple):
    address: str
    rtt_ms: float
    name: str | None = None  # the host name, where the log gives it beside the address
    asn: int | None = None

    @property
    def host(self) -> "Host":
        return (self.address, self.name, self.asn) if self.name or self.asn else self.address


# An address, or an address with its host name and AS number.
Host = str | tuple[str, str | None, int | None]
# Who answered each probe, with None for no reply; the round trip of each reply; and how many probes
# were sent and answered. A prober that reports an average gives it as one reply, with its counts.
# A log has millions of hops, and a plain tuple is ten times as quick to make as a named one.
Hop = tuple[tuple[Host | None, ...], Sequence[float], int, int]


def hop_of(replies: Sequence[Reply | None]) -> Hop:
    """From the replies in the order of the probes, with None for a probe that got none."""
    hosts = tuple(reply.host if reply else None for reply in replies)
    rtts = [reply.rtt_ms for reply in replies if reply]
    return hosts, rtts, len(hosts), len(rtts)


def silent_hop(sent: int) -> Hop:
    return (None,), (), sent, 0


def addresses(hop: Hop) -> list[str]:
    """Of each reply."""
    return [host[0] if isinstance(host, tuple) else host for host in hop[0] if host is not None]


class Trace(NamedTuple):
    line: int
    ts: float
    source: str | None
    target: str | None  # None when the log does not say; the last hop is then taken for it
    hops: Sequence[Hop]


class Ping(NamedTuple):
    line: int
    ts: float
    source: str | None
    target: str
    rtts_ms: Sequence[float | None]
    probes: Sequence[int] = ()  # how many each entry stands for, if not one

    @classmethod
    def summary(
        cls, line: int, ts: float, target: str, average: float | None, sent: int, received: int
    ) -> "Ping":
        """A run of which only the counts and the average are known."""
        parts = [(rtt, n) for rtt, n in ((average, received), (None, sent - received)) if n > 0]
        return cls(line, ts, None, target, [rtt for rtt, _ in parts], [n for _, n in parts])


class Skip(NamedTuple):
    line: int
    cause: str


Result = Trace | Ping
Item = Batch | Result | Skip
