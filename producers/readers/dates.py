"""Dates as people and programs write them."""

import math
import re
import warnings
from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta, tzinfo
from functools import lru_cache

from pipeline.errors import AmbiguityError, InputError
from pipeline.records.names import quoted
from pipeline.records.times import epoch_seconds
from producers.readers.io.source import HEAD_BYTES
from producers.readers.options import ReadOptions

_DAY_AND_MONTH = re.compile(r"(?<![\d./-])(\d{1,2})([./-])(\d{1,2})\2(\d{4}|\d{2})(?![\d./%-])")
COMPACT = re.compile(r"20[1-9]\d(0[1-9]|1[0-2])[0-3]\d(\d{4}|\d{6})?")  # no epoch of our time
_LOOK_AHEAD_BYTES = 32 * 2**20
_HAS_YEAR = re.compile(r"\d{4}|[A-Za-z]{3}\W+\d{2}\b(?!:)|\d[./-]\d+[./-]\d")
# Abbreviations that mean one thing. Others, such as IST or CST, need --timezone.
_ZONE_HOURS = {
    "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3,
    "EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "JST": 9,
}  # fmt: skip
_LATE_SECONDS = 300.0  # a row may be this far out of order
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)


class DateReader:
    """Reads one log's dates. The order of day and month is settled once, for all of them."""

    def __init__(self, name: str, options: ReadOptions, head: Callable[[int], str]) -> None:
        self._name, self._zone, self._order = name, options.timezone, options.dates
        if self._order is None and _DAY_AND_MONTH.search(head(HEAD_BYTES)):
            self._order = next(_evidence(head(_LOOK_AHEAD_BYTES)), None)
        self._cached = lru_cache(maxsize=4096)(self._readings)
        self.progress = math.nan, False, False  # all that one row passes on to the next

    def seconds(self, text: str) -> float:
        """Epoch seconds; NaN for empty text."""
        if not text:
            return math.nan
        first, second = self._cached(text)
        if self._zone is UTC:
            return first
        # When the clocks go back an hour comes twice: take the first that keeps the log in order.
        previous, in_second_pass, has_late_rows = self.progress
        slack = 0 if in_second_pass and not has_late_rows else _LATE_SECONDS
        ts = second if first < previous - slack and previous - _LATE_SECONDS <= second else first
        self.progress = ts, ts != first, has_late_rows or ts < previous
        return ts

    def _readings(self, text: str) -> tuple[float, float]:
        """The earlier and the later time that the text can mean; mostly they are the same."""
        if COMPACT.fullmatch(text):
            return self._epochs(self._moment(f"{text[:8]}T{text[8:] or '00'}"), text)
        try:
            number = float(text)
        except ValueError:
            return self._epochs(self._moment(text), text)
        if self._order == "serial" and 0 <= number < 1e6:
            return self._epochs(_SPREADSHEET_EPOCH + timedelta(days=number), text)
        seconds = epoch_seconds(number)
        return seconds, seconds

    def _epochs(self, moment: datetime, text: str) -> tuple[float, float]:
        moment = moment.replace(tzinfo=moment.tzinfo or self._zone)
        try:
            first = epoch_seconds(moment.timestamp())
            return first, first if self._zone is UTC else moment.replace(fold=1).timestamp()
        except (ValueError, OverflowError):
            raise InputError(f"{quoted(text)} is not between 1970 and a year from now") from None

    def _moment(self, text: str) -> datetime:
        try:
            return datetime.fromisoformat(text)
        except ValueError:
            pass
        if len(text) > 64 or not _HAS_YEAR.search(text):
            raise InputError(f"{quoted(text)} is not a date")
        from dateutil import parser

        # dateutil reads GMT+2 as POSIX does, two hours behind; no log means that.
        spelled = re.sub(r"(GMT|UTC)(?=[+-]\d)", " ", _DAY_AND_MONTH.sub(self._year_first, text))
        spelled = re.sub(r"\(.*\)$", "", spelled)
        try:
            with warnings.catch_warnings(action="ignore"):
                moment: datetime = parser.parse(
                    spelled, default=datetime(1969, 1, 1), tzinfos=self._zone_named
                )
        except AmbiguityError:
            raise
        except (ValueError, OverflowError, ArithmeticError):
            raise InputError(f"{quoted(text)} is not a date") from None
        return moment

    def _year_first(self, match: re.Match[str]) -> str:
        first, mark, second, year = match.groups()
        # Nobody who writes dots puts the month first.
        order = self._order or next(_evidence(match[0]), "dmy" if mark == "." else None)
        if order not in ("dmy", "mdy") and int(first) != int(second):
            raise AmbiguityError(
                f"{self._name}: {quoted(match[0])} could have the day or the month first; "
                "give --dates dmy or --dates mdy"
            )
        day, month = (second, first) if order == "mdy" else (first, second)
        if int(month) > 12:
            raise InputError(f"{quoted(match[0])} is not a date in the order {order}")
        return f"{year if len(year) == 4 else '20' + year}-{month}-{day}"

    def _zone_named(self, name: str | None, offset: int | None) -> tzinfo | int:
        if offset is not None:
            return offset
        if name in _ZONE_HOURS:
            return _ZONE_HOURS[name] * 3600
        if name and self._zone is UTC:
            raise AmbiguityError(
                f"{self._name}: the time zone {quoted(name)} can mean several; "
                "give one such as --timezone Europe/London"
            )
        return self._zone


def _evidence(text: str) -> Iterator[str]:
    for match in _DAY_AND_MONTH.finditer(text):
        first, second = int(match[1]), int(match[3])
        if 1 <= min(first, second) <= 12 < max(first, second) <= 31:
            yield "dmy" if first > 12 else "mdy"
