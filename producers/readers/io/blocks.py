"""Reads a block of lines in bulk where it is clean, and with care where it is not."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from pipeline.arrays import Bools, Ints
from pipeline.records.batch import Batch
from producers.readers.results import Skip

if TYPE_CHECKING:
    from pipeline.records.bulk.lines import Scanned

BULK_BYTES = 128 * 1024
LINES_IN_A_ROW = 20  # at most; a cell in quotes may hold line breaks
_SHORTEST_IN_BULK = 4  # lines; fewer are quicker to read along with the odd ones around them


def read_block(
    block: bytes,
    first_line: int,
    in_bulk: Callable[[bytes, int], "Scanned | None"],
    keep: Callable[[Batch], None],
    with_care: Callable[[bytes, int], Iterator[Skip]],
) -> Iterator[Skip]:
    """Each stretch of the block goes, in order, either to `keep` as samples or to `with_care`."""
    scanned = in_bulk(block, first_line) if len(block) >= BULK_BYTES else None
    if not scanned:
        yield from with_care(block, first_line)
        return
    batch, fits, line_starts = scanned
    done = 0
    for start, stop in _doubtful(block, fits, line_starts):
        if start > done:
            keep(batch[done:start])
        yield from with_care(block[line_starts[start] : line_starts[stop]], first_line + start)
        done = stop
    if done < len(batch):
        keep(batch[done:])


def _doubtful(block: bytes, fits: Bools, line_starts: Ints) -> list[tuple[int, int]]:
    """The stretches of lines that do not fit, and of those that could be the rest of their rows."""
    stretches: list[tuple[int, int]] = []
    odd = np.flatnonzero(~fits)
    lines = zip(odd.tolist(), line_starts[odd].tolist(), line_starts[odd + 1].tolist(), strict=True)
    for line, first_byte, end in lines:
        has_open_quote = block.count(b'"', first_byte, end) % 2
        start, stop = line, min(line + (LINES_IN_A_ROW if has_open_quote else 1), len(fits))
        if stretches and line < stretches[-1][1] + _SHORTEST_IN_BULK:
            start, earlier_stop = stretches.pop()
            stop = max(stop, earlier_stop)
        stretches.append((start, stop))
    return stretches
