"""Snapshot records: splitting one that is too large for Kafka, and putting it together again."""

import math
from collections import deque
from collections.abc import Iterator, Sequence

import orjson

from pipeline.arrays import Json
from pipeline.errors import InputError
from pipeline.records.json_values import Entries

SCHEMA = 1
PART_BYTES = 900_000  # under Kafka's default record limit of 1 MiB
_SPLIT_FIELDS = (
    *("links", "devices", "groups", "paths"),
    *("alerts", "reroutes", "moments", "distributions", "blocked"),
)
_ENTRIES_AT_ONCE = 2000


def encode_parts(snapshot: Json, most_bytes: int = PART_BYTES) -> list[bytes]:
    """One record if the snapshot fits, or else several, each with `part` and `parts`."""
    lists = {field: snapshot[field] for field in _SPLIT_FIELDS if field in snapshot}
    if sum(map(len, lists.values())) * 40 < most_bytes:  # no entry is under 40 bytes
        whole = encode_whole(snapshot)
        if len(whole) <= most_bytes:
            return [whole]
    header: Json = snapshot | {field: [] for field in lists}
    room = most_bytes - len(orjson.dumps(header)) - 40
    pieces = deque(
        {field: orjson.Fragment(piece)}
        for field, entries in lists.items()
        for piece in _pieces(entries, range(len(entries)), _ENTRIES_AT_ONCE, room)
    ) or deque([{}])
    parts = len(pieces)
    # Each piece is let go once it is in its record, which halves the memory.
    return [
        orjson.dumps(header | pieces.popleft() | {"part": part, "parts": parts})
        for part in range(parts)
    ]


def encode_whole(snapshot: Json) -> bytes:
    """Long lists are encoded a stretch at a time, so that other threads get their turn."""
    lists = {}
    for field in snapshot.keys() & _SPLIT_FIELDS:
        rows = range(len(snapshot[field]))
        pieces = _pieces(snapshot[field], rows, _ENTRIES_AT_ONCE, math.inf)
        lists[field] = orjson.Fragment(b"[%b]" % b",".join(piece[1:-1] for piece in pieces))
    return orjson.dumps(snapshot | lists)


def _pieces(entries: Sequence[Json], rows: range, count: int, room: float) -> Iterator[bytes]:
    for start in range(0, len(rows), count):
        some = rows[start : start + count]
        encoded = _encoded(entries, slice(some.start, some.stop))
        if len(encoded) > room and len(some) > 1:
            yield from _pieces(entries, some, (len(some) + 1) // 2, room)
        else:
            yield encoded


def _encoded(entries: Sequence[Json], rows: slice) -> bytes:
    if isinstance(entries, Entries) and len(entries) > _ENTRIES_AT_ONCE:
        # Imported here, so that readers of snapshots do not have to load the compiler.
        from pipeline.records.json_columns import encode_entries

        return encode_entries(entries, rows)
    return orjson.dumps(entries[rows])


class Assembler:
    """Turns the records of a snapshot topic back into whole snapshots."""

    def __init__(self) -> None:
        self._partial: dict[str, Json] = {}

    def add(self, payload: bytes | None) -> Json | None:
        """The snapshot that this record completes, if any."""
        record = decode_record(payload, {"network": str, "seq": int, "samples": int, "links": list})
        if "parts" not in record:
            return record
        network, part = record["network"], record.get("part")
        whole = self._partial.pop(network, None)
        if part == 0:
            whole = record
        elif whole is not None and (whole["seq"], whole["part"] + 1) == (record["seq"], part):
            whole["part"] = part
            for field in whole.keys() & record.keys() & set(_SPLIT_FIELDS):
                whole[field] += record[field]
        else:
            return None  # reading began in the middle of this snapshot
        if whole["part"] + 1 != whole["parts"]:
            self._partial[network] = whole
            return None
        del whole["part"], whole["parts"]
        return whole


def decode_record(payload: bytes | None, required: dict[str, type]) -> Json:
    """A snapshot or alert record that has at least the required fields."""
    try:
        record = orjson.loads(payload or b"")
    except orjson.JSONDecodeError as error:
        raise InputError(f"invalid JSON: {error.msg}") from None
    if not isinstance(record, dict) or record.get("schema") != SCHEMA:
        raise InputError(f"not a record of schema {SCHEMA}")
    for field, kind in required.items():
        if not isinstance(record.get(field), kind):
            raise InputError(f"the record has no usable {field}")
    return record
