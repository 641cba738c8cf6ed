"""The links and paths that have a history, each with a number that outlasts its name."""

from collections.abc import Iterable, Mapping
from typing import Literal, NamedTuple

from pipeline.history.intervals import DAY

Kind = Literal["link", "path"]
MOST: dict[Kind, int] = {"link": 20_000, "path": 5_000}
_FORGOTTEN_AFTER = 380 * DAY  # by then its last interval is gone


class Series(NamedTuple):
    kind: Kind
    name: str
    heard: int  # the minute; it is renewed once a day


Changes = dict[int, Series | None]


class SeriesBook:
    def __init__(self, saved: Mapping[int, Series]) -> None:
        self.series: dict[int, Series] = {}
        self.numbers: dict[Kind, dict[str, int]] = {"link": {}, "path": {}}
        self._changes: Changes = {}
        self._last = 0
        self.adopt(saved)

    def number(self, kind: Kind, name: str, minute: int) -> int:
        """A new name gets one, unless the book is full. Then it is 0."""
        if name not in self.numbers[kind] and not self.is_full(kind):
            self._change(self._last + 1, Series(kind, name, minute))
        return self.numbers[kind].get(name, 0)

    def is_full(self, kind: Kind) -> bool:
        return len(self.numbers[kind]) >= MOST[kind]

    def note_heard(self, numbers: Iterable[int], minute: int) -> None:
        for number in numbers:
            if (series := self.series.get(number)) and minute - series.heard > DAY:
                self._change(number, series._replace(heard=minute))

    def forget_old(self, minute: int) -> None:
        for number, series in list(self.series.items()):
            if minute - series.heard > _FORGOTTEN_AFTER:
                self._change(number, None)

    def rename_links(self, names: Mapping[str, str]) -> None:
        """A group's name is made of its links'. A name that has a history keeps its own."""
        known = self.numbers["link"]
        wanted = {
            old: new
            for old in known
            if (new := names.get(old) or " + ".join(names.get(n, n) for n in old.split(" + ")))
            != old
        }
        moves = {new: old for old, new in wanted.items() if new not in known or new in wanted}
        while stuck := [new for new in moves.keys() & known.keys() if new not in moves.values()]:
            del moves[stuck[0]]
        changes = {known[o]: self.series[known[o]]._replace(name=new) for new, o in moves.items()}
        self._changes |= changes
        self.adopt(changes)

    def take_changes(self) -> Changes:
        changes, self._changes = self._changes, {}
        return changes

    def adopt(self, changes: Mapping[int, Series | None]) -> None:
        for number in changes:
            if old := self.series.pop(number, None):
                del self.numbers[old.kind][old.name]
        for number, series in changes.items():
            self._last = max(self._last, number)
            if series:
                self.series[number], self.numbers[series.kind][series.name] = series, number

    def _change(self, number: int, series: Series | None) -> None:
        self._changes[number] = series
        self.adopt({number: series})
