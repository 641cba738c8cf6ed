"""A sender's id is NAME.RUN, and nobody waits for a run that has been replaced."""

import asyncio

import pytest

from pipeline.backends.sqlite import merger
from pipeline.backends.sqlite.backend import open_backend
from pipeline.runtime.inlet import Numbered
from tests.backends.support import START, lines, mesh


def holds_after_a_restart(folder, clock, before, after):
    """Whether records are held back once the senders in `after` have sent up to 300."""

    async def send(backend, sender, first, stop):
        clock.now = START + stop
        await backend.take(lines(mesh(first, stop, sender[0])), Numbered(sender, stop))

    async def both():
        async with open_backend(folder) as backend:
            for second, sender in enumerate(before):
                await send(backend, sender, second, second + 1)
        async with open_backend(folder) as backend:
            for sender in after:
                await send(backend, sender, 10, 300)
            await backend.poll(0)
            return backend.is_holding

    return asyncio.run(both())


@pytest.mark.parametrize(
    ("before", "after", "waits"),
    [
        ("a.1 b.1", "a.1 b.2", False),
        ("a.1 b.1 b.2", "a.1 b.2", False),
        ("a.1 b.1 b.2", "b.3 a.2", False),
        ("a.1 b.1", "a.2", True),
        ("a.1 b.1", "a.1 bb.1", True),
        ("a.1 b.1 b.2 b.1", "a.1 b.2", True),  # two that run side by side under one name
    ],
)
def test_who_is_waited_for(tmp_path, wall, monkeypatch, before, after, waits):
    monkeypatch.setattr(merger, "_PATIENCE_SECONDS", 3600)
    assert holds_after_a_restart(tmp_path, wall, before.split(), after.split()) == waits
