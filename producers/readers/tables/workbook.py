"""Excel workbooks, with the same columns as a CSV."""

import io
import logging
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import reduce
from itertools import chain, islice

from python_calamine import CalamineError, CalamineWorkbook

from pipeline.errors import InputError
from pipeline.records.names import printable, quoted
from producers.readers.dates import DateReader
from producers.readers.io.source import Source
from producers.readers.results import Item
from producers.readers.tables import matrix
from producers.readers.tables.columns import TITLE_LINES, header_score
from producers.readers.tables.rows import RowReader, cell_text

log = logging.getLogger(__name__)

_ROWS_AT_ONCE = 20_000
_MOST_BYTES = 2**30  # unpacked; a sheet is held in memory
_MOST_EMPTY = 2_000_000  # cells, unless a twentieth of the sheet is filled
_CELL = re.compile(rb"""<(?:\w+:)?c [^>]*?\br=["']([A-Z]{1,3})(\d{1,9})["'][^>]*(?<!/)>""")
_STYLES = "xl/styles.xml"
_PERCENT_STYLE = re.compile(rb'<xf [^>]*numFmtId="(?:9|10)"|formatCode="[^"]*0 ?%')


def detect(head: str) -> bool:
    return False  # it is not text; its first bytes give it away before any is decoded


def read(source: Source) -> Iterator[Item]:
    with opened(source) as (book, shows_percent):
        yield from _first_table(source, book, shows_percent)


@contextmanager
def opened(source: Source) -> Iterator[tuple[CalamineWorkbook, bool]]:
    """The workbook, and whether any of its cells show a % sign."""
    whole = source.stream.whole()
    content = whole if isinstance(whole, bytes) else whole.read_bytes()
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(part.file_size for part in archive.infolist()) > _MOST_BYTES:
                raise InputError(f"{source.name} unpacks to over 1 GiB; save the sheet as CSV")
            styles = archive.read(_STYLES) if _STYLES in archive.namelist() else b""
            for part in archive.namelist():
                if part.endswith(".xml") and "sheets/" in part:
                    _check_extent(source, archive, part)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        yield book, _PERCENT_STYLE.search(styles) is not None
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError):
        raise InputError(
            f"{source.name} is a zip archive or a damaged workbook; "
            "unpack it, or save the sheet as CSV"
        ) from None


def _check_extent(source: Source, archive: zipfile.ZipFile, part: str) -> None:
    """Every cell up to the last row and column takes memory, and the stated size may be wrong."""
    letters: set[bytes] = {b"A"}
    filled, height, rest = 0, 0, b""
    with archive.open(part) as sheet:
        while chunk := sheet.read(2**20):
            text, end, rest = (rest + chunk).rpartition(b">")
            cells, rest = _CELL.findall(text + end), rest[-1000:]
            letters.update(column for column, _ in cells)
            height = max(height, max(map(int, {row for _, row in cells}), default=0))
            filled += len(cells)
    last = max(letters, key=lambda column: (len(column), column)).decode()
    width = reduce(lambda number, letter: 26 * number + ord(letter) - ord("A") + 1, last, 0)
    if width * height > max(_MOST_EMPTY, 20 * filled):
        raise InputError(
            f"{source.name}: a nearly empty sheet reaches to column {last} and row {height}; "
            "delete the stray cells there, or save the table's sheet as CSV"
        )


def warn_of_other_sheets(source: Source, book: CalamineWorkbook, name: str) -> None:
    if len(book.sheet_names) > 1:
        log.warning("%s: only the sheet %s is read", printable(source.name), quoted(name))


def _first_table(source: Source, book: CalamineWorkbook, shows_percent: bool) -> Iterator[Item]:
    for name in book.sheet_names:
        sheet = book.get_sheet_by_name(name)
        if not sheet.height:
            continue
        rows = ([cell_text(cell) for cell in row] for row in sheet.iter_rows())
        head = list(islice(rows, 1000))
        scores = [header_score(row, source.options) for row in head[:TITLE_LINES]]
        if any(scores):
            break
        if matrix.is_matrix(head):
            warn_of_other_sheets(source, book, name)
            yield from matrix.read_rows(source, enumerate(chain(head, rows), 1), head, ",")
            return
    else:
        raise InputError(
            f"{source.name}: no sheet has a header that names a measurement such as rtt; "
            "name its column with --column delay_ms=NAME"
        )
    warn_of_other_sheets(source, book, name)
    start = scores.index(max(scores)) + 1
    dates = DateReader(source.name, source.options, lambda _: str(head))
    table = RowReader(source, head[start - 1], head[start:], ",", dates)
    if shows_percent and "loss" in table.columns.at and "loss" not in source.options.columns:
        at = table.columns.at["loss"]
        _check_percentages(source, head[start - 1][at], [row[at] for row in head[start:]])
    numbered = enumerate(chain(head[start:], rows), start + 1)
    while part := list(islice(numbered, _ROWS_AT_ONCE)):
        yield from table.read(part)
    yield from table.hops.take(at_end=True)


def _check_percentages(source: Source, heading: str, cells: list[str]) -> None:
    """A cell that shows 50% holds 0.5, and which cells are shown that way is not known here."""
    numbers = [float(cell) for cell in cells if re.fullmatch(r"\d+(\.\d+)?", cell)]
    if max(numbers, default=0) <= 1 and any(0 < number < 1 for number in numbers):
        raise InputError(
            f"{source.name}: if the cells of {quoted(heading)} show a % sign, give --column "
            f"loss_ratio={quoted(heading)}; if not, give --column loss={quoted(heading)}"
        )
