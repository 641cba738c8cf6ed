"""Says what the first run is waiting for."""

import logging
from typing import Any

# The package first: a reader's thread may be importing it too, and that order cannot deadlock.
import numba

log = logging.getLogger(__name__)


class _Announcer(numba.core.event.Listener):  # type: ignore[misc]
    _said = False

    def on_start(self, _: Any) -> None:
        if not self._said:
            self._said = True
            log.info("compiling the estimator; this takes a few seconds, and is kept for next time")

    def on_end(self, _: Any) -> None:
        pass


def announce_compiling() -> None:
    numba.core.event.register("numba:compile", _Announcer())
