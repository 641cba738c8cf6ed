"""Reads a block of lines in bulk where it is clean, and with care where it is not."""

import resource
from collections.abc import Callable, Iterator

from pipeline.records.batch import Batch
from pipeline.records.text import count_bytes
from producers.readers.results import Item

BULK_BYTES = 128 * 1024


def read_block(
    block: bytes,
    first_line: int,
    in_bulk: Callable[[bytes, int], Batch | None],
    with_care: Callable[[bytes, int], Iterator[Item]],
) -> Iterator[Item]:
    """A block that `in_bulk` declines is halved, so one odd line slows only its neighbours."""
    if not block or block.isspace():
        return
    if len(block) < BULK_BYTES or not _room_for_polars():
        yield from with_care(block, first_line)
    elif (batch := in_bulk(block, first_line)) is not None:
        yield batch
    elif middle := block.rfind(b"\n", 0, len(block) // 2) + 1:
        head, tail = block[:middle], block[middle:]
        yield from read_block(head, first_line, in_bulk, with_care)
        yield from read_block(tail, first_line + count_bytes(head, "\n"), in_bulk, with_care)
    else:
        yield from with_care(block, first_line)


def _room_for_polars() -> bool:
    # It reserves far more address space than it uses, and aborts the process if refused.
    limit, _ = resource.getrlimit(resource.RLIMIT_AS)
    return limit == resource.RLIM_INFINITY or limit >= 4 * 2**30
