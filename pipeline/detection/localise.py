"""The fewest links that explain the routes' rises in delay.

This is forward selection by the generalised likelihood ratio. With rises r and precisions W, the
link whose column is a gains (a'Wr)² / (a'Wa). Each choice is then sized, and compared with its
rivals, with the rest held in the fit. Spreading a rise over the routes' links, as a Kaczmarz step
does, would blame the neighbours too.

The area's parts share no route, so each step makes a choice for all of them at once.
"""

from typing import NamedTuple

import numpy as np

from pipeline.algebra.sparse import squared
from pipeline.arrays import Floats, Ints
from pipeline.detection import tuning
from pipeline.detection.area import Area

_NOBODY = -1


class Choice(NamedTuple):
    """A link in each of some parts. The figures are for every link, if it took that place."""

    links: Ints
    change: Floats
    error: Floats
    gain: Floats


def localise(area: Area, rise: Floats, precision: Floats) -> list[Choice]:
    search = _Search(area, rise, precision)
    places: list[Ints] = []  # each holds a link, or nobody, for each part
    for _ in range(tuning.MOST_LINKS):
        best = search.best_beside(places)
        if (best == _NOBODY).all():
            break
        places.append(best)
    return [
        Choice(place[place != _NOBODY], *search.beside(places[:index] + places[index + 1 :]))
        for index, place in enumerate(places)
    ]


class _Search:
    def __init__(self, area: Area, rise: Floats, precision: Floats) -> None:
        self._area, self._precision = area, precision
        self._pull = area.by_link @ (precision * rise)
        self._information = squared(area.by_link) @ precision
        self._overlaps: dict[bytes, Floats] = {}

    def best_beside(self, others: list[Ints]) -> Ints:
        _, _, gain = self.beside(others)
        best = self._area.best_of_parts(gain * (1 + 1e-6 * self._area.is_open))  # it wins ties
        return np.where(gain[best] >= tuning.WORTH_ADDING, best, _NOBODY)

    def beside(self, others: list[Ints]) -> tuple[Floats, Floats, Floats]:
        """For each link added to the others: its change, the error of that, and its gain."""
        pull, information, part = self._pull, self._information, self._area.part
        directions: list[Floats] = []
        for chosen in others:  # Gram-Schmidt takes each of them out of the fit
            mine, overlap = chosen[part], self._overlap(chosen)
            for direction in directions:
                overlap = overlap - direction * direction[mine]
            length = np.where(mine == _NOBODY, np.inf, np.sqrt(information[mine].clip(1e-100)))
            directions.append(overlap / length)
            pull = pull - directions[-1] * pull[mine] / length
            information = information - directions[-1] ** 2
        usable = (information > 1e-9 * self._information) & (pull > 0)
        information = np.maximum(information, 1e-100)
        change = np.where(usable, pull / information, 0)
        return change, information**-0.5, change * pull

    def _overlap(self, chosen: Ints) -> Floats:
        if (key := chosen.tobytes()) not in self._overlaps:
            area, unit = self._area, np.zeros(len(self._pull))
            unit[chosen[chosen != _NOBODY]] = 1
            self._overlaps[key] = area.by_link @ (self._precision * (area.matrix @ unit))
        return self._overlaps[key]
