"""What readers yield, other than ready batches."""

from collections.abc import Sequence
from typing import NamedTuple

from pipeline.records.batch import Batch


class Reply(NamedTuple):
    address: str
    rtt_ms: float
    name: str | None = None  # the host name, where the log gives it beside the address
    asn: int | None = None


class Hop(NamedTuple):
    """The replies in the order of the probes, with None for a probe that got none.

    A prober that reports an average gives it as one reply, with its own counts.
    """

    replies: Sequence[Reply | None]
    sent: int
    received: int

    @classmethod
    def of(cls, replies: Sequence[Reply | None]) -> "Hop":
        return cls(replies, len(replies), sum(reply is not None for reply in replies))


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


Item = Batch | Trace | Ping | Skip
