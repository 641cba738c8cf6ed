"""Records that say that probing is not going on, and why."""

import asyncio
import time
from typing import Literal

from producers.probe.output.reporter import Emit, Record

REPEAT_SECONDS = 30.0

Probing = Literal["on", "blocked", "paused", "ended"]


def notice(source: str, target: str | None, probing: Probing, **fields: object) -> Record:
    """With no target, it is about all of the source's probing."""
    about = {} if target is None else {"target": target}
    return {"ts": round(time.time(), 6), "source": source, **about, "probing": probing, **fields}


async def blocked(emit: Emit, source: str, target: str, cause: str, **fields: object) -> None:
    """Repeats the notice until cancelled, for a reader that starts late."""
    while True:
        emit(notice(source, target, "blocked", cause=cause, **fields))
        await asyncio.sleep(REPEAT_SECONDS)
