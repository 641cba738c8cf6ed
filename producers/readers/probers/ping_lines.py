"""The grammar of ping's lines. It goes by their shape, so the language does not matter."""

import re
from typing import NamedTuple

from producers.readers.probers.shapes import ADDRESS, MILLISECONDS, NUMBER, milliseconds

_ADDRESS = re.compile(ADDRESS)
_UNIX_HEADER = re.compile(
    r"PING6?\(.*--> (?P<six>\S+)|PING (?P<name>\S+?) ?\((?:\S+ \()?(?P<address>[^\s()]+)\)"
    r"|Pinging (?P<host>[^\s\[]+) with"
)
_NAMED = re.compile(rf"([\w.-]+) \[({ADDRESS})\]")
_SIZE_THEN_COLON = re.compile(r"[^=%]*(?<![\d.:])\d{1,5}(?![\d.:])[^=%\d]+:")
_TIME = re.compile(rf"(?:=|(?=<))(<?{NUMBER}) ?{MILLISECONDS}")
_SENDER = re.compile(rf"\(({ADDRESS})\)|({ADDRESS})|from ([^\s(),]+)[:,] ")
_SEQUENCE = re.compile(r"(?:seq|req)[= ](\d{1,5})")
_TOTALS = re.compile(
    r"(\d{1,7}) packets transmitted, (\d{1,7}) |^(\d{1,7}) [^\d,]+, (\d{1,7}) \D.*%"
    r"|= (\d{1,7})[,\uff0c\x80-\xff][^=]*= (\d{1,7})[,\uff0c\x80-\xff][^=]*= \d+(?: ?\(|,?$)"
)
_AVERAGE = re.compile(
    rf"= {NUMBER}/({NUMBER})/{NUMBER}|(?:= \d+ ?[^\s\d,][^=]+){{2}}= (\d+) ?[^\s\d(,]+$"
)
_FULL_STOP = r"(?:\.|[^\x00-\x7f]B?)"  # taken for Western text, Shift JIS's ends in B
_SENTENCE = re.compile(rf"(?:[^=]*{ADDRESS}|[A-Za-z]|[^\x00-\x7f])[^\d=]+{_FULL_STOP}")
_ENGLISH_FAILURE = re.compile(
    r"(?:Request|Reply|General|Destination|PING: transmit)"
    r".*(?:timed out|unreachable|expired|failure)",
    re.I,
)
_ENGLISH_ERROR = re.compile(
    r"Reply from |(?:PING: )?transmit failed|No resources|Hardware error|Packet needs to be"
    r"|Negotiating IP|TTL expired|Bad (?:option|route|request)|Source quench",
    re.I,
)


class Header(NamedTuple):
    name: str
    address: str
    windows: bool


def header(line: str) -> Header | None:
    if found := _UNIX_HEADER.search(line):
        address = found["six"] or found["address"] or found["host"]
        return Header(found["name"] or address, address, bool(found["host"]))
    if line.endswith(":") and (first := _ADDRESS.search(line)):
        named = _NAMED.search(line)
        if _SIZE_THEN_COLON.fullmatch(_ADDRESS.sub("", line[first.start() :])):
            return Header(named[1], named[2], True) if named else Header(first[0], first[0], True)
    return None


def reply(line: str) -> tuple[str, float] | None:
    """Who answered, and in how many milliseconds."""
    if (time := _TIME.search(line)) and (sender := _SENDER.search(line, 0, time.start())):
        return sender[1] or sender[2] or sender[3], milliseconds(time[1])
    return None


def sequence(line: str) -> int | None:
    return int(found[1]) if (found := _SEQUENCE.search(line)) else None


def totals(line: str) -> tuple[int, int] | None:
    """A summary's probes sent and answered."""
    if not (found := _TOTALS.search(line)):
        return None
    sent, received = map(int, filter(None, found.groups()))
    return sent, received


def average(line: str) -> float | None:
    return milliseconds(found[1] or found[2]) if (found := _AVERAGE.search(line)) else None


def is_english(header_or_reply: str) -> bool:
    return header_or_reply.startswith(("Pinging ", "Reply from "))


def is_windows_failure(line: str, in_windows_run: bool, english: bool) -> bool:
    """Windows prints one line a probe: figures for a reply, and a sentence for anything else.

    Its English sentences are known, so in an English log any other is a script's own remark.
    """
    if _ENGLISH_FAILURE.match(line):
        return True
    sentence = in_windows_run and _SENTENCE.fullmatch(line)
    return bool(sentence and (not english or _ENGLISH_ERROR.match(line)))
