"""Which further routes would determine the most links: greedy path selection.

Modulo the rows so far, each undetermined link is some vector r_j. A new row whose remainder is
parallel to r_j determines link j, and every other link with that direction.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence

from pipeline.algebra.elimination import Combination, Elimination
from pipeline.arrays import Sparse

Direction = tuple[tuple[int, float], ...]

_WORK = 1e8
_CLASSES_TRIED = 20


def best_additions(
    matrix: Sparse, candidates: Callable[[list[int]], Iterable[Sequence[int]]]
) -> Iterator[tuple[Sequence[int], list[int]]]:
    """Greedily yield a route, as columns, with the columns that it newly determines.

    Undetermined links fall into classes that move together, and one new route can pin one
    class. `candidates` offers routes near the given links, in order of preference.
    """
    elimination = Elimination()
    if not elimination.add_rows(matrix, _WORK):
        return
    while True:
        classes: defaultdict[Direction, list[int]] = defaultdict(list)
        for column in range(matrix.shape[1]):
            if rest := elimination.reduce([(column, 1.0)]):
                classes[_direction(rest)].append(column)
        most = max(map(len, classes.values()), default=0)
        largest = [links for links in classes.values() if len(links) == most][:_CLASSES_TRIED]
        for route in candidates([link for links in largest for link in links]):
            row = [(column, 1.0) for column in route]
            rest = elimination.reduce(row)
            if rest and len(gained := classes.get(_direction(rest), [])) == most:
                elimination.add(row)
                yield route, gained
                break
        else:
            return


def _direction(combination: Combination) -> Direction:
    first = combination[min(combination)]
    return tuple(sorted((free, round(factor / first, 7)) for free, factor in combination.items()))
