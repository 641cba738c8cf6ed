"""Intervals of history, and how they merge without thinning a spike or a cut."""

import numpy as np

from pipeline.arrays import Floats, Ints, Json, Records

FIGURES = ("low", "median", "high", "loss", "worst_loss")
INTERVAL = np.dtype(
    [
        ("series", "<i4"),
        ("minute", "<i4"),  # its start, since 1970; a multiple of its length
        ("minutes", "<i4"),
        *((name, "<f4") for name in FIGURES),  # NaN is unknown
        ("probes", "<f4"),  # its weight in a merge
    ]
)
NO_INTERVALS = np.zeros(0, INTERVAL)
DAY = 1440
# Each divides the next, so two intervals are either apart or one within the other.
LENGTHS = (1, 5, 10, 30, 60, 120, 360, 720, *(DAY << doubling for doubling in range(20)))


def merged(intervals: Records, minutes: int) -> Records:
    """In order of series and time, none overlapping, and each at least this long."""
    if not len(intervals):
        return intervals
    length = np.maximum(intervals["minutes"], minutes)
    place = _places(intervals, length)
    order = np.argsort(place, kind="stable")
    parts, place, length = intervals.take(order), place[order], length[order]
    is_first = np.append(True, place[1:] >= np.maximum.accumulate(place + length)[:-1])
    starts, run = np.flatnonzero(is_first), np.cumsum(is_first) - 1
    whole = parts.take(starts)
    whole["minutes"] = np.maximum.reduceat(length, starts)
    whole["minute"] -= whole["minute"] % whole["minutes"]
    if len(whole) == len(parts):
        return whole
    whole["low"] = np.fmin.reduceat(parts["low"], starts)
    for name in "high", "worst_loss":
        whole[name] = np.fmax.reduceat(parts[name], starts)
    probes, loss = parts["probes"].astype(np.float64), parts["loss"]
    whole["median"] = _weighted_medians(parts["median"], probes, run, starts)
    whole["probes"] = np.bincount(run, probes)
    counted = np.bincount(run, probes * ~np.isnan(loss))
    lost = np.bincount(run, probes * np.nan_to_num(loss))
    whole["loss"] = lost / np.where(counted > 0, counted, np.nan)
    # Late samples give a minute a second part, and a part of a minute is not its worst minute.
    whole["worst_loss"] = np.where(whole["minutes"] == 1, whole["loss"], whole["worst_loss"])
    return whole


def at_most(intervals: Records, count: int) -> Records:
    """Merged to the shortest length that leaves no more than this many."""
    intervals = merged(intervals, 1)
    for minutes in LENGTHS:
        places = _places(intervals, np.maximum(intervals["minutes"], minutes))
        if np.count_nonzero(np.diff(places)) < count:
            break
    return merged(intervals, minutes)


def as_json(intervals: Records) -> list[Json]:
    columns = [(60 * intervals[name].astype(np.int64)).tolist() for name in ("minute", "minutes")]
    columns += [list(map(_figure, intervals[name].tolist())) for name in FIGURES]
    names = "ts", "seconds", *FIGURES
    return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]


def runs(values: Records) -> list[slice]:
    """The stretches of equal values."""
    cuts = [0, *(np.flatnonzero(values[1:] != values[:-1]) + 1).tolist(), len(values)]
    return list(map(slice, cuts, cuts[1:])) if len(values) else []


def _figure(value: float) -> float | None:
    return float(f"{value:.6g}") if value - value == 0 else None


def _places(intervals: Records, length: Ints) -> Ints:
    start = intervals["minute"] - intervals["minute"] % length
    places: Ints = (intervals["series"].astype(np.int64) << 33) + start
    return places


def _weighted_medians(values: Records, weights: Floats, run: Ints, starts: Ints) -> Records:
    order = np.lexsort((values, run))  # NaN goes last in its run
    values = values[order]
    weights = np.where(np.isnan(values), 0, weights[order])
    so_far = np.cumsum(weights)
    half = so_far[starts] - weights[starts] + np.add.reduceat(weights, starts) / 2
    medians: Records = values[np.maximum(np.searchsorted(so_far, half), starts)]
    return medians
