"""Dates as people and programs write them."""

import logging
import math
import re
import warnings
from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta, tzinfo
from functools import lru_cache

import numpy as np

from pipeline.arrays import Floats
from pipeline.errors import AmbiguityError, InputError
from pipeline.records.names import printable, quoted
from pipeline.records.times import epoch_seconds
from producers.readers.io.source import HEAD_BYTES
from producers.readers.options import ReadOptions

log = logging.getLogger(__name__)

_DAY_AND_MONTH = re.compile(
    r"(?<![\d./-])(\d{1,2})([./-])(\d{1,2})\2(\d{4}|\d{2})"
    r"(?:(?![\d./%-])|(?<=\d{4})(?=-\d\d-\d\d-\d\d))"
)
# As in Finland, and from Oracle. Only its place, after a date, tells it from one.
_DOTTED_CLOCK = re.compile(
    r"""(?:(?<=[./ -]\d\d)|(?<=\d{4}))(?:[T_]|[ ,;|\t"]+(?:klo )?)"""
    r"([01]?\d|2[0-3])\.([0-5]\d)(?:\.([0-5]\d)(?!\d)|(?![\d.]))"
)
COMPACT = re.compile(r"20[1-9]\d(0[1-9]|1[0-2])[0-3]\d(\d{4}|\d{6})?")  # no epoch of our time
# As in file names, which cannot hold a colon.
FILE_NAME_TIME = r"\d{4}-\d\d-\d\d[T_ ]\d\d[.-]\d\d[.-]\d\d(?!\d)"
_DASHED_CLOCK = re.compile(
    r"(\d{4}-\d\d-\d\d|\d\d?-\d\d?-\d{4})[T_ -](\d\d)[._-](\d\d)[._-](\d\d)(?!\d)"
)
# What web servers, Go and PowerShell put around a time.
_WRAPPED = re.compile(r"\[(.+)\]|(.+) m=[+-][\d.]+|/Date\((\d{12,13})(?:[+-]\d{4})?\)/")
_LOOK_AHEAD_BYTES = 32 * 2**20
_HAS_YEAR = re.compile(r"\d{4}|[A-Za-z]{3}\W+\d{2}\b(?!:)|\d[./-]\d+[./-]\d")
# Abbreviations that mean one thing.
_ZONE_HOURS = {
    "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3,
    "EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "JST": 9,
    "MSK": 3, "KST": 9, "HKT": 8, "SGT": 8, "WIB": 7, "SAST": 2, "BRT": -3, "AWST": 8,
    "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "HST": -10,
}  # fmt: skip
# Those that mean several, with the usual one.
_USUAL_ZONES = {
    "BST": (1, "British"), "IST": (5.5, "Indian"), "CST": (-6, "US Central"),
    "CDT": (-5, "US Central"), "AST": (-4, "Atlantic"), "ADT": (-3, "Atlantic"),
}  # fmt: skip
# How the months begin in the commoner European languages.
_MONTHS = {
    "Jan": "jan|jän|ene|gen|sty|янв", "Feb": "feb|fév|fev|lut|фев",
    "Mar": "mar|mär|mrz|mrt|maa|мар",
    "Apr": "apr|avr|abr|kwi|апр", "May": "ma[yigj]|mei|ма[йя]", "Jun": "jun|juin|giu|cze|июн",
    "Jul": "jul|juil|lug|lip|июл", "Aug": "aug|aoû|ago|sie|авг", "Sep": "se[pt]|wrz|сен",
    "Oct": "o[cktu]t|paź|окт", "Nov": "nov|lis|ноя", "Dec": "de[czs]|déc|dic|gru|дек",
}  # fmt: skip
_MONTH = re.compile(
    "|".join(rf"\b(?P<{month}>{starts})[^\W\d]*\.?" for month, starts in _MONTHS.items()), re.I
)
_EAST_ASIAN_DAY = re.compile(r"(\d{4})[年년] ?(\d\d?)[月월] ?(\d\d?)[日일](?: [^\W\d]{3})?")
_PAST_THE_HOUR = re.compile(
    r"(?<=\d)(?<![+-]\d)(?<![+-]\d\d)"  # of a clock, not of a zone
    r":([0-5]\d)(?::([0-5]\d)(?:([.,])(\d+))?)?(?![\d:])"
)
_LATE_SECONDS = 300.0  # a row may be this far out of order
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)


class DateReader:
    """Reads one log's dates. The order of day and month is settled once, for all of them."""

    def __init__(self, name: str, options: ReadOptions, head: Callable[[int], str]) -> None:
        self._name, self._zone, self._order = name, options.timezone, options.dates
        if self._order is None and _DAY_AND_MONTH.search(head(HEAD_BYTES)):
            self._order = next(_evidence(head(_LOOK_AHEAD_BYTES)), None)
        self._zones_assumed: set[str] = set()
        self.is_local = self._zone is not UTC
        self.readings = lru_cache(maxsize=4096)(self._readings)
        self._hours = lru_cache(maxsize=256)(self._sample_time)
        self.progress = math.nan, False, False  # all that one row passes on to the next

    def seconds(self, text: str) -> float:
        """Epoch seconds; NaN for empty text."""
        if not text:
            return math.nan
        first, second = self.readings(text)
        if not self.is_local:
            return first
        # When the clocks go back an hour comes twice: take the first that keeps the log in order.
        previous, in_second_pass, has_late_rows = self.progress
        slack = 0 if in_second_pass and not has_late_rows else _LATE_SECONDS
        ts = second if first < previous - slack and previous - _LATE_SECONDS <= second else first
        self.progress = ts, ts != first, has_late_rows or ts < previous
        return ts

    def note(self, ts: Floats) -> None:
        """Take account of rows that were read in bulk, whose times each had only one reading."""
        if self.is_local and len(ts := ts[~np.isnan(ts)]):
            previous, _, has_late_rows = self.progress
            is_late = ts[0] < previous or (ts[1:] < ts[:-1]).any()
            self.progress = float(ts[-1]), False, has_late_rows or bool(is_late)

    def from_wall_clock(self, seconds: Floats) -> Floats:
        """Puts right local times that were read as UTC. NaN in an hour when the clocks change."""
        hours = seconds // 3600
        firsts = np.flatnonzero(np.diff(hours, prepend=-1))
        offsets = [_offset_throughout(hour, self._zone) for hour in hours[firsts].tolist()]
        ahead = np.repeat(offsets, np.diff(firsts, append=len(hours)))
        # In whole microseconds, to round as `datetime` does.
        epochs: Floats = (np.rint(seconds * 1e6) - ahead * 1e6) / 1e6
        return epochs

    def _readings(self, text: str) -> tuple[float, float]:
        """The earlier and the later time that the text can mean; mostly they are the same."""
        if wrapped := _WRAPPED.fullmatch(text[:100]):
            text = wrapped[wrapped.lastindex or 0]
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
        if text[13:14] != ":" and (dashed := _DASHED_CLOCK.match(text)):
            text = "{} {}:{}:{}".format(*dashed.groups()) + text[dashed.end() :]
        try:
            return datetime.fromisoformat(text)
        except ValueError:
            pass
        if len(text) > 64 or not _HAS_YEAR.search(text):
            raise InputError(f"{quoted(text)} is not a date")
        return self._by_its_hour(_with_colons(text)) or self._spelled_out(text)

    def _by_its_hour(self, text: str) -> datetime | None:
        """dateutil is slow, so it reads one time of each hour, and the rest follow from that."""
        if not (clock := _PAST_THE_HOUR.search(text)):
            return None
        minute, second, mark, fraction = clock.groups("")
        sample = ":59" + (":58" if second else "") + (f"{mark}5" if mark else "")
        hour = self._hours(text[: clock.start()] + sample + text[clock.end() :])
        expected = 59, 58 if second else 0, 500_000 if mark else 0
        if not hour or (hour.minute, hour.second, hour.microsecond) != expected:
            return None
        micros = int(fraction.ljust(6, "0")[:6])
        return hour.replace(minute=int(minute), second=int(second or 0), microsecond=micros)

    def _sample_time(self, text: str) -> datetime | None:
        try:
            return self._spelled_out(text)
        except InputError:  # the message should show the text as it was written
            return None

    def _spelled_out(self, text: str) -> datetime:
        from dateutil import parser

        spelled, days = _DAY_AND_MONTH.subn(self._year_first, _with_colons(text))
        if days > 1:
            raise InputError(f"{quoted(text)} is not a date")
        # dateutil reads GMT+2 as POSIX does, two hours behind; no log means that.
        spelled = re.sub(r"(GMT|UTC)(?=[+-]\d)", " ", spelled)
        spelled = re.sub(r"(?<=/\d{4}):(?=\d\d:)", " ", spelled)  # as web servers write
        spelled = re.sub(r"(?<= [+-]\d{4}) [A-Z]{3,4}$", "", spelled)  # as Go does
        spelled = re.sub(r"\( ([+-]\d+)\)$|\(.*\)$", r" \1", spelled)
        spelled = _EAST_ASIAN_DAY.sub(r"\1-\2-\3", spelled).replace("_", " ")
        spelled = _MONTH.sub(lambda month: month.lastgroup or "", spelled)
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
            return round(_ZONE_HOURS[name] * 3600)
        if name in _USUAL_ZONES and self._zone is UTC:
            hours, meaning = _USUAL_ZONES[name]
            if name not in self._zones_assumed:
                self._zones_assumed.add(name)
                log.warning(
                    "%s: %s is taken as %s time; --timezone overrides that",
                    printable(self._name),
                    name,
                    meaning,
                )
            return round(hours * 3600)
        if name and self._zone is UTC:
            raise AmbiguityError(
                f"{self._name}: the time zone {quoted(name)} is not known; "
                "give one such as --timezone Europe/London"
            )
        return self._zone


@lru_cache(maxsize=16_384)
def _offset_throughout(hour: float, zone: tzinfo) -> float:
    start = datetime(1970, 1, 1, tzinfo=zone) + timedelta(hours=hour)
    ends = start, start + timedelta(seconds=3599)
    offset, *others = {end.replace(fold=fold).utcoffset() for end in ends for fold in (0, 1)}
    return math.nan if others or offset is None else offset.total_seconds()


def _with_colons(text: str) -> str:
    return _DOTTED_CLOCK.sub(lambda clock: " " + ":".join(filter(None, clock.groups())), text)


def _evidence(text: str) -> Iterator[str]:
    for match in _DAY_AND_MONTH.finditer(text):
        first, second = int(match[1]), int(match[3])
        if 1 <= min(first, second) <= 12 < max(first, second) <= 31 and not _is_clock(match):
            yield "dmy" if first > 12 else "mdy"


def _is_clock(day: re.Match[str]) -> bool:
    clock = _DOTTED_CLOCK.search(day.string, max(day.start() - 6, 0), day.end())
    return clock is not None and clock.span(3)[1] == day.end()
