"""A script's own sentences, such as "a.example is up: 20 ms". Read only with --format text."""

import re
from collections.abc import Iterator

from producers.readers.io.source import Source
from producers.readers.probers import ping_lines
from producers.readers.probers.date_lines import DateLines, undated
from producers.readers.probers.shapes import ADDRESS, NUMBER, milliseconds
from producers.readers.results import Item, Ping, Skip
from producers.readers.tables.headings import delay_subject
from producers.readers.tables.outcomes import tells_of_failure

# One time in ms, or ping's minimum, average, maximum and deviation.
_DELAY = re.compile(
    rf"(?<![\w./])(?:\d+\.\d+/(?P<mean>\d+\.\d+)/\d+\.\d+(?:/\d+\.\d+)?(?: ?ms\b)?"
    rf"|(?P<one><?{NUMBER}) ?ms\b)"
)
_HOST = re.compile(rf"{ADDRESS}|(?<![\w.-])(?:[A-Za-z\d-]+\.)+[a-z]{{2,}}\b(?![./]\w)")
_WORD = re.compile(r"[^\W\d_][\w-]*")
_DOWN = re.compile(r"(?i)\b(down|offline|lost|dead)\b")
_SMALL_WORDS = re.compile(
    r"(?i)is|was|up|ok|alive|online|reachable|from|for|of|took|host|server|info|success\w*"
    r"|round-trip|min|max|stddev|mdev"
)
_MOST_TARGETS = 10_000


def detect(head: str) -> bool:
    return False  # any text may mention a time in ms


def has_delays(head: str) -> bool:
    return any(len(_delays(line)) == 1 for line in undated(head).split("\n"))


def read(source: Source) -> Iterator[Item]:
    dates, targets = DateLines(source), set[str]()
    heading = ""  # a host on a line of its own names the lines after it
    counts = 1, 1  # of ping's summary, whose next line has the average
    for number, line in dates:
        if line is None:
            continue
        if _HOST.fullmatch(line.strip("-=#: ")):
            heading = line.strip("-=#: ")
            continue
        delays, host = _delays(line), _HOST.search(line)
        named = host[0] if host else heading
        if not delays and (totals := ping_lines.totals(line)):
            counts = totals if totals[1] else (1, 1)
            if not totals[1]:
                yield Ping.summary(number, dates.ts, named or source.stem, None, *totals)
        elif _has_failed(line) and not (delays and re.search(r"\d ?%", line)):
            known = targets.intersection(_WORD.findall(line)) or targets or {source.stem}
            if named or len(known) == 1:
                yield Ping(number, dates.ts, None, named or min(known), [None])
            else:
                yield Skip(number, "the line tells of a failure, but not of which target")
        elif len(delays) > 1:
            yield Skip(number, "the line has several times")
        elif delays:
            target = named or _subject(line) or source.stem
            if len(targets) < _MOST_TARGETS:
                targets.add(target)
            yield Ping.summary(number, dates.ts, target, delays[0], *counts)
            counts = 1, 1


def _delays(line: str) -> list[float]:
    """Those that the word before them does not call something else, such as jitter."""
    found = []
    for match in _DELAY.finditer(line):
        label = _WORD.findall(_HOST.sub("", line[: match.start()]))[-1:]
        if match["mean"] or delay_subject(" ".join(["rtt", *label, "ms"])) is not None:
            found.append(milliseconds(match["mean"] or match["one"]))
    return found


def _has_failed(line: str) -> bool:
    words = _HOST.sub("", line)
    return tells_of_failure(words) or _DOWN.search(words) is not None


def _subject(line: str) -> str:
    """The words that could be a name: "Gateway" of "Gateway latency: 2 ms"."""
    words = _WORD.findall(_DELAY.sub(" ", line))
    return " ".join(
        word for word in words if not _SMALL_WORDS.fullmatch(word) and delay_subject(f"{word} ms")
    )
