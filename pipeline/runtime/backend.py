"""What the loop needs of whatever carries its input and keeps its results.

`tests/backends/test_contract.py` holds every backend to this.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Protocol, TypeVar

from pipeline.arrays import Json
from pipeline.runtime.applier import Applier
from pipeline.runtime.ledger import AlertLedger

if TYPE_CHECKING:
    from pipeline.history.recorder import Update

Item = TypeVar("Item")
Fed = TypeVar("Fed", contravariant=True)


@dataclass(frozen=True)
class Saved:
    """Where the last owner left off. With no state, estimation starts afresh."""

    seq: int = 0
    state: bytes | None = None
    ledger: AlertLedger = field(default_factory=AlertLedger)
    idle: float = 0.0  # seconds since the last record, which make its figures stale


@dataclass(frozen=True)
class Commit:
    """Everything that must become visible together, or not at all."""

    head: Json  # the bookmark, and the ledger
    state: bytes | None  # None when it has not changed, or is not kept
    snapshot: Json
    alerts: list[Json]  # those that are news
    dead_letters: list[bytes]
    history: "Update | None" = None


class Feeder(Protocol[Fed]):
    """Turns what was polled into batches for an applier. It is called in the engine's thread."""

    records: int  # so far

    def feed(self, items: Sequence[Fed], polled: float) -> None:
        """One poll, even an empty one. Waiting since it was `polled` does not count as silence."""


class Backend(Protocol[Item]):
    keeps_state: bool
    keeps_history: bool  # in its own commit; otherwise the loop saves it

    @property
    def wants_commits(self) -> bool:
        """While it does not, there is only the last one."""

    @property
    def needs_commit(self) -> bool:
        """Whether one cannot wait for its turn."""

    async def restore(self) -> Saved:
        """Shut out any earlier owner, and resume reading where its last commit ended."""

    def feeder(self, applier: Applier, ledger: AlertLedger) -> Feeder[Item]: ...

    async def poll(self, seconds: float) -> Sequence[Item]:
        """What comes next, waiting at most this long for the first of it."""

    def bookmark(self) -> Json:
        """The `offsets` after all that has been polled."""

    def stamped(self, snapshot: Json, bookmark: Json, now: float) -> Json:
        """The snapshot as it is published. It is called in a thread."""

    async def commit(self, commit: Commit) -> None: ...

    def lag(self) -> int:
        """Records that are waiting to be polled."""
