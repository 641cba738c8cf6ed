"""What an engine tells whoever keeps its history. That changes none of the engine's results."""

from collections.abc import Mapping
from typing import Protocol

from pipeline.arrays import Floats, Ints
from pipeline.engine.network import Network
from pipeline.records.batch import Batch
from pipeline.timing.rhythm import RouteActivity


class Observer(Protocol):
    def attach(self, network: Network, activity: RouteActivity) -> None:
        """Before any saved state is loaded, so that its own tables are loaded too."""

    def observe(self, batch: Batch, rows: Ints, now: Floats) -> None: ...

    def settle(self, now: float) -> None:
        """Some routes are about to be forgotten."""

    def rename_links(self, names: Mapping[str, str]) -> None: ...
