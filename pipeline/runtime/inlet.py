"""How records that are posted reach a backend."""

from typing import NamedTuple, Protocol

from pipeline.errors import SakError


class Numbered(NamedTuple):
    """A sender numbers its requests, so that a repeat is known."""

    sender: str
    sequence: int


class TryLater(SakError):
    """Nothing was stored. A backlog will pass by itself; other trouble may need a person."""

    def __init__(self, reason: str, is_backlog: bool) -> None:
        super().__init__(reason)
        self.is_backlog = is_backlog


class Inlet(Protocol):
    async def take(self, lines: bytes, numbered: Numbered | None) -> int:
        """Returns how many records these JSON Lines hold, once they are on disk."""
