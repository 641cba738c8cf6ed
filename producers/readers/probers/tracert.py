"""Windows tracert. Its hop lines have the same shape in every language."""

import re
from collections.abc import Iterator

from producers.readers.io.source import Source
from producers.readers.probers.date_lines import undated
from producers.readers.probers.hop_lines import read_traceroutes
from producers.readers.probers.shapes import ADDRESS, MILLISECONDS, milliseconds
from producers.readers.results import Item, Reply

# In any language, the one line with an address that is no hop's.
_HEADER = re.compile(
    rf"(?:^(?!\d{{1,3}}\s)(?=\S)(?!.*[=>])|Tracing route to ).*?(?P<address>{ADDRESS})"
    r"(?:\D+(?P<hops>\d{1,3})\b)?"
)
_TIME = rf"(?:\*|(<?\d{{1,7}}) ?{MILLISECONDS})\s+"
_REPLIES = re.compile(rf"{_TIME * 3}(\S+)(?: \[(\S+)\])?")
_HOP = re.compile(rf"^\d{{1,2}} {{2,}}(<?\d+ {MILLISECONDS} +){{3}}\S", re.MULTILINE)


def detect(head: str) -> bool:
    return "Tracing route to " in head or _HOP.search(undated(head)) is not None


def read(source: Source) -> Iterator[Item]:
    return read_traceroutes(source, _HEADER, _replies)


def _replies(text: str) -> list[Reply | None]:
    match = _REPLIES.match(text)
    if not match:  # a sentence says that there is no way on
        return [None] * 3 if text.endswith((".", "。")) else []
    *times, name, address = match.groups()
    return [
        Reply(address or name, milliseconds(time), address and name) if time else None
        for time in times
    ]
