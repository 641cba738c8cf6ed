"""Small asyncio helpers that the service and the producers share."""

import asyncio
import signal
from collections.abc import AsyncIterator, Awaitable, Iterator, Sequence
from contextlib import suppress
from typing import Any, TypeVar

from pipeline.inbox import Inbox

Item = TypeVar("Item")

_CLEAN_UP_SECONDS = 12.0


async def first_to_finish(*work: Awaitable[Any]) -> None:
    """Run these together until one returns or raises, and cancel the others."""
    tasks = [asyncio.ensure_future(piece) for piece in work]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        await cancel_all(tasks)
    for task in tasks:
        if task in done:
            task.result()


async def cancel_all(tasks: Sequence[asyncio.Future[Any]]) -> None:
    """Wait until they have ended. A library may swallow a cancellation, so it is repeated."""
    ended = asyncio.gather(*tasks, return_exceptions=True)
    while not ended.done():
        for task in tasks:
            task.cancel()
        await asyncio.wait([ended], timeout=_CLEAN_UP_SECONDS)


def stop_on_signals() -> asyncio.Event:
    """An event that SIGTERM or Ctrl-C sets."""
    stop, loop = asyncio.Event(), asyncio.get_running_loop()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop.set))
    return stop


async def in_background(items: Iterator[Item]) -> AsyncIterator[Item]:
    """Draw from an iterator that blocks, a little ahead. Its thread does not hold up exit."""
    loop, news = asyncio.get_running_loop(), asyncio.Event()

    def tell() -> None:
        with suppress(RuntimeError):  # the loop has closed
            loop.call_soon_threadsafe(news.set)

    inbox = Inbox([items], room=2, on_news=tell)
    while not inbox.ended:
        news.clear()
        if not (taken := inbox.take(0)) and not inbox.ended:
            await news.wait()
        for item in taken:
            yield item


async def until_set(
    stop: asyncio.Event, items: AsyncIterator[Item], grace: float = 0.0
) -> AsyncIterator[Item]:
    """The items until `grace` seconds after `stop` is set, which may be while one is awaited."""

    async def time_is_up() -> None:
        await stop.wait()
        await asyncio.sleep(grace)

    ending = asyncio.ensure_future(time_is_up())
    try:
        while not ending.done():
            coming = asyncio.ensure_future(anext(items, None))
            await first_to_finish(coming, asyncio.shield(ending))
            if coming.cancelled() or (item := coming.result()) is None:
                return
            yield item
    finally:
        ending.cancel()
