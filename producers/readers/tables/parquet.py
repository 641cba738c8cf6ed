"""Parquet tables, with the same columns as a CSV."""

from collections.abc import Iterator

from pipeline.errors import InputError
from producers.readers.dates import DateReader
from producers.readers.io.source import Source
from producers.readers.results import Item
from producers.readers.tables.rows import RowReader, cell_text

_ROWS_AT_ONCE = 250_000


def detect(head: str) -> bool:
    return False  # it is not text; its first bytes give it away before any is decoded


def read(source: Source) -> Iterator[Item]:
    import polars as pl

    from producers.readers.tables.polars_reader import PolarsReader

    try:
        scan = pl.scan_parquet(source.stream.whole(), glob=False)
        header = scan.collect_schema().names()
        first_rows = [list(map(cell_text, row)) for row in scan.head(1000).collect().iter_rows()]
        dates = DateReader(source.name, source.options, lambda _: str(first_rows))
        table = RowReader(source, header, first_rows, ",", dates)
        frames, first = PolarsReader(table), 1
        for frame in scan.collect_batches(chunk_size=_ROWS_AT_ONCE):
            if (batch := frames.batch(frame, first)) is not None:
                yield batch
            else:
                yield from table.read(
                    enumerate((list(map(cell_text, r)) for r in frame.iter_rows()), first)
                )
            first += len(frame)
        yield from table.hops.take(at_end=True)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise InputError(f"cannot read {source.name} as Parquet: {error!s:.200}") from None
