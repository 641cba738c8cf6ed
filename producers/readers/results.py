"""What readers yield, other than ready batches."""

from collections.abc import Sequence
from typing import NamedTuple

from pipeline.records.batch import Batch


class Reply(NamedTuple):
    address: str
    rtt_ms: float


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


class Skip(NamedTuple):
    line: int
    cause: str


Item = Batch | Trace | Ping | Skip
