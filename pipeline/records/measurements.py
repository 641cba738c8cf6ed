"""The measurement record: JSON in single or batch form, checked and put in columns."""

import math
from array import array
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import orjson

from pipeline.arrays import Floats, Ints, Json, Records
from pipeline.errors import InputError
from pipeline.records import limits
from pipeline.records.batch import Batch, RouteBook, Subject
from pipeline.records.names import Route, check_links, check_name, quoted
from pipeline.records.notices import Notice, is_notice
from pipeline.records.pairs import Announcement, Pair, is_announcement
from pipeline.records.probes import PAIR_FIELDS, probe_of
from pipeline.records.times import epoch_column, epoch_seconds, latest_plausible

_NUMBER_OR_NULL = {float, int, type(None)}
_REMEMBERED_BYTES = 2000
_ROUTE_FIELDS: tuple[str, ...] = ("path", "links", *PAIR_FIELDS)


class Reject(NamedTuple):
    origin: int
    cause: str


def value_limit(is_delay: bool) -> float:
    return limits.DELAY_MS if is_delay else limits.VALUE


def check_value(value: object, is_delay: bool) -> float:
    """The measurement as a float, with NaN for a lost probe."""
    if value is None:
        return math.nan
    field = "delay_ms" if is_delay else "value"
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise InputError(f"{field} must be a number or null, not {quoted(value)}")
    if not abs(value) <= value_limit(is_delay):
        raise InputError(f"{field} {quoted(value)} is not within ±{value_limit(is_delay):g}")
    return float(value)


def check_probes(probes: object) -> int:
    if type(probes) is not int or not 1 <= probes <= limits.PROBES:
        raise InputError(f"probes must be from 1 to {limits.PROBES:,}, not {quoted(probes)}")
    return probes


class BatchBuilder:
    """Checks measurements and gathers them into batches. A malformed record adds nothing."""

    def __init__(self) -> None:
        self.book = RouteBook()
        self._rows: list[float] = []  # six numbers a sample, in the order of Batch's columns
        self._pieces: list[Batch] = []
        self._announced: dict[bytes, int] = {}  # the codes of announcements, by their undated text

    def add(
        self,
        route: Route | Pair,
        value: float,
        ts: float = math.nan,
        probes: int = 1,
        is_delay: bool = True,
        origin: int = 0,
    ) -> None:
        """Add one sample whose numbers are already checked."""
        self._rows += (self.code(route), value, ts, probes, is_delay, origin)

    def add_batch(self, batch: Batch) -> None:
        """Add samples that are already checked, and have the codes of `book`."""
        if self._rows:
            self._close_rows()
        self._pieces.append(batch)

    def code(self, route: Subject) -> int:
        """The route's code in `book`; a new route has its names checked."""
        if not isinstance(route, str | tuple):
            return self.book[route]
        code = self.book.get(route)
        return self._code(route, isinstance(route, str)) if code is None else code

    def add_encoded(self, payloads: Iterable[bytes | None], first_origin: int = 0) -> list[Reject]:
        """Add JSON records, numbered from `first_origin`. Never raises, whatever they hold."""
        return self.add_numbered(enumerate(payloads, first_origin))

    def add_numbered(self, payloads: Iterable[tuple[int, bytes | None]]) -> list[Reject]:
        """`add_encoded`, for records that each come with their number."""
        rejects = []
        loads, code_of, rows = orjson.loads, self.book.get, self._rows
        most, latest = limits.DELAY_MS, latest_plausible()
        for origin, payload in payloads:
            try:
                if not payload:
                    raise InputError("the record is empty")
                if len(payload) > limits.RECORD_BYTES:
                    raise InputError(f"the record is over {limits.RECORD_BYTES:,} bytes")
                record = loads(payload)
                # The commonest record, a dated probe of a known path, needs no further calls.
                if (
                    type(record) is dict
                    and len(record) == 3
                    and type(path := record.get("path")) is str
                    and type(delay := record.get("delay_ms")) is float
                    and type(ts := record.get("ts")) is float
                    and -most <= delay <= most
                    and 0 <= ts <= latest
                    and (code := code_of(path)) is not None
                ):
                    rows += (code, delay, ts, 1, 1, origin)
                else:
                    self.add_record(record, origin)
            except orjson.JSONDecodeError as error:
                rejects.append(Reject(origin, f"invalid JSON: {error.msg}"))
            except InputError as error:
                rejects.append(Reject(origin, str(error)))
        return rejects

    def add_record(self, record: object, origin: int = 0) -> None:
        """Add a decoded record (single, batch, announcement or notice), or raise InputError."""
        if not isinstance(record, dict):
            raise InputError(f"a record must be a JSON object, not {quoted(record)}")
        fields = [field for field in ("delay_ms", "value") if field in record]
        if not fields and (is_announcement(record) or is_notice(record)):
            code, ts = self._announcement_code(record), _seconds(record.get("ts"))
            self._rows += (code, math.nan, ts, 0, True, origin)
            return
        if not fields:
            raise InputError("the record has neither delay_ms nor value")
        if len(fields) == 2:
            fields = [field for field in fields if record[field] is not None] or ["delay_ms"]
        if len(fields) == 2:
            raise InputError("the record has both delay_ms and value")
        value, is_delay = record[fields[0]], fields[0] == "delay_ms"
        if isinstance(value, list):
            self._add_columns(record, value, is_delay, origin)
            return
        probes = record.get("probes")
        row = (
            check_value(value, is_delay),
            _seconds(record.get("ts")),
            1 if probes is None else check_probes(probes),
        )
        code = self._route_code(record)
        self._rows += (code, *row, is_delay, origin)

    def take(self) -> Batch:
        """Everything added since the last call."""
        if self._rows or not self._pieces:
            self._close_rows()
        batch = Batch.join(self._pieces)
        self._pieces = []
        self.book.trim()
        if len(self._announced) > 2 * len(self.book):  # trimmed, or few routes in many spellings
            self._announced.clear()
        return batch

    def _close_rows(self) -> None:
        table: Records = np.fromiter(self._rows, np.float64, len(self._rows)).reshape(-1, 6)
        code, value, ts, probes, is_delay, origin = table.T
        self._pieces.append(
            Batch.of(
                self.book.routes, code, value, ts, probes=probes, is_delay=is_delay, origin=origin
            )
        )
        self._rows.clear()

    def _announcement_code(self, record: Json) -> int:
        """Most announcements are repeats, which need no second check."""
        try:
            text = orjson.dumps(record | {"ts": None})
        except TypeError:
            text = b""
        if (code := self._announced.get(text)) is None:
            kind = Announcement if is_announcement(record) else Notice
            code = self.book[kind.from_record(record)]
            if 0 < len(text) <= _REMEMBERED_BYTES:
                self._announced[text] = code
        return code

    def _code(self, route: Any, is_path: bool) -> int:
        return self.book[check_name(route, "path") if is_path else check_links(route)]

    def _route_code(self, record: Json) -> int:
        path, links = record.get("path"), record.get("links")
        if path is None and links is None:
            if record.get("source") is None or record.get("target") is None:
                raise InputError("the record has neither path nor links, nor source and target")
            return self.book[probe_of(record)]
        if links is None:
            return self._code(path, is_path=True)
        try:
            known = self.book.get(tuple(links)) if type(links) is list else None
        except TypeError:  # an unhashable entry, which the check below names
            known = None
        return self._code(links, is_path=False) if known is None else known

    def _add_columns(self, record: Json, values: list[Any], is_delay: bool, origin: int) -> None:
        if not values:
            raise InputError("the batch is empty")
        ts, probes = (_column(record, field, len(values)) for field in ("ts", "probes"))
        piece = Batch.of(
            self.book.routes,
            self._route_codes(record, len(values)),
            _value_column(values, is_delay),
            None if ts is None else _ts_column(ts),
            probes=None if probes is None else np.array([check_probes(n) for n in probes]),
            is_delay=is_delay,
            origin=origin,
        )
        self.add_batch(piece)

    def _route_codes(self, record: Json, size: int) -> Ints:
        paths, links = (_column(record, field, size) for field in ("path", "links"))
        if paths is not None and links is None:
            with suppress(TypeError):  # a new or malformed name
                return np.fromiter(map(self.book.get, paths), np.int32, size)
        absent, fields = [None] * size, _ROUTE_FIELDS
        # Beside named routes the pair's fields are the sender's own business, whatever they hold.
        if (None, None) not in zip(paths or absent, links or absent, strict=True):
            fields = ("path", "links")
        columns = {field: column for field in fields if (column := _column(record, field, size))}
        rows = zip(*columns.values(), strict=True) if columns else [()] * size
        named = (dict(zip(columns, row, strict=True)) for row in rows)
        return np.fromiter(map(self._route_code, named), np.int32, size)


def _seconds(ts: object) -> float:
    return math.nan if ts is None else epoch_seconds(ts)


def _column(record: Json, field: str, size: int) -> list[Any] | None:
    column = record.get(field)
    if column is None:
        return None
    if not isinstance(column, list):
        raise InputError(f"ragged batch: {field} is not an array")
    if len(column) != size:
        raise InputError(f"ragged batch: {size} measurements but {len(column)} entries in {field}")
    return column


def _numbers(column: list[Any]) -> Floats | None:
    with suppress(TypeError, OverflowError):
        numbers = np.frombuffer(array("d", column))
        if not ((numbers == 0) | (numbers == 1)).any():  # which could have been false or true
            return numbers
    if not set(map(type, column)) <= _NUMBER_OR_NULL:
        return None
    try:
        return np.fromiter(column, np.float64, len(column))
    except OverflowError:
        return None


def _value_column(column: list[Any], is_delay: bool) -> Floats:
    values = _numbers(column)
    if values is None or np.fmax.reduce(np.abs(values)) > value_limit(is_delay):
        return np.array([check_value(value, is_delay) for value in column])
    return values


def _ts_column(column: list[Any]) -> Floats:
    numbers = _numbers(column)
    seconds = None if numbers is None else epoch_column(numbers)
    if seconds is None:
        return np.array([_seconds(ts) for ts in column])
    return seconds
