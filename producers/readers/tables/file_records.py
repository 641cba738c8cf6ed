"""A file's JSON records as samples, one at a time and with every check."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from datetime import UTC
from functools import lru_cache, partial
from typing import Any

from pipeline.arrays import Json
from pipeline.errors import InputError
from pipeline.records.batch import Subject
from pipeline.records.measurements import BatchBuilder
from pipeline.records.names import quoted
from pipeline.records.notices import PROBING_FIELDS, is_notice, is_plain_notice
from pipeline.records.pairs import Pair, is_announcement, is_plain_announcement
from pipeline.records.probes import DETAIL_FIELDS, PAIR_FIELDS
from producers.readers.dates import DateReader
from producers.readers.io.source import Source
from producers.readers.options import ReadOptions
from producers.readers.results import Item
from producers.readers.tables.columns import Columns, find_columns, header_score, with_unit
from producers.readers.tables.delays import without_unit
from producers.readers.tables.headings import UNIT_OF, role_of
from producers.readers.tables.outcomes import means_lost
from producers.readers.tables.rows import RowReader, cell_text, tell_columns

_FIELDS = {"ts", "path", "links", "delay_ms", "value", "probes"}
_PAIR_FIELDS = {"ts", *PAIR_FIELDS, "delay_ms", "value", "probes"}
_ROUTE_ROLES = {"path", "links", "target", "address", "hop"}
_NO_RECORD = 'this is no record of a result, such as {"target": "192.0.2.1", "rtt": 20.5}'
_NO_ROUTE = (
    "the record has neither path nor links, nor a target; name its key with --column "
    "target=NAME, or if this is one series, name it with --source"
)
_MOST_LAYOUTS = 256
_KEY = re.compile(r'"([^"\\]{1,100})"\s*:')


class FileBuilder(BatchBuilder):
    """Files are read more kindly than topics: a table's column names, and numbers as text."""

    def __init__(self, source: Source) -> None:
        super().__init__()
        self.source = source
        self._options = options = source.options
        self.columns_of = lru_cache(maxsize=256)(lambda keys: find_columns(keys, options))
        self._keys_with_delay = lru_cache(maxsize=256)(partial(_keys_with_delay, options))
        self.names_route = lru_cache(maxsize=256)(partial(_names_route, options))
        self._names_a_delay = lru_cache(maxsize=256)(partial(header_score, options=options))
        self._has_told = False
        first_keys = list(dict.fromkeys(_KEY.findall(source.head())))
        self._delay_is_named = header_score(first_keys, options) > 0
        self.dates = DateReader(source.name, options, source.head)
        self.tables: dict[tuple[str, ...], RowReader] = {}
        self._adjusting = bool(
            options.columns or options.dates or options.timeouts or options.timezone is not UTC
        )

    def add_record(self, record: object, origin: int = 0) -> None:
        if isinstance(record, dict):
            _trim_ends(record)
        if isinstance(record, dict) and self._tells_of_probing(record):
            record = record | {"source": record.get("source") or self.source.prober()}
        elif isinstance(record, dict) and not self.is_standard(record):
            if self._add_failure(record, origin):
                return
            self._check_shape(record)
            if self.is_row(record):
                cells = list(map(cell_text, record.values()))
                self._table(tuple(record), cells).add(cells, origin)
                return
            record = self._standard(record)
        super().add_record(record, origin)

    def code(self, route: Subject) -> int:
        """Bulk reading leaves a name with spaces around it to `add_record`, which trims it."""
        pair = getattr(route, "pair", route)
        if isinstance(pair, Pair) and any(end != end.strip() for end in (pair.source, pair.target)):
            raise InputError("a name has spaces around it")
        return super().code(route)

    def is_standard(self, record: Json) -> bool:
        """Whether it can be read just as it would be from a topic."""
        return not self._adjusting and _is_plain(record)

    def is_row(self, record: Json) -> bool:
        """Whether it has what only a table's row may have, such as a status or a hop's number."""
        is_flat = not any(isinstance(cell, list | dict) for cell in record.values())
        keys = tuple(record)
        return is_flat and not (self.columns_of(keys).is_one_sample and self.names_route(keys))

    def traces(self, at_end: bool) -> Iterator[Item]:
        for table in self.tables.values():
            yield from table.hops.take(at_end)

    def name_route(self, standard: Json, columns: Columns, flow: object) -> None:
        """Put the fields that name the route in their standard form."""
        _trim_ends(standard)
        if isinstance(standard.get("links"), str):
            standard["links"] = [link.strip() for link in standard["links"].split("|")]
        elif "target" in standard and not columns.names_routes:
            source = standard.get("source") or self.source.prober()
            is_batch = isinstance(standard["target"], list) and isinstance(source, str)
            standard["source"] = [source] * len(standard["target"]) if is_batch else source
            if isinstance(flow, int | list):
                standard["flow"] = flow

    def _tells_of_probing(self, record: Json) -> bool:
        """Whether it is an announcement or a notice, and not a row that has such a column."""
        if not record.keys() & PROBING_FIELDS:
            return False
        if is_plain_announcement(record) or is_plain_notice(record):
            return True
        if "way_out" in record and is_announcement(record):
            return True
        is_either = isinstance(record.get("route"), list) and is_announcement(record)
        keys = tuple(record)
        return (is_either or is_notice(record)) and not (
            self._names_a_delay(keys) or self._keys_with_delay(keys)
        )

    def _check_shape(self, record: Json) -> None:
        """Advises a flag only where one could help."""
        keys = tuple(record)
        if not self._names_a_delay(keys):
            nested = sum(isinstance(cell, list | dict) for cell in record.values())
            if 2 * nested >= len(keys):
                raise InputError(_NO_RECORD)
        if not (self.names_route(keys) or self.source.given_prober):
            self.columns_of(keys)
            raise InputError(_NO_ROUTE)

    def _add_failure(self, record: Json, origin: int) -> bool:
        """Add a record that has no delay at all, if it says that its probes failed."""
        keys = self._keys_with_delay(tuple(record))
        # Under a name that is not known, the replies would be skipped and only the losses count.
        if not keys or not self._has_seen_a_delay():
            return False
        cells = [*map(cell_text, record.values()), ""]
        table = self._table(keys, cells, quiet=True)
        if has_failed := table.outcomes.all_failed(cells):
            table.add(cells, origin)
        return has_failed

    def _has_seen_a_delay(self) -> bool:
        """In the file's head, or since: the cache holds only keys that have a measurement."""
        return self._delay_is_named or self.columns_of.cache_info().currsize > 0

    def _table(self, keys: tuple[str, ...], cells: list[str], quiet: bool = False) -> RowReader:
        if keys not in self.tables:
            if len(self.tables) >= _MOST_LAYOUTS:
                raise InputError(f"the records have over {_MOST_LAYOUTS} different sets of fields")
            quiet |= set(keys) in map(set, self.tables)
            self.tables[keys] = RowReader(self.source, keys, [cells], ",", self.dates, quiet)
            self.tables[keys].builder = self
        return self.tables[keys]

    def _standard(self, record: Json) -> Json:
        columns, values = self.columns_of(tuple(record)), list(record.values())
        standard = {role: values[index] for role, index in columns.at.items()}
        self.source.zero_may_be_timeout |= columns.holds_pings
        if not self._has_told and tuple(record)[columns.measurement] not in ("delay_ms", "value"):
            self._has_told = True
            tell_columns(self.source, columns, list(record), [list(map(cell_text, values))])
        if columns.time_of_day is not None:
            standard["ts"] = f"{standard['ts']} {values[columns.time_of_day]}"
        if "unit" in standard and columns.is_delay:
            if str(standard["unit"]).lower() not in UNIT_OF:
                raise InputError(f"{quoted(standard['unit'])} is not a unit of time")
            columns = with_unit(columns, standard["unit"].lower(), self._options)
        self.name_route(standard, columns, record.get("flow"))
        standard |= {field: record[field] for field in DETAIL_FIELDS if field in record}
        readers: dict[str, Callable[[Any], Any]] = {
            "ts": lambda cell: self.dates.seconds(cell) if cell and isinstance(cell, str) else cell,
            "delay_ms": partial(measurement, columns=columns, timeouts=self._options.timeouts),
            "value": partial(measurement, columns=None, timeouts=self._options.timeouts),
        }
        for field in readers.keys() & standard.keys():
            cells, read = standard[field], readers[field]
            standard[field] = list(map(read, cells)) if isinstance(cells, list) else read(cells)
        return standard


def _trim_ends(record: Json) -> None:
    """As a table's cells are."""
    for end in ("source", "target"):
        if type(names := record.get(end)) is str:
            record[end] = names.strip()
        elif type(names) is list:
            record[end] = [name.strip() if isinstance(name, str) else name for name in names]


def _names_route(options: ReadOptions, keys: tuple[str, ...]) -> bool:
    """A key for each target's delay does so too."""
    with suppress(InputError):
        if find_columns(keys, options).targets:
            return True
    given = {name.casefold(): role for role, name in options.columns.items()}
    return any((given.get(key.casefold()) or role_of(key)) in _ROUTE_ROLES for key in keys)


def _keys_with_delay(options: ReadOptions, keys: tuple[str, ...]) -> tuple[str, ...] | None:
    """For keys that name a route and how its probes fared, and lack only the delay."""
    with suppress(InputError):
        find_columns(keys, options)
        return None
    keys = (*keys, options.columns.get("delay_ms", "delay"))
    try:
        columns = find_columns(keys, options)
    except InputError:
        return None
    has_route = columns.names_routes or "target" in columns.at
    lacked_delay = columns.measurement == len(keys) - 1
    return keys if lacked_delay and has_route and columns.outcome_columns else None


def _is_plain(record: Json) -> bool:
    measured = record.get("delay_ms", record.get("value"))
    first = measured[0] if isinstance(measured, list) and measured else measured
    if record.keys() <= _PAIR_FIELDS and record.get("source") and "target" in record:
        return str not in (type(first), type(record.get("ts")))
    return record.keys() <= _FIELDS and str not in (type(first), type(record.get("links")))


def measurement(cell: Any, columns: Columns | None, timeouts: Sequence[float]) -> Any:
    """`columns` is given for a delay. What is no number is left for the record's own check."""
    if isinstance(cell, str) and means_lost(cell.strip(), columns is not None):
        return None
    figure, to_ms = cell, columns.to_ms if columns else 1.0
    if columns and isinstance(cell, str):
        figure, to_ms = without_unit(cell.strip(), to_ms)
    try:
        number = float(figure) if type(cell) in (str, int, float) else None
    except (ValueError, OverflowError):
        number = None
    if number in timeouts:
        return None
    if number is None or columns is None:
        return cell if number is None else number
    return None if columns.marks_failure(number) else number * to_ms
