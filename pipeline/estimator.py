"""The engine for use from Python."""

import logging
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime
from typing import Any

import numpy as np

from pipeline.arrays import Floats
from pipeline.engine.engine import Engine
from pipeline.errors import InputError
from pipeline.records.frames import batch_record, plain_list
from pipeline.records.measurements import BatchBuilder
from pipeline.records.notices import PROBING_FIELDS
from pipeline.records.settings import Settings
from pipeline.snapshot.builder import SnapshotBuilder
from pipeline.topology.model import Topology
from pipeline.views.figures import figure_columns

log = logging.getLogger(__name__)

_ROUND_SECONDS = 10.0  # a prober may report the results of one round in any order


class Estimator:
    """Estimates each link from measurements of paths, applied in the order given.

    >>> estimator = Estimator()
    >>> alerts = estimator.update([["a", "b"], ["b", "c"], ["a", "c"]], [7, 8, 5])
    >>> [round(link["mean"], 6) for link in estimator.snapshot()["links"]]
    [2.0, 5.0, 3.0]
    """

    def __init__(
        self,
        topology: Topology | None = None,
        settings: Settings | None = None,
        *,
        network: str = "sak.measurements",
    ) -> None:
        if not isinstance(topology, Topology | None):
            raise InputError("give a Topology: Topology(paths), or Topology.load(file)")
        self._engine = Engine(topology or Topology(), settings or Settings(), network)
        self._snapshots = SnapshotBuilder(network)
        self._builder = BatchBuilder()
        self._seq, self._told_of_order = 0, False

    def update(
        self,
        routes: Iterable[Any],
        delays_ms: Iterable[float | None] | None = None,
        ts: Iterable[float | str | datetime | None] | None = None,
    ) -> list[dict[str, Any]]:
        """Apply delays, and return the alerts that they raise or resolve.

        A route is a path's name or a list of links. None or NaN is a lost probe.
        Or give just a pandas or polars frame, whose columns are named as a measurement's fields.
        """
        if delays_ms is None:
            if ts is not None:
                raise InputError("ts goes with routes and delays; a frame has it as a column")
            columns = batch_record(routes)
            if PROBING_FIELDS.intersection(getattr(routes, "columns", ())):
                return self._apply(_row_records(routes, columns))
            return self.apply(columns) if any(columns.values()) else []
        given = plain_list(routes)
        record = {
            "path": [route if isinstance(route, str) else None for route in given],
            "links": [None if isinstance(route, str) else route for route in given],
            "delay_ms": plain_list(delays_ms),
            "ts": None if ts is None else plain_list(ts),
        }
        if not any(record["links"] or ()):
            del record["links"]
        return self.apply(record) if given or record["delay_ms"] else []

    def apply(self, record: Mapping[str, Any]) -> list[dict[str, Any]]:
        """Apply a measurement record, single or batch, as it would be sent to Kafka.

        A malformed record or an unknown path raises InputError and changes nothing. Samples past
        the network's size limits are logged, and counted in the snapshot's `rejected`.
        """
        return self._apply([dict(record)])

    def _apply(self, records: Iterable[dict[str, Any]]) -> list[dict[str, Any]]:
        try:
            for record in records:
                self._builder.add_record(record)
        finally:
            batch = self._builder.take()
        if complaints := self._engine.network.unknown_paths(batch):
            raise InputError(next(iter(complaints.values())))
        if not self._told_of_order and _is_unsorted(batch.ts):
            self._told_of_order = True
            log.warning(
                "the rows are not in order of time; the means hold, but `current` and alerts "
                "need the oldest first, so sort them by ts"
            )
        outcome = self._engine.apply(batch)
        for refused, causes in outcome.refused:
            log.warning("%d samples refused: %s", len(refused), causes[int(refused.code[0])])
        return outcome.alerts

    def snapshot(self) -> dict[str, Any]:
        """The estimates now, as a snapshot record. Taking one changes no later estimate."""
        self._seq += 1
        return self._snapshots.snapshot(self._engine.freeze(), self._seq)

    def table(self) -> dict[str, list[Any]]:
        """Columns for a DataFrame, with a row for each link, group and path that has figures."""
        return figure_columns(self._snapshots.snapshot(self._engine.freeze(), self._seq))


def _row_records(frame: Any, read: dict[str, list[Any]]) -> Iterator[dict[str, Any]]:
    """A prober's records one by one, since its announcements would pass for lost probes."""
    columns = {name: plain_list(frame[name]) for name in frame.columns} | read
    for cells in zip(*columns.values(), strict=True):
        record = {
            # pandas makes floats of whole numbers in a column that has gaps.
            name: int(cell) if isinstance(cell, float) and cell.is_integer() else cell
            for name, cell in zip(columns, cells, strict=True)
            if cell is not None
        }
        is_probe = PROBING_FIELDS.isdisjoint(record) and "value" not in record
        yield {"delay_ms": None} | record if is_probe else record


def _is_unsorted(times: Floats) -> bool:
    """Whether over a quarter of the rows come after a much later one."""
    if len(times) < 2:
        return False
    behind = np.fmax.accumulate(times) - times > _ROUND_SECONDS
    return bool(behind.mean() > 0.25)
