"""Numbers as spreadsheets write them."""

import re
import unicodedata
from collections.abc import Iterable

from pipeline.errors import AmbiguityError, InputError
from pipeline.records.names import quoted

_SPACES = dict.fromkeys(map(ord, " \u00a0\u202f\u2009'\u2019")) | {0x2212: "-"}
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 may be a thousand, or about one
# No count of thousands starts with 0, so 0,007 is a fraction.
_NUMBER = {
    mark: re.compile(
        rf"[-+]?([1-9]\d{{0,2}}(\{group}\d{{3}})+|\d+|(?=\{mark}\d))(\{mark}\d*)?([eE][-+]?\d+)?"
    )
    for mark, group in (".,", ",.")
}


class NumberReader:
    """Reads one table's numbers. The decimal mark is settled once, from the cells that show it."""

    def __init__(self, name: str, cells: Iterable[str], delimiter: str, mark: str | None) -> None:
        self._name, self._delimiter = name, delimiter
        cells = list(cells)
        self.mark = mark or next(filter(None, map(_shown_mark, cells)), None)
        self._has_whole = any(cell.strip().isdigit() for cell in cells)

    def number(self, cell: str) -> float:
        text = unicodedata.normalize("NFKC", cell).translate(_SPACES)
        mark = self.mark or _shown_mark(text) or self._likely_mark(text)
        if not _NUMBER[mark].fullmatch(text):
            raise InputError(f"{quoted(cell)} is not a number")
        return float(text.replace("." if mark == "," else ",", "").replace(",", "."))

    def _likely_mark(self, text: str) -> str:
        # Semicolons are chosen because the comma is taken; 1.234 beside 987 is then in doubt.
        european = self._delimiter == ";"
        if not _EITHER.fullmatch(text) or ("." in text and not (european and self._has_whole)):
            return "."
        if "," in text and european:
            return ","
        raise AmbiguityError(
            f"{self._name}: the mark in {quoted(text)} could be for decimals or thousands; "
            "give --decimal , or --decimal ."
        )


def _shown_mark(cell: str) -> str | None:
    text = cell.translate(_SPACES).rstrip("mnsuµμ")
    if _EITHER.fullmatch(text) or not {".", ","} & set(text):
        return None
    return next((mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(text)), None)
