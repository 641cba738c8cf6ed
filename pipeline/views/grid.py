"""Lines up a table's cells within a width."""

from collections.abc import Sequence

from rich.cells import cell_len, set_cell_size

_GAP = "  "
_NAME_WIDTH_KEPT, _LEAST_NAME_WIDTH = 36, 12


def aligned(rows: list[list[str]], width: int | None, spare: Sequence[str]) -> list[str]:
    """The first row has the titles. Names are in the first column, and marks in the last.

    To fit, the `spare` columns are dropped in their order, and then names lose their middles.
    """
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    figures = list(range(1, len(widths) - 1))

    def room_for_names(width: int) -> int:
        return width - sum(len(_GAP) + widths[at] for at in (*figures, -1) if widths[at])

    if width is not None:
        for title in spare:
            if title in rows[0] and room_for_names(width) < min(widths[0], _NAME_WIDTH_KEPT):
                figures.remove(rows[0].index(title))
        widths[0] = min(widths[0], max(room_for_names(width), _LEAST_NAME_WIDTH))
    return [
        _GAP.join(
            [_sized(row[0], widths[0]), *(row[at].rjust(widths[at]) for at in figures), row[-1]]
        ).rstrip()
        for row in rows
    ]


def _sized(name: str, width: int) -> str:
    if cell_len(name) > width:
        end = set_cell_size(name[::-1], width // 2)[::-1]
        name = set_cell_size(name, width - width // 2 - 1) + "…" + end
    return set_cell_size(name, width)
