"""Windows tracert. Its hop lines are the same in every language."""

import re
from collections.abc import Iterator

from producers.readers.io.source import Source
from producers.readers.probers.hop_lines import read_traceroutes
from producers.readers.results import Item, Reply

_HEADER = re.compile(
    r"Tracing route to (?P<name>\S+)( \[(?P<address>\S+)\])?( over a maximum of (?P<hops>\d{1,3}))?"
)
_TIME = r"(\*|<?\d{1,7} ?(?:ms|мс))\s+"
_REPLIES = re.compile(rf"{_TIME * 3}(\S+)(?: \[(\S+)\])?")
_HOP = re.compile(r"^ {0,4}\d{1,2} {2,}(<?\d+ (ms|мс) +){3}\S", re.MULTILINE)


def detect(head: str) -> bool:
    return bool(_HEADER.search(head) or _HOP.search(head))


def read(source: Source) -> Iterator[Item]:
    return read_traceroutes(source, _HEADER, _replies)


def _replies(text: str) -> list[Reply | None]:
    match = _REPLIES.match(text)
    if not match:
        return [None] if "reports:" in text else []  # a router says that it has no way on
    *times, name, address = match.groups()
    return [None if time == "*" else Reply(address or name, milliseconds(time)) for time in times]


def milliseconds(text: str) -> float:
    """Windows gives whole milliseconds, and "<1" is read as the middle of its range."""
    return 0.5 if text.startswith("<") else float(re.sub(r"[^\d.]", "", text))
