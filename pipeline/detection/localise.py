"""The fewest links that explain the routes' rises in delay.

This is forward selection by the generalised likelihood ratio. With rises r and precisions W, the
link whose column is a gains (a'Wr)² / (a'Wa). Each choice is then sized, and compared with its
rivals, with the rest held in the fit. Spreading a rise over the routes' links, as a Kaczmarz step
does, would blame the neighbours too.

The area's parts share no route, so each step makes a choice for all of them at once.
"""

import math
from typing import NamedTuple

import numpy as np

from pipeline.arrays import Floats, Ints
from pipeline.detection import tuning
from pipeline.detection.area import Area
from pipeline.detection.subnetwork import Subnetwork
from pipeline.jit import inlined, kernel

_NOBODY = -1
_PULL, _INFORMATION = 0, 1  # the rows of a fit: what is left for each link once others are in it


class Choice(NamedTuple):
    """A link in each of some parts. The figures are for every link, if it took that place."""

    links: Ints
    change: Floats
    error: Floats
    gain: Floats


def localise(area: Area, rise: Floats, precision: Floats) -> list[Choice]:
    net = area.net
    empty = np.stack([net.by_link @ (precision * rise), net.squares_by_link @ precision])
    directions = np.empty((tuning.MOST_LINKS, len(net.columns)))  # one for each step in a fit
    steps: list[_Step] = []
    fits = [empty]  # before each step, and after the last
    for depth in range(tuning.MOST_LINKS):
        _, gain = _if_added(fits[-1], empty)
        if not len(best := area.worth_adding(gain)):
            break
        steps.append(_step(net, best, precision))
        fits.append(_with_step(fits[-1], steps[-1], directions[: depth + 1]))
    choices = []
    for index in reversed(range(len(steps))):  # each overwrites the directions from its own on
        without = fits[index]
        for depth, later in enumerate(steps[index + 1 :], index):
            without = _with_step(without, later, directions[: depth + 1])
        change, gain = _if_added(without, empty)
        error = np.maximum(without[_INFORMATION], 1e-100) ** -0.5
        choices.append(Choice(steps[index].links, change, error, gain))
    return choices[::-1]


class _Step(NamedTuple):
    """A link that is chosen in each of some parts."""

    links: Ints
    of_each_link: Ints  # the one in its part, or nobody
    overlap: Floats  # of each link with that one


def _if_added(fit: Floats, empty: Floats) -> tuple[Floats, Floats]:
    """Each link's change and gain, were it added to the fit."""
    pull, information = fit[_PULL], fit[_INFORMATION]
    usable = (information > 1e-9 * empty[_INFORMATION]) & (pull > 0)
    change = np.where(usable, pull / np.maximum(information, 1e-100), 0)
    return change, change * pull


def _step(net: Subnetwork, links: Ints, precision: Floats) -> _Step:
    of_part = np.full(net.parts, _NOBODY)
    of_part[net.part[links]] = links
    return _Step(links, of_part[net.part], net.overlap(links, precision))


def _with_step(fit: Floats, step: _Step, directions: Floats) -> Floats:
    """Gram-Schmidt takes the step's links out of what is left, and sets the last direction."""
    after, directions[-1] = fit.copy(), step.overlap
    _take_out(step.of_each_link, directions, fit, after)
    return after


@kernel
def _take_out(chosen: Ints, directions: Floats, before: Floats, after: Floats) -> None:
    """Neighbours in one part share their factors, so the processor can do several at once."""
    first = 0
    for end in range(1, len(chosen) + 1):
        if end == len(chosen) or chosen[end] != chosen[first]:
            _take_out_of_run(chosen[first], slice(first, end), directions, before, after)
            first = end


@inlined
def _take_out_of_run(
    mine: int, run: slice, directions: Floats, before: Floats, after: Floats
) -> None:
    new = directions[-1, run]
    for earlier in range(len(directions) - 1):
        direction, share = directions[earlier, run], directions[earlier, mine]
        for link in range(len(new)):
            new[link] -= direction[link] * share
    pull, information, my_pull = after[_PULL, run], after[_INFORMATION, run], before[_PULL, mine]
    length = math.inf if mine == _NOBODY else math.sqrt(max(before[_INFORMATION, mine], 1e-100))
    for link in range(len(new)):
        new[link] /= length
        pull[link] -= new[link] * my_pull / length
        information[link] -= new[link] * new[link]
