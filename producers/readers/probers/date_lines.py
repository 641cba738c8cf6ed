"""The dates that scripts put between a prober's runs, in banners, or in front of each line."""

import logging
import math
import re
from collections.abc import Iterator
from functools import lru_cache

from pipeline.errors import AmbiguityError, InputError
from pipeline.records.names import printable, quoted
from producers.readers.dates import FILE_NAME_TIME, DateReader
from producers.readers.io.source import Source

log = logging.getLogger(__name__)

_LONGEST_LINE = 4000  # of a prober's output; patterns never see more
_DAY_SECONDS = 86_400

_WORD = r"[^\W\d_]{2,12}\.?"
_YEAR = r"(?:19|20)\d\d\b"
_CLOCK = r"\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[AaPp][Mm]\b)?"
_ZONE = (
    r"(?:Z| ?\(?(?:GMT|UTC)?[+-]\d\d(?::?\d\d)?\b\)?| (?:GMT|UTC)[+-]\d\b"
    rf"| (?:(?!HOST|TEST)[A-Z]{{2,4}}T|UTC|MSK|WIB)\b| [A-Z]{{3,4}}(?= {_YEAR}))?"
)
_DAY = (
    r"(?:\d{4}[./-]\d\d?[./-]\d\d?|\d\d?[./-]\d\d?[./-](?:\d{4}|\d\d)|20\d{6}"
    r"|\d{4}[年년] ?\d\d?[月월] ?\d\d?[日일](?: \w{3})?"
    rf"|\d\d?\.?[ /-]{_WORD}[ /-]{_YEAR}|{_WORD} +\d\d?,? {_YEAR})"
)
_MOMENT = (
    rf"(?:{FILE_NAME_TIME}{_ZONE}|{_DAY}(?:[T_@:-]|,? +(?:- |at )?){_CLOCK}{_ZONE}|{_CLOCK} +{_DAY}"
    rf"|(?:{_WORD} +\d\d?|\d\d?\.? {_WORD}) {_CLOCK}{_ZONE}(?: {_YEAR})?)"
)
_EPOCH = r"\d{10}(?:\.\d+|\d{3})?"
_PREFIX = re.compile(
    rf"[\[(]?(?:(?P<epoch>{_EPOCH})|(?:{_WORD},? +)??(?P<moment>{_MOMENT})|(?P<clock>{_CLOCK})"
    rf"|(?:{_WORD},? +)??(?P<day>{_DAY})$)"
    r"(?:[\])]:?|[:,;|]?(?=\s|$)|[,;|]|:(?=[A-Z]))\s*(?:[-:|>]+\s+)?"
)
_IN_BANNER = re.compile(rf"(?<![\w.:/])(?:{_MOMENT})(?!\d)")
_DECORATION = re.compile(
    r"^[\s#=*\[-]*((start(ed)?|date|time(stamp)?|run)( at)?:?\s+)?|[\s#=*\]-]*$", re.I
)
_MAY_BE_DATED = re.compile(r"\d(?::\d\d|\d{9}|[/-]\d\d?[/-]\d|\.\d\d?\.\d{4})")
_ALL_ZEROS = bytes.maketrans(b"123456789", b"000000000")
_ONLY_A_DATE = re.compile(rf".*(?<![\w:]){_CLOCK}(?![\w:]).*|{_EPOCH}|{_DAY}")


@lru_cache(maxsize=1)
def undated(head: str) -> str:
    """A log's first lines as its reader will see them, for detection."""
    lines = (_plain(line).strip() for line in head.split("\n"))
    return "\n".join(line[m.end() :] if (m := _PREFIX.match(line)) else line for line in lines)


def _plain(line: str) -> str:
    line = line[:_LONGEST_LINE]
    return line if line.isascii() else line.replace("\xa0", " ").replace("\u202f", " ")


def _may_be_dated(line: str) -> bool:
    """A quick test, made once for all lines that differ only in their digits."""
    return _shape_may_be_dated(line.encode().translate(_ALL_ZEROS))


@lru_cache(maxsize=4096)
def _shape_may_be_dated(shape: bytes) -> bool:
    # With no time of day or dashes, a date can only be near the start.
    line = shape.decode()
    end = len(line) if ":" in line or "-" in line else 32
    return _MAY_BE_DATED.search(line, 0, end) is not None


class DateLines:
    """A date holds for its own line and those after it, until the next date."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._dates = DateReader(source.name, source.options, source.head)
        self.ts = math.nan
        self._day: str | None = None  # from a line with no time of day, as `date /t` prints
        self._warned = False

    def __iter__(self) -> Iterator[tuple[int, str | None]]:
        """The source's lines, less their dates; None when idle."""
        for number, line in self._source.lines():
            if line is None:
                yield number, None
            elif not _may_be_dated(line := _plain(line)) or (line := self._rest(line)):
                yield number, line

    def take(self, line: str) -> bool:
        """Whether the line is there to give a date."""
        before, line = self.ts, _plain(line)
        return not self._rest(line) or self.ts is not before

    def _rest(self, line: str) -> str:
        if prefix := _PREFIX.match(line):
            if prefix["clock"]:
                self._set_time_of_day(prefix["clock"])
            else:
                self._day = prefix["day"]
                self._set(prefix["epoch"] or prefix["moment"] or prefix["day"])
            return line[prefix.end() :]
        if banner := _IN_BANNER.search(line):
            self._day = None
            self._set(banner[0])
        elif len(line) < 120 and _ONLY_A_DATE.fullmatch(text := _DECORATION.sub("", line)):
            if not math.isnan(ts := self._seconds(text)):
                self.ts = ts
                return ""
            self._warn(f"{quoted(text)} is not a whole date, so its time is not used")
        return line

    def _set(self, text: str) -> None:
        self.ts = self._seconds(text)
        if math.isnan(self.ts):
            self._warn(f"{quoted(text)} is not a whole date, so what follows it has no time")

    def _set_time_of_day(self, clock: str) -> None:
        if not self._day:
            self._warn(f"times of day such as {quoted(clock)} have no date, and are not used")
            return
        before = self.ts
        self._set(f"{self._day} {clock}")
        while self.ts < before - _DAY_SECONDS / 2:  # past midnight
            self.ts += _DAY_SECONDS

    def _seconds(self, text: str) -> float:
        try:
            return self._dates.seconds(text)
        except AmbiguityError:
            raise
        except InputError:
            return math.nan

    def _warn(self, remark: str) -> None:
        if not self._warned:
            self._warned = True
            log.warning("%s: %s", printable(self._source.name), remark)
