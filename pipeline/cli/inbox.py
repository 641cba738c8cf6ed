"""Waiting for an iterator that blocks, without being stuck in it."""

import threading
from collections.abc import Callable, Iterator
from typing import Generic, TypeVar

Item = TypeVar("Item")


class Inbox(Generic[Item]):
    """Draws items in a thread, until those that wait weigh `room`."""

    def __init__(
        self, items: Iterator[Item], room: int = 16, weigh: Callable[[Item], int] = lambda _: 1
    ) -> None:
        self._room, self._weigh = room, weigh
        self._waiting: list[Item] = []
        self._weight, self._drawn = 0, False
        self._error: Exception | None = None
        self._change = threading.Condition()
        threading.Thread(target=self._draw, args=(items,), daemon=True).start()

    @property
    def ended(self) -> bool:
        return self._drawn and not self._waiting and not self._error

    def take(self, seconds: float | None) -> list[Item]:
        """All that waits; nothing if none comes in time. The iterator's error follows its items."""
        with self._change:
            self._change.wait_for(lambda: self._waiting or self._drawn, seconds)
            if self._error and not self._waiting:
                raise self._error
            taken, self._waiting, self._weight = self._waiting, [], 0
            self._change.notify_all()
        return taken

    def __iter__(self) -> Iterator[Item]:
        while not self.ended:
            yield from self.take(None)

    def _draw(self, items: Iterator[Item]) -> None:
        try:
            for item in items:
                with self._change:
                    self._waiting.append(item)
                    self._weight += self._weigh(item)
                    self._change.notify_all()
                    self._change.wait_for(lambda: self._weight < self._room)
        except Exception as error:
            self._error = error
        with self._change:
            self._drawn = True
            self._change.notify_all()
