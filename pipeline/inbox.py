"""Waiting for iterators that block, without being stuck in them."""

import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Generic, TypeVar

Item = TypeVar("Item")


class Inbox(Generic[Item]):
    """Draws from each stream in a thread, until the items that wait weigh `room`.

    The threads do not hold up exit. They call `on_news` after each item, and at their end.
    """

    def __init__(
        self,
        streams: Sequence[Iterator[Item]],
        room: int = 16,
        weigh: Callable[[Item], int] = lambda _: 1,
        on_news: Callable[[], None] = lambda: None,
    ) -> None:
        self._room, self._weigh, self._on_news = room, weigh, on_news
        self._waiting: list[Item] = []
        self._weight, self._drawing = 0, len(streams)
        self._error: Exception | None = None
        self._change = threading.Condition()
        for stream in streams:
            threading.Thread(target=self._draw, args=(stream,), daemon=True).start()

    @property
    def ended(self) -> bool:
        return not self._drawing and not self._waiting and not self._error

    def take(self, seconds: float | None) -> list[Item]:
        """All that waits; nothing if none comes in time. A stream's error follows its items."""
        with self._change:
            self._change.wait_for(lambda: self._waiting or self._error or self.ended, seconds)
            if self._error and not self._waiting:
                raise self._error
            taken, self._waiting, self._weight = self._waiting, [], 0
            self._change.notify_all()
        return taken

    def __iter__(self) -> Iterator[Item]:
        while not self.ended:
            yield from self.take(None)

    def _draw(self, stream: Iterator[Item]) -> None:
        try:
            for item in stream:
                with self._change:
                    if self._error:  # of another stream, which must not wait behind this one
                        break
                    self._waiting.append(item)
                    self._weight += self._weigh(item)
                    self._tell()
                    self._change.wait_for(lambda: self._weight < self._room)
        except Exception as error:
            self._error = self._error or error
        with self._change:
            self._drawing -= 1
            self._tell()

    def _tell(self) -> None:
        self._change.notify_all()
        self._on_news()
