"""Many rows in one step of SQLite.

Python lets go of the interpreter at each step, and while the engine is busy it can take
milliseconds to get it back. `executemany` and a query of many rows both take a step for each row.
"""

import json
from collections.abc import Sequence
from itertools import chain

from pipeline.backends.sqlite.database import Database

_MOST_ROWS = 128  # old builds allow 999 values in a statement
_LISTED = "IN (SELECT value FROM json_each(?))"


def put_rows(database: Database, table: str, rows: Sequence[Sequence[object]]) -> None:
    while rows:
        count = min(2 ** (len(rows).bit_length() - 1), _MOST_ROWS)  # few statements to prepare
        places = ",".join([f"({','.join('?' * len(rows[0]))})"] * count)
        database.rows(f"REPLACE INTO {table} VALUES {places}", *chain.from_iterable(rows[:count]))
        rows = rows[count:]


def delete_rows(database: Database, table: str, column: str, keys: Sequence[int | str]) -> None:
    database.rows(f"DELETE FROM {table} WHERE {column} {_LISTED}", json.dumps(keys))


def read_blobs(database: Database, table: str, column: str, ids: list[int]) -> dict[int, bytes]:
    """In hex, since joining stops at a zero byte in some versions."""
    query = f"SELECT group_concat(id || ' ' || hex({column})) FROM {table} WHERE id {_LISTED}"
    joined = database.value(query, json.dumps(ids)) if ids else None
    pairs = (each.split(" ") for each in joined.split(",")) if joined else ()
    return {int(number): bytes.fromhex(digits) for number, digits in pairs}
