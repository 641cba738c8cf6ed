"""Batch records from a prober's single ones, and smaller ones from a large one, without numpy."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import orjson

from pipeline.records.limits import SENT_RECORD_BYTES
from producers.delivery.channel import Record

Fields = dict[str, Any]


def packed(records: list[Fields], per_record: int) -> Iterator[Record]:
    """One prober's records, with its samples in as few batches as each pair's order allows."""
    for group in [[record] for record in records] if per_record == 1 else _rounds(records):
        if "delay_ms" not in group[0] or per_record == 1:
            yield from (Record(orjson.dumps(one), int("delay_ms" in one)) for one in group)
            continue
        for first in range(0, len(group), per_record):
            rows = group[first : first + per_record]
            fields = dict.fromkeys(field for row in rows for field in row)
            columns = {field: [row.get(field) for row in rows] for field in fields}
            yield from _within_limit(Record(orjson.dumps(columns), len(rows)))


def halves(batch: Record) -> list[Record]:
    columns, middle = orjson.loads(batch.value), batch.samples // 2
    return [
        Record(
            orjson.dumps({name: rows[start:stop] for name, rows in columns.items()}), stop - start
        )
        for start, stop in ((0, middle), (middle, batch.samples))
    ]


def _within_limit(batch: Record) -> Iterator[Record]:
    if len(batch.value) <= SENT_RECORD_BYTES or batch.samples == 1:
        yield batch
        return
    for half in halves(batch):
        yield from _within_limit(half)


def _rounds(records: list[Fields]) -> list[list[Fields]]:
    """Odd rounds hold samples, and even ones the rest. A record joins the earliest round that is
    not before another of its pair's. A notice belongs to all of a target's flows, or to all."""
    rounds: dict[int, list[Fields]] = defaultdict(list)
    of_pair: dict[tuple[str | None, int], int] = {}
    of_notice: dict[str | None, int] = {}
    for record in records:
        target, is_notice = record.get("target"), "probing" in record
        pair = target, record.get("flow", 0)
        if is_notice:
            before = [number for (to, _), number in of_pair.items() if target in (None, to)]
        else:
            before = [of_pair.get(pair, 0)]
        number = max(*before, of_notice.get(target, 0), of_notice.get(None, 0))
        number += number % 2 != ("delay_ms" in record)
        of_pair[pair] = number
        if is_notice:
            of_notice[target] = number
        rounds[number].append(record)
    return [rounds[number] for number in sorted(rounds)]
