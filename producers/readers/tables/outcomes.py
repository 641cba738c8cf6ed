"""How many probes a row stands for, and how many of them were lost."""

import logging
import math
import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress

from pipeline.errors import InputError
from pipeline.records.measurements import check_probes
from pipeline.records.names import printable, quoted
from pipeline.records.numbers import NumberReader
from producers.readers.tables.cells import Row
from producers.readers.tables.columns import Columns
from producers.readers.tables.headings import words_of

log = logging.getLogger(__name__)

LOST = {"", "null", "none", "*", "timeout", "timed out", "lost"}
NO_DELAY = LOST | {"n/a", "#n/a", "na", "nan", "-", "--", "inf", "+inf", "infinity", "∞"}
_FAILURE = re.compile(
    r"time[d _-]*out|unreach|fail|error|expired|no[ _]?(reply|response|answer|route)|"
    r"not[ _]?(reach|connect)|disconnect|^(down|offline|lost|loss|dead|dropped|ko|nok)\b"
)
_SUCCESS = re.compile(r"succe|^(ok|up|online|alive|reachable|connected|reply|good|pass|2\d\d)")
_TRUTH = {"true": 1.0, "yes": 1.0, "1": 1.0, "false": 0.0, "no": 0.0, "0": 0.0}
_WINDOWS_FAILURE = re.compile(r"110[0-5]\d")
_MOST_ROUTES = 200_000


def means_lost(cell: str, is_delay: bool) -> bool:
    """Whether a measurement's cell says that the probe got no reply."""
    text = cell.lower()
    if not is_delay:
        return text in LOST
    return text in NO_DELAY or (text[0].isalpha() and tells_of_failure(text[:100]))


def tells_of_failure(text: str) -> bool:
    return _FAILURE.search(text.lower()) is not None


class Outcomes:
    """Reads the columns of status, loss and counts. `rows` are a look ahead."""

    def __init__(
        self, name: str, header: Sequence[str], columns: Columns, rows: Sequence[Sequence[str]]
    ) -> None:
        self._name, self._at = name, columns.at
        self._numbers = NumberReader(name, (), ";", None)
        self._status = words_of(header[self._at["status"]]) if "status" in self._at else set()
        self._has_warned = False
        self._owed: defaultdict[object, float] = defaultdict(float)
        shares = set()
        for row in rows:
            with suppress(InputError):
                shares.add(self.share(row) or 0.0)
        # A share does not say how many probes it is of: take the fewest that fit, from ten up.
        self._behind_a_share = next(
            (n for n in range(10, 100) if all(abs(round(s * n) / n - s) < 0.004 for s in shares)),
            100,
        )

    def counts(self, cells: Row, route: object, answered: bool) -> tuple[int, int]:
        """The probes that were answered, and those that were lost."""
        sent = self._number(cells, "sent") or self._number(cells, "probes")
        received, lost = self._number(cells, "received"), self._number(cells, "lost")
        if sent is None and received is not None and lost is not None:
            sent = received + lost
        share = self.share(cells)
        if sent is None:
            by_share = self._at.keys() & {"loss", "loss_ratio"}
            sent = float(self._behind_a_share if by_share else max(lost or 0, 1))
        probes = check_probes(int(sent) if sent.is_integer() else sent)
        if lost is None and received is not None and self._at.keys() & {"sent", "probes"}:
            lost = max(probes - received, 0)
        if lost is None and share:
            lost = self._whole(share * probes, route)
        failed = self._has_failed(cells)
        if not answered or (failed and not lost):
            return 0, probes
        if not 0 <= (lost or 0) <= probes:
            raise InputError(f"the row has {lost:g} lost of {probes} probes")
        return probes - round(lost or 0), round(lost or 0)

    def all_failed(self, cells: Row) -> bool:
        """Whether the row says so itself, apart from its delay."""
        return self.counts(cells, None, answered=True)[0] == 0

    def _whole(self, lost: float, route: object) -> int:
        """What rounding leaves is carried to the route's next row, so small losses add up."""
        if len(self._owed) > _MOST_ROUTES:
            self._owed.clear()
        owed = self._owed[route] + lost
        whole = math.ceil(owed - 0.5)
        self._owed[route] = owed - whole
        return whole

    def share(self, cells: Row) -> float | None:
        for role, whole in (("loss", 100), ("loss_ratio", 1)):
            if (number := self._number(cells, role)) is not None:
                if not 0 <= number <= whole:
                    raise InputError(f"the loss {number:g} is not from 0 to {whole}")
                return number / whole
        return None

    def _number(self, cells: Row, role: str) -> float | None:
        text = cells[self._at[role]].lower().strip("% ") if role in self._at else ""
        if text in NO_DELAY:
            return None
        return _TRUTH[text] if text in _TRUTH else self._numbers.number(text)

    def _has_failed(self, cells: Row) -> bool:
        text = cells[self._at["status"]].lower()[:100] if self._status else ""
        if "error" in self._status:
            return text not in NO_DELAY - {"timeout", "timed out", "lost"} | {
                "0", "false", "no", "ok", "success", "no error"
            }  # fmt: skip
        # A status of 0 is success to a shell, and failure to most people.
        is_code = text.isdigit() and self._status & {"status", "state", "result"}
        if text in _TRUTH and not is_code:
            return not _TRUTH[text]
        if _FAILURE.search(text) or _WINDOWS_FAILURE.fullmatch(text):
            return True
        if text and not _SUCCESS.search(text) and not self._has_warned:
            self._has_warned = True
            log.warning(
                "%s: the status %s is no known word, so the delay alone tells what was lost",
                printable(self._name),
                quoted(text),
            )
        return False
