"""Counts the samples that never got a route, and says so without flooding the log."""

import asyncio
import logging
from collections import Counter

from pipeline.records.names import printable

log = logging.getLogger(__name__)

_WARN_EVERY_SECONDS = 10.0
_PEERS_NAMED = 3


class LeftOut:
    def __init__(self) -> None:
        self._samples = Counter[str]()

    def add(self, peer: str) -> None:
        self._samples[peer] += 1

    async def keep_warning(self) -> None:
        while True:
            await asyncio.sleep(_WARN_EVERY_SECONDS)
            self.warn()

    def warn(self) -> None:
        """Of those since the last warning."""
        if not self._samples:
            return
        peers = ", ".join(peer for peer, _ in self._samples.most_common(_PEERS_NAMED))
        if (others := len(self._samples) - _PEERS_NAMED) > 0:
            peers += f" and {others} more"
        log.warning(
            "samples left out while the route to %s was unknown or changing: %d",
            printable(peers),
            self._samples.total(),
        )
        self._samples.clear()
