"""Accounts for every result in a log: applied, lost, or skipped with a cause."""

import re
from collections import Counter

from pipeline.errors import InputError
from pipeline.records.names import printable

_NAMED = 5
_KINDS = 50
_PARTICULARS = re.compile(r"'[^']*'?|\"[^\"]*\"?|[-+]?\b\d[\d.,e+]*")
_LIST = re.compile(r"…(, …)+")
_LINE_BITS = 40


def origin_of(file: int, line: int) -> int:
    """One number for a place in one of several files."""
    return file << _LINE_BITS | line


class Tally:
    def __init__(self, names: list[str]) -> None:
        self._names = names
        self.usable = self.lost = self.skipped = 0
        self.examples: list[str] = []
        self.causes: Counter[str] = Counter()
        self.rows: Counter[int] = Counter()  # by file, whatever became of them
        self._skipped_rows: Counter[int] = Counter()

    def skip(self, origin: int, cause: str) -> None:
        self.skipped += 1
        self._skipped_rows[origin >> _LINE_BITS] += 1
        general = _PARTICULARS.sub("…", cause.partition("; did you mean")[0])
        kind = _LIST.sub("…", general).removesuffix(": …")
        self.causes[kind if kind in self.causes or len(self.causes) < _KINDS else "other"] += 1
        if len(self.examples) < _NAMED:
            self.examples.append(printable(f"{self.place(origin)}: {cause}"))

    def place(self, origin: int) -> str:
        file, line = divmod(origin, 1 << _LINE_BITS)
        return f"{self._names[file]}, line {line}"

    def add(self, other: "Tally") -> None:
        self.usable, self.lost = self.usable + other.usable, self.lost + other.lost
        self.skipped += other.skipped
        self.examples = (self.examples + other.examples)[:_NAMED]
        self.causes += other.causes
        self._skipped_rows += other._skipped_rows

    def require_most_read(self) -> None:
        """What is left of a file that was mostly skipped does not stand for it."""
        for file, rows in self.rows.items():
            if 0 < rows < 2 * (skipped := self._skipped_rows[file]):
                raise InputError(
                    f"most of {self._names[file]} was skipped ({skipped:,} of {rows:,} results), "
                    "so the figures do not stand for it"
                )

    def summary(self, verb: str, lost: str = "lost") -> list[str]:
        total = self.usable + self.lost + self.skipped
        lines = [f"skipped {example}" for example in self.examples]
        lines.append(
            f"{total:,} result{'s' * (total != 1)}: {self.usable:,} {verb}, {self.lost:,} {lost}, "
            f"{self.skipped:,} skipped"
        )
        if self.skipped > len(self.examples):
            lines += [
                f"  {n:,} skipped: {printable(kind)}" for kind, n in self.causes.most_common()
            ]
        return lines
