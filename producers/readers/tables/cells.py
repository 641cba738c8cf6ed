"""Lines of delimited text as rows of cells."""

import csv
from collections.abc import Iterator, Mapping, Sequence

from pipeline.records import limits
from producers.readers.io.blocks import LINES_IN_A_ROW

DELIMITERS = ",;\t|"
Row = Sequence[str] | Mapping[int, str]  # all of its cells, or some by their positions

csv.field_size_limit(max(csv.field_size_limit(), limits.RECORD_BYTES))


def numbered_rows(lines: list[str], first: int, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    index = 0
    while index < len(lines):
        span = _span(lines, index, delimiter) if lines[index].count('"') % 2 else 1
        if lines[index]:
            yield first + index, split_row("\n".join(lines[index : index + span]), delimiter)
        index += span


def split_row(line: str, delimiter: str) -> list[str]:
    if '"' in line:
        try:
            return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            pass
    return line.split(delimiter)


def _span(lines: list[str], index: int, delimiter: str) -> int:
    """How many lines a row with an open quote takes. A stray quote must not swallow rows."""
    for span, line in enumerate(lines[index + 1 : index + LINES_IN_A_ROW], 2):
        if line.count('"') % 2:
            try:
                text = "\n".join(lines[index : index + span])
                next(csv.reader([text], delimiter=delimiter, strict=True))
            except csv.Error:
                break
            return span
    return 1
