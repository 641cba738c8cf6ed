"""Small asyncio helpers that the service and the producers share."""

import asyncio
import os
import signal
import threading
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Sequence
from concurrent.futures import Future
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


def stop_on_signals(within: int | None = None) -> asyncio.Event:
    """An event that SIGTERM or Ctrl-C sets. `within` seconds later, the process ends anyhow."""
    stop, loop = asyncio.Event(), asyncio.get_running_loop()

    def on_signal(*_: object) -> None:
        if within and not signal.getitimer(signal.ITIMER_REAL)[0]:
            signal.signal(signal.SIGALRM, lambda *_: os._exit(1))
            signal.alarm(within)
        with suppress(RuntimeError):  # the loop has closed
            loop.call_soon_threadsafe(stop.set)

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, on_signal)
    return stop


async def in_thread(work: Callable[[], Item]) -> Item:
    """Like `asyncio.to_thread`, but work that hangs does not hold up exit."""
    result: Future[Item] = Future()

    def run() -> None:
        if result.set_running_or_notify_cancel():
            try:
                result.set_result(work())
            except Exception as error:
                result.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return await asyncio.wrap_future(result)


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
