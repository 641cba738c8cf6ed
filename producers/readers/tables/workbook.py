"""Excel workbooks, with the same columns as a CSV."""

import io
import logging
import zipfile
from collections.abc import Iterator
from itertools import chain, islice

from python_calamine import CalamineError, CalamineWorkbook

from pipeline.errors import InputError
from pipeline.records.names import printable, quoted
from producers.readers.dates import DateReader
from producers.readers.io.source import Source
from producers.readers.results import Item
from producers.readers.tables.columns import TITLE_LINES, header_score
from producers.readers.tables.rows import RowReader, cell_text

log = logging.getLogger(__name__)

_ROWS_AT_ONCE = 20_000
_MOST_BYTES = 2**30  # unpacked; a sheet is held in memory


def detect(head: str) -> bool:
    return False  # it is not text; its first bytes give it away before any is decoded


def read(source: Source) -> Iterator[Item]:
    whole = source.stream.whole()
    content = whole if isinstance(whole, bytes) else whole.read_bytes()
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(part.file_size for part in archive.infolist()) > _MOST_BYTES:
                raise InputError(f"{source.name} unpacks to over 1 GiB; save the sheet as CSV")
        yield from _first_table(source, CalamineWorkbook.from_filelike(io.BytesIO(content)))
    except (CalamineError, zipfile.BadZipFile):
        raise InputError(
            f"{source.name} is a zip archive or a damaged workbook; "
            "unpack it, or save the sheet as CSV"
        ) from None


def _first_table(source: Source, book: CalamineWorkbook) -> Iterator[Item]:
    for name in book.sheet_names:
        sheet = book.get_sheet_by_name(name)
        if not sheet.height:
            continue
        rows = ([cell_text(cell) for cell in row] for row in sheet.iter_rows())
        head = list(islice(rows, 1000))
        scores = [header_score(row, source.options) for row in head[:TITLE_LINES]]
        if any(scores):
            break
    else:
        raise InputError(
            f"{source.name}: no sheet has a header that names a measurement such as rtt; "
            "name its column with --column delay_ms=NAME"
        )
    if len(book.sheet_names) > 1:
        log.warning("%s: only the sheet %s is read", printable(source.name), quoted(name))
    start = scores.index(max(scores)) + 1
    dates = DateReader(source.name, source.options, lambda _: str(head))
    table = RowReader(source, head[start - 1], head[start:], ",", dates)
    numbered = enumerate(chain(head[start:], rows), start + 1)
    while part := list(islice(numbered, _ROWS_AT_ONCE)):
        yield from table.read(part)
    yield from table.hops.take(at_end=True)
