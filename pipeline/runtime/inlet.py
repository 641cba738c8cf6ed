"""How records that are posted reach a backend."""

from typing import NamedTuple, Protocol

from pipeline.errors import SakError


class Numbered(NamedTuple):
    """A sender numbers its requests, so that a repeat is known."""

    sender: str
    sequence: int


class Receipt(NamedTuple):
    records: int
    is_repeat: bool = False  # its number is not above the sender's last, so it was not stored
    is_conflict: bool = False  # and it is not that last request again


class TryLater(SakError):
    """Nothing was stored. A backlog will pass by itself; other trouble may need a person."""

    def __init__(self, reason: str, is_backlog: bool) -> None:
        super().__init__(reason)
        self.is_backlog = is_backlog


class Inlet(Protocol):
    async def take(self, lines: bytes, numbered: Numbered | None) -> Receipt:
        """Returns once these JSON Lines are on disk."""
