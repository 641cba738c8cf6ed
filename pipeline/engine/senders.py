"""Who sent each sample, as nearly as records say. The clock counts senders, not samples."""

from collections.abc import Sequence

import numpy as np

from pipeline.arrays import Ints
from pipeline.network.names import ends_in
from pipeline.records.batch import Batch, Subject
from pipeline.records.notices import Notice
from pipeline.records.pairs import Announcement, Pair
from pipeline.records.probes import Probe
from pipeline.timing.clock import seat_of
from pipeline.topology.model import Topology


class Senders:
    def __init__(self, topology: Topology) -> None:
        self._paths = topology.paths
        self._book: Sequence[Subject] = ()
        self._seats = np.zeros(0, np.int32)

    def seats(self, batch: Batch) -> Ints:
        if batch.routes is not self._book:
            self._book, self._seats = batch.routes, np.zeros(0, np.int32)
        if new := batch.routes[len(self._seats) :]:
            seats = np.array([seat_of(self._sender(subject)) for subject in new], np.int32)
            self._seats = np.append(self._seats, seats)
        return self._seats.take(batch.code)

    def _sender(self, subject: Subject) -> str:
        """With no source named, a route's first link stands for its prober."""
        if isinstance(subject, Announcement | Probe):
            return subject.pair.source
        if isinstance(subject, Pair | Notice):
            return subject.source
        if isinstance(subject, str):
            return next(iter(self._paths.get(subject, [subject])))
        return (ends_in(subject[0]) or subject)[0]
