"""How far into a log's samples a reader is. A line may give several, or none."""

from collections.abc import Iterator

import numpy as np

from pipeline.arrays import Ints
from pipeline.records.batch import Batch


class Progress:
    """The furthest line that has given a sample, and the count of samples since it first did."""

    def __init__(self, line: int = 0, count: int = 0) -> None:
        self.line, self.count = line, count

    def advance(self, batch: Batch) -> tuple[Ints, Ints]:
        """Returns the line and count as of each row."""
        lines = np.maximum.accumulate(np.maximum(batch.origin, self.line))
        # Announcements do not count: whether one is made depends on all that was read before.
        totals = np.concatenate([[0], np.cumsum(~batch.is_announcement)])
        counts = totals[1:] - totals[np.searchsorted(lines, lines)]
        counts[lines == self.line] += self.count
        if len(batch):
            self.line, self.count = int(lines[-1]), int(counts[-1])
        return lines, counts


def beyond(line: int, count: int, batches: Iterator[Batch]) -> Iterator[Batch]:
    """The rows that come after that much progress."""
    progress = Progress()
    for batch in batches:
        lines, counts = progress.advance(batch)
        if len(new := batch[(lines > line) | ((lines == line) & (counts > count))]):
            yield new
