"""What the consumer loop needs from whatever carries its records."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

from pipeline.arrays import Json
from pipeline.runtime.ledger import AlertLedger


class Record(Protocol):
    @property
    def partition(self) -> int: ...
    @property
    def offset(self) -> int: ...
    @property
    def timestamp(self) -> int: ...  # milliseconds
    @property
    def value(self) -> bytes | None: ...


@dataclass(frozen=True)
class Saved:
    """Where the last owner left off. With no state, estimation starts afresh."""

    seq: int = 0
    state: bytes | None = None
    ledger: AlertLedger = field(default_factory=AlertLedger)


@dataclass(frozen=True)
class Commit:
    """Everything that must become visible together, or not at all."""

    seq: int
    bookmark: Json
    state: bytes | None  # None when it has not changed
    snapshot: list[bytes]
    alerts: list[bytes]
    dead_letters: list[bytes]


class Transport(Protocol):
    async def restore(self) -> Saved:
        """Shut out any earlier owner, and resume reading where its last commit ended."""

    async def poll(self, seconds: float) -> Sequence[Record]:
        """The next records, waiting at most this long for the first."""

    def bookmark(self) -> Json:
        """The position after the records polled so far; its `gaps` are the offsets lost."""

    async def commit(self, commit: Commit) -> None: ...

    def lag(self) -> int:
        """Records that are waiting to be polled."""
