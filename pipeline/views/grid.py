"""Lines up a table's cells within a width."""

from collections.abc import Sequence
from itertools import accumulate

from rich.cells import cell_len, set_cell_size

from pipeline.records.names import printable

_GAP = "  "
_NAME_WIDTH_KEPT, _LEAST_NAME_WIDTH = 36, 12


def aligned(
    rows: list[list[str]], width: int | None, spare: Sequence[str], names: int = 1
) -> list[str]:
    """The first row has the titles. The first `names` columns have raw names, and the last marks.

    To fit, the `spare` columns are dropped in their order, and then names lose their middles.
    If that is not enough, the other figures go from the left, and at last the line is cut.
    """
    widths = [max(cell_len(printable(cell)) for cell in cells) for cells in zip(*rows, strict=True)]
    figures = list(range(names, len(widths) - 1))

    def fits(longest_name: int) -> bool:
        used = [*(min(each, longest_name) for each in widths[:names]), widths[-1]]
        used += [widths[at] for at in figures]
        return width is None or sum(each + len(_GAP) for each in used if each) <= width + len(_GAP)

    for title in spare:
        if title in rows[0][names:] and not fits(_NAME_WIDTH_KEPT):
            figures.remove(rows[0].index(title))
    while len(figures) > 1 and not fits(_LEAST_NAME_WIDTH):
        del figures[0]
    longest = next(filter(fits, range(max(widths), _LEAST_NAME_WIDTH, -1)), _LEAST_NAME_WIDTH)
    lines = (
        [
            *(_sized(row[at], min(widths[at], longest)) for at in range(names)),
            *(row[at].rjust(widths[at]) for at in figures),
            row[-1],
        ]
        for row in rows
    )
    return [_cut(_GAP.join(cells).rstrip(), width) for cells in lines]


def _sized(name: str, width: int) -> str:
    shown = printable(name)
    if cell_len(shown) > width:
        letters = [printable(letter) for letter in name]  # an escape stays or goes whole
        end = "".join(reversed(_fitting(letters[::-1], width // 2)))
        shown = "".join(_fitting(letters, width - cell_len(end) - 1)) + "…" + end
    return set_cell_size(shown, width)


def _fitting(letters: list[str], width: int) -> list[str]:
    return letters[: sum(total <= width for total in accumulate(map(cell_len, letters)))]


def _cut(line: str, width: int | None) -> str:
    return (
        line if width is None or cell_len(line) <= width else set_cell_size(line, width - 1) + "…"
    )
