"""The dates that scripts print between a prober's runs."""

import math
import re

from pipeline.errors import AmbiguityError, InputError
from producers.readers.dates import DateReader
from producers.readers.io.source import Source

LONGEST_LINE = 4000  # of a prober's output; patterns never see more

_DECORATION = re.compile(
    r"^[\s#=*\[-]*((start(ed)?|date|time(stamp)?|run)( at)?:?\s+)?|[\s#=*\]-]*$", re.I
)
_DATE_LIKE = re.compile(r"\d:\d\d|^\d{10}(\.\d+)?$|^\d{4}-\d\d-\d\d$")


class DateLines:
    """A line that holds only a date, as `date` prints, dates the runs after it."""

    def __init__(self, source: Source) -> None:
        self._dates = DateReader(source.name, source.options, source.head)
        self.ts = math.nan

    def take(self, line: str) -> bool:
        text = _DECORATION.sub("", line) if len(line) < 120 else ""
        if not _DATE_LIKE.search(text):
            return False
        try:
            self.ts = self._dates.seconds(text)
        except AmbiguityError:
            raise
        except InputError:
            return False
        return True
