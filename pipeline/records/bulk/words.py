"""Text that recurs, such as a route or "timeout", is given its meaning once and then looked up."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from pipeline.arrays import Floats, Ints, Records
from pipeline.jit import inlined, kernel
from pipeline.records.bulk.decimals import Bytes, byte_at

DECLINED = math.inf  # as a meaning

_NEWLINE = ord("\n")
_SLOT = np.dtype([("hash", np.int64), ("start", np.int64), ("size", np.int32), ("rank", np.int32)])
_SLOTS_A_WORD = 3
_BYTES_A_WORD = 100  # besides its text
_PASSING_BYTES = 8 * 2**20


class Words:
    """A word is the text of one or more cells of a line. `meaning` may raise ValueError.

    Words are forgotten when there are many, unless they are `lasting` and have a meaning.
    """

    def __init__(self, meaning: Callable[..., float], lasting: bool = False) -> None:
        self._meaning, self._lasting = meaning, lasting
        self.forget()

    def forget(self) -> None:
        self._slots, self._spelling = np.zeros(1024, _SLOT), np.empty(0, np.uint8)
        self._meanings = np.array([DECLINED])  # by rank; that of an empty slot is 0
        self._used = self._passing_bytes = 0

    def meanings(self, text: Bytes, spans: Ints, fields: Sequence[int], lines: Ints) -> Floats:
        """`spans[field, line]` is where a cell starts and ends in the text."""
        if self._passing_bytes > _PASSING_BYTES:
            self.forget()
        self._make_room(len(text) * len(fields))  # the kernel does not check
        cells = text, spans, np.array(fields, np.int64), lines
        ranks, done = np.empty(len(lines), np.int32), 0
        while done < len(lines):
            known = len(self._meanings)
            if _SLOTS_A_WORD * known >= len(self._slots):
                filled = self._slots[self._slots["rank"] > 0]
                self._slots = np.zeros(2 * len(self._slots), _SLOT)
                _place(filled, self._slots)
            done, count, used = _rank(
                *cells, ranks, done, self._slots, known, self._spelling, self._used
            )
            if count > known:
                self._learn(count - known, len(fields), used)
        return self._meanings.take(ranks)

    def _make_room(self, size: int) -> None:
        if self._used + size > len(self._spelling):
            before, self._spelling = self._spelling, np.empty(2 * (self._used + size), np.uint8)
            self._spelling[: self._used] = before[: self._used]

    def _learn(self, count: int, width: int, used: int) -> None:
        spelled, self._used = self._spelling[self._used : used].tobytes(), used
        cells = spelled.decode(errors="surrogateescape").split("\n")
        meanings = []
        for word in (cells[n * width : (n + 1) * width] for n in range(count)):
            try:
                meaning = self._meaning(*word)
            except ValueError:
                meaning = DECLINED
            if meaning == DECLINED or not self._lasting:
                self._passing_bytes += _BYTES_A_WORD + sum(map(len, word))
            meanings.append(meaning)
        self._meanings = np.append(self._meanings, meanings)


@kernel
def _place(entries: Records, slots: Records) -> None:
    for entry in range(len(entries)):
        slot = entries[entry].hash & (len(slots) - 1)
        while slots[slot].rank:
            slot = (slot + 1) & (len(slots) - 1)
        slots[slot] = entries[entry]


@kernel
def _rank(
    text: Bytes,
    spans: Ints,
    fields: Ints,
    lines: Ints,
    ranks: Ints,
    done: int,
    slots: Records,
    count: int,
    spelling: Bytes,
    used: int,
) -> tuple[int, int, int]:
    """Numbers words by their first use, until the table is full. Gives `done`, `count`, `used`."""
    while done < len(lines) and _SLOTS_A_WORD * count < len(slots):
        # The word is spelled out after the known ones, and stays there if it is new.
        line, end, hashed = lines[done], used, 0
        for index in range(len(fields)):
            for at in range(spans[fields[index], line, 0], spans[fields[index], line, 1]):
                byte = byte_at(text, at)
                spelling[np.uint64(end)] = byte
                end, hashed = end + 1, 1_000_003 * hashed + byte
            spelling[np.uint64(end)] = _NEWLINE
            end, hashed = end + 1, 1_000_003 * hashed
        hashed ^= hashed >> 23
        slot, size = hashed & (len(slots) - 1), end - used
        while slots[slot].rank and not (
            slots[slot].hash == hashed
            and slots[slot].size == size
            and _same(spelling, used, slots[slot].start, size)
        ):
            slot = (slot + 1) & (len(slots) - 1)
        entry = slots[slot]
        if not entry.rank:
            entry.hash, entry.start, entry.size, entry.rank = hashed, used, size, count
            count, used = count + 1, end
        ranks[done] = entry.rank
        done += 1
    return done, count, used


@inlined
def _same(text: Bytes, at: int, other: int, size: int) -> bool:
    differences = 0
    for offset in range(size):
        differences |= byte_at(text, at + offset) ^ byte_at(text, other + offset)
    return not differences
