"""Direction over simulated hours, where the true way of every rise and loss is known."""

import random
from collections import Counter

import pytest

from producers.probe.direction.delay_way import Reading, Rise
from producers.probe.direction.loss_way import ReplyCount

CLOCKS = {
    "steady": lambda second: 4e6,
    "fast": lambda second: 0.5 * second,
    "slewing": lambda second: -10 * second,
    "stepping": lambda second: 3000 * ((second + 7) // 97 % 3) - 4 * ((second + 3) // 211),
}


def told(clock, phases, jitter):
    """For each phase of (seconds, way out's queue, way back's), the ways that were told."""
    chance, rise, second = random.Random(2), Rise(), 0
    for seconds, *queues in phases:
        found = Counter()
        for _ in range(seconds):
            second += 1
            out, back = (
                5 + chance.expovariate(20) + queue * chance.uniform(1 - jitter, 1 + jitter)
                for queue in queues
            )
            found[rise.way(Reading(second, out + back, out + clock(second)))] += 1
        yield found


@pytest.mark.parametrize("jitter", [0.02, 0.3])
@pytest.mark.parametrize("clock", CLOCKS)
def test_an_hours_fault_and_the_next_one_the_other_way(clock, jitter):
    phases = [(100, 0, 0), (3600, 25, 0), (60, 0, 0), (3600, 0, 25), (60, 0, 0)]
    quiet, out, _, back, after = told(CLOCKS[clock], phases, jitter)
    assert quiet[None] + after[None] >= 158
    assert set(out) <= {"out", None} and out["out"] > 3400
    assert set(back) <= {"back", None} and back["back"] > 3400


def test_a_fault_that_spreads_to_the_other_way_and_leaves_the_first():
    phases = [(50, 0, 0), (50, 20, 0), (50, 20, 20), (50, 0, 20), (50, 20, 0)]
    _, *found, swapped = told(CLOCKS["fast"], phases, 0.02)
    assert found == [{"out": 50}, {"both": 50}, {"back": 50}]
    assert swapped == {None: 50}  # as a step of the clock would look


def test_a_queue_that_builds_slowly():
    ramp = [(1, 0, 0.5 * step) for step in range(50)]
    *_, standing = told(CLOCKS["steady"], [(50, 0, 0), *ramp, (50, 0, 25)], 0.02)
    assert standing == {"back": 50}


def test_a_fault_at_the_start_is_not_taken_as_usual_for_long():
    *_, later = told(CLOCKS["steady"], [(50, 30, 0), (15, 0, 0), (50, 0, 10)], 0.02)
    assert later == {"back": 50}


@pytest.mark.parametrize("numbering", ["own", "copied", "constant", "shared", "restarting"])
def test_no_loss_is_given_the_wrong_way(numbering):
    chance, count, number, truth, right = random.Random(3), ReplyCount(), 0, {}, 0
    for sequence in range(1000, 21_000):
        count.sent(sequence)
        number += chance.randrange(1, 4) if numbering == "shared" else 0
        if numbering == "restarting" and sequence % 100 == 0:
            number = 0
        if (luck := chance.random()) < 0.2:
            truth[sequence] = "out" if luck < 0.1 else "back"
        number += truth.get(sequence) != "out"
        if sequence not in truth:
            count.replied(sequence, {"copied": sequence, "constant": 0}.get(numbering, number))
        if way := count.way(sequence - 10):
            assert way == truth[sequence - 10]
            right += 1
    assert (right > 0.6 * len(truth)) == (numbering in ("own", "restarting"))
