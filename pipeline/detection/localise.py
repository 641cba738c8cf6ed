"""The fewest links that explain the routes' rises in delay.

This is forward selection by the generalised likelihood ratio. With rises r and precisions W, the
link whose column is a gains (a'Wr)² / (a'Wa). Each choice is then sized, and compared with its
rivals, with the rest held in the fit. Spreading a rise over the routes' links, as a Kaczmarz step
does, would blame the neighbours too.

The area's parts share no route, so each step makes a choice for all of them at once.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np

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
    steps: list[_Step] = []
    fits = [search.empty]  # before each step, and after the last
    for _ in range(tuning.MOST_LINKS):
        best = search.best_beside(fits[-1])
        if (best == _NOBODY).all():
            break
        steps.append(search.step(best))
        fits.append(_with_step(fits[-1], steps[-1]))
    choices = []
    for index, step in enumerate(steps):
        without = reduce(_with_step, steps[index + 1 :], fits[index])
        choices.append(Choice(step.links, *search.beside(without)))
    return choices


class _Step(NamedTuple):
    """A link that is chosen in each of some parts."""

    links: Ints
    of_each_link: Ints  # the one in its part, or nobody
    overlap: Floats  # of each link with that one


class _Fit(NamedTuple):
    """What is left for each link once some others are in the fit."""

    pull: Floats
    information: Floats
    directions: tuple[Floats, ...] = ()  # one for each of those others


class _Search:
    def __init__(self, area: Area, rise: Floats, precision: Floats) -> None:
        self._net, self._is_open, self._precision = area.net, area.is_open, precision
        by_link, squares = area.net.by_link, area.net.squares_by_link
        self.empty = _Fit(by_link @ (precision * rise), squares @ precision)

    def best_beside(self, fit: _Fit) -> Ints:
        """For each part, the link that is most worth adding, or nobody."""
        _, _, gain = self.beside(fit)
        best = self._net.best_of_parts(gain * (1 + 1e-6 * self._is_open))  # it wins ties
        return np.where(gain[best] >= tuning.WORTH_ADDING, best, _NOBODY)

    def beside(self, fit: _Fit) -> tuple[Floats, Floats, Floats]:
        """For each link added to the fit: its change, the error of that, and its gain."""
        usable = (fit.information > 1e-9 * self.empty.information) & (fit.pull > 0)
        information = np.maximum(fit.information, 1e-100)
        change = np.where(usable, fit.pull / information, 0)
        return change, information**-0.5, change * fit.pull

    def step(self, chosen: Ints) -> _Step:
        net, unit = self._net, np.zeros(len(self._net.columns))
        unit[chosen[chosen != _NOBODY]] = 1
        overlap = net.by_link @ (self._precision * (net.matrix @ unit))
        return _Step(chosen[chosen != _NOBODY], chosen[net.part], overlap)


def _with_step(fit: _Fit, step: _Step) -> _Fit:
    """Gram-Schmidt takes the step's links out of what is left."""
    mine, overlap = step.of_each_link, step.overlap
    for direction in fit.directions:
        overlap = overlap - direction * direction[mine]
    length = np.where(mine == _NOBODY, np.inf, np.sqrt(np.maximum(fit.information[mine], 1e-100)))
    direction = overlap / length
    pull = fit.pull - direction * fit.pull[mine] / length
    return _Fit(pull, fit.information - direction**2, (*fit.directions, direction))
