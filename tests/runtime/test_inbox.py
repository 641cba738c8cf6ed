"""Reading ahead of whoever takes the items."""

import asyncio
import itertools

import pytest

from pipeline.inbox import Inbox
from pipeline.tasks import in_background


def failing():
    yield from range(50)
    raise OSError("gone")


def test_each_stream_keeps_its_order():
    items = list(Inbox([iter(range(500)), iter(range(-1, -500, -1))], room=3))
    assert [item for item in items if item >= 0] == list(range(500))
    assert [item for item in items if item < 0] == list(range(-1, -500, -1))


def test_an_error_follows_its_items_and_waits_for_no_endless_stream():
    taken = []
    with pytest.raises(OSError, match="gone"):
        taken.extend(Inbox([failing(), itertools.repeat(None)]))
    assert [item for item in taken if item is not None] == list(range(50))


def test_an_event_loop_gets_the_items_and_then_the_error():
    taken = []

    async def take():
        async for item in in_background(failing()):
            taken.append(item)

    with pytest.raises(OSError, match="gone"):
        asyncio.run(take())
    assert taken == list(range(50))
