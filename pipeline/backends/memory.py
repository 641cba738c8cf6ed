"""A backend within one process, for the demo."""

import asyncio
import time

from pipeline.arrays import Json
from pipeline.runtime.backend import Commit, Saved
from pipeline.runtime.records import PlainRecord, RecordBackend


class MemoryBackend(RecordBackend):
    """Records go in through `produce`. Nothing is stored."""

    keeps_state = False

    def __init__(self) -> None:
        self._waiting: asyncio.Queue[PlainRecord] = asyncio.Queue()
        self._produced = 0

    def produce(self, value: bytes | None) -> None:
        self._waiting.put_nowait(PlainRecord(0, self._produced, int(time.time() * 1000), value))
        self._produced += 1

    async def restore(self) -> Saved:
        return Saved()

    async def poll(self, seconds: float) -> list[PlainRecord]:
        try:
            async with asyncio.timeout(seconds):
                first = await self._waiting.get()
        except TimeoutError:
            return []
        return [first, *(self._waiting.get_nowait() for _ in range(self.lag()))]

    def bookmark(self) -> Json:
        return {"offsets": {"0": self._produced - self.lag()}, "gaps": []}

    async def commit(self, commit: Commit) -> None:
        """The consumer's own listener is the only reader."""

    def lag(self) -> int:
        return self._waiting.qsize()
