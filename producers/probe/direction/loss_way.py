"""Which way lost a probe, from the numbers on a reflector's replies."""

from typing import Literal

Way = Literal["out", "back", "both"]

_REMEMBERED = 512  # packets
_FIRST_PROOF, _PROOF = 3, 8  # replies numbered as they should be, at first and after a surprise


class ReplyCount:
    """One session. Between two replies, the numbers rise by the requests that arrived."""

    def __init__(self) -> None:
        self._unanswered: dict[int, None] = {}  # sent since the last that was answered, in order
        self._passed_over: dict[int, Way | None] = {}
        self._number: int | None = None
        self._unproven = _FIRST_PROOF

    def waits_for(self, sequence: int, among: int) -> bool:
        """Whether it is one of at least so many that were sent since the last one answered."""
        return sequence in self._unanswered and len(self._unanswered) >= among

    def sent(self, sequence: int) -> None:
        self._passed_over.pop(sequence, None)  # sequence numbers come round again
        self._unanswered[sequence] = None
        if len(self._unanswered) > _REMEMBERED:
            del self._unanswered[next(iter(self._unanswered))]
            self._number = None

    def turned_back(self, sequence: int) -> None:
        """It is known not to have reached the reflector."""
        self._unanswered.pop(sequence, None)

    def replied(self, sequence: int, number: int) -> bool:
        """Returns whether the reply is to a packet that this session waited for."""
        if sequence in self._passed_over:  # out of order
            self._distrust()
        if sequence not in self._unanswered:
            return False
        missing = []
        while (earliest := next(iter(self._unanswered))) != sequence:
            missing.append(earliest)
            del self._unanswered[earliest]
        del self._unanswered[sequence]
        self._passed_over.update(dict.fromkeys(missing, self._way_of(len(missing), number)))
        while len(self._passed_over) > _REMEMBERED:
            del self._passed_over[next(iter(self._passed_over))]
        self._number = None if number == sequence else number  # a copy counts nothing
        return True

    def way(self, sequence: int) -> Way | None:
        return self._passed_over.get(sequence)

    def _way_of(self, missing: int, number: int) -> Way | None:
        if self._number is None:
            return None
        arrived = (number - self._number - 1) % 2**32
        if arrived > missing:  # it has restarted, or counts others' packets too
            self._distrust()
        elif self._unproven:
            self._unproven -= 1
        elif arrived in (0, missing):
            return "back" if arrived else "out"
        return None

    def _distrust(self) -> None:
        self._unproven = _PROOF
        self._passed_over.clear()
