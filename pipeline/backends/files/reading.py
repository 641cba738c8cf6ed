"""Reads logs in a thread. It imports little, so that reading starts while the engine loads."""

import time
from typing import NamedTuple

from pipeline.inbox import Inbox
from pipeline.records.batch import Batch
from producers.readers.logs import Logs

_SAMPLES_AHEAD, _SAMPLES_A_BATCH_WEIGHS = 200_000, 50


class Read(NamedTuple):
    batch: Batch
    skipped: int  # the running total of results that the readers passed over


class Reading:
    def __init__(self, logs: Logs, is_followed: bool) -> None:
        self.logs, self.is_followed, self.began = logs, is_followed, time.time()
        reads = (Read(batch, logs.tally.skipped) for batch in logs)
        self.inbox = Inbox([reads], _SAMPLES_AHEAD, _weight)


def _weight(read: Read) -> int:
    return len(read.batch) + _SAMPLES_A_BATCH_WEIGHS
