"""Releases samples at the pace of their timestamps."""

import asyncio
import math
import time
from collections.abc import AsyncIterator

import numpy as np

from pipeline.errors import InputError
from pipeline.records.batch import Batch

_TICK_SECONDS = 0.02


async def paced(batches: AsyncIterator[Batch], speed: float) -> AsyncIterator[Batch]:
    """Yield each sample when it is due, at `speed` times the recorded pace."""
    first = began = math.nan
    async for batch in batches:
        if not len(batch):
            continue
        # A sample that is undated or out of order goes with the one before it.
        clock = np.fmax.accumulate(batch.ts)
        if math.isnan(first):
            if math.isnan(clock[-1]):
                raise InputError("--speed needs timestamps, and the input starts without any")
            first, began = float(np.nanmin(clock)), time.monotonic()
        due = began + (np.fmax(clock, first) - first) / speed
        start = 0
        while start < len(batch):
            if (wait := due[start] - time.monotonic()) > 0:
                await asyncio.sleep(max(wait, _TICK_SECONDS))
            stop = int(np.searchsorted(due, time.monotonic(), "right"))
            yield batch[start:stop]
            start = stop
