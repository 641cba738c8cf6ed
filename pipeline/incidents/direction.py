"""Narrows a fault to the directions that its probes say were hurt.

Round trips have raised the fault and found its links. This only ever takes some of those away, so
no host's clock can raise an alert or name another link.
"""

import math
from collections import Counter
from collections.abc import Collection

import numpy as np

from pipeline.arrays import Ints
from pipeline.detection.observe import counts
from pipeline.detection.outcomes import WAY_BITS, WAYS_KEPT
from pipeline.detection.watch import Signal, Watch
from pipeline.network.chart import LinkKind
from pipeline.network.lanes import Lane
from pipeline.network.traffic import plain_links
from pipeline.records.probes import Way

_ROUTES_ASKED = 64


def hurt_lanes(
    watch: Watch, signal: Signal, slot: int, rows: Ints, told: Collection[Lane]
) -> list[Lane]:
    """Those that `told` has left out stay out while the evidence leans that way at all."""
    network, tuned = watch.network, watch.tuned
    lanes = [
        Lane(link, is_turned)
        for link in plain_links(signal.blames[slot].links)
        for is_turned in (False, True)
        if not is_turned or network.chart.place(link).kind is LinkKind.CABLE
    ]
    members = signal.members
    has_one_fault = np.searchsorted(members.row, rows, "right") == signal.tallies.member[rows] + 1
    rows = rows[has_one_fault & (signal.histories.ways[rows] != 0)][:_ROUTES_ASKED]
    if not len(rows):
        return lanes
    probes, hits, _ = counts(signal, rows, np.full(len(rows), signal.faults.onset[slot]))
    recent = np.rint(hits if signal is watch.loss else probes).clip(max=WAYS_KEPT).astype(int)

    # Against both ways being hurt alike, each probe that was hurt on the other way clears a lane.
    clears, accuses = math.log(2 * (1 - tuned.stray_ways)), math.log(2 * tuned.stray_ways)
    cleared = dict.fromkeys(lanes, 0.0)
    for row, count in zip(rows.tolist(), recent.tolist(), strict=True):
        ways = _latest_ways(int(signal.histories.ways[row]), count)
        for lane, half in network.halves(row).items():
            if lane in cleared:
                cleared[lane] += sum(
                    n * (accuses if way & half else clears) for way, n in ways.items()
                )
    hurt = [
        lane
        for lane in lanes
        if cleared[lane] <= (tuned.way_lead if lane in told or not told else 0.0)
    ]
    return hurt or lanes


def _latest_ways(bits: int, count: int) -> Counter[int]:
    ways = (bits >> WAY_BITS * age & Way.BOTH for age in range(count))
    return Counter(filter(None, ways))
