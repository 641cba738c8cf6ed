"""Which way is slow, lossy or dead, on real packets."""

import random
import time

from tests.probe.support import until
from tests.probe.wired import LINE, ScapyReflector, built, lost, more, started, ways
from tools.lab import faults

A, B, C = "127.0.0.2", "127.0.0.3", "127.0.0.4"


def mostly(records, way, share):
    found = ways(records)
    assert set(found) <= {way, None}, found
    assert found[way] >= share * len(records), found


def test_each_end_tells_the_way_of_a_queue_of_loss_and_of_an_outage(probe):
    with built(LINE) as network:
        a, b = (started(probe, network, name, "--size=600", "--dscp=8") for name in "ab")
        cable = network.cable("r1", "r2")
        more(a, 20), more(b, 20, "a")
        for slow, at_a, at_b in (cable, "out", "back"), (cable.reversed(), "back", "out"):
            with faults.queue(slow):
                more(a, 10)
                mostly(more(a, 10), at_a, 0.8)
                mostly(more(b, 10, "a"), at_b, 0.8)
            more(a, 20)  # what was in the queue is lost with it
        since = len(a.records), len(b.records)
        with faults.loss(cable, 0.25):
            until(lambda: min(len(lost(a, "b", since[0])), len(lost(b, "a", since[1]))) >= 20)
        mostly(lost(a, "b", since[0]), "out", 0.8)
        mostly(lost(a, "b", since[0], size=600, dscp=8), "out", 0.8)
        mostly(lost(b, "a", since[1]), "back", 0.5)
        more(a, 15)
        with faults.loss(cable, 1):
            more(a, 20)
            mostly(more(a, 10), "out", 0.8)
            assert {(each["delay_ms"], each.get("hurt_way")) for each in more(b, 5, "a")} == {
                (None, None)
            }


def test_only_a_reflector_that_counts_tells_the_way_of_loss_even_if_it_restarts(probe, port):
    chance = random.Random(1)
    with ScapyReflector(B) as counting, ScapyReflector(C, counts=False) as copying:
        peers = f"a={A}", f"b={B}:{counting.port}", f"c={C}:{copying.port}"
        a = probe(*peers, "--name=a", "--port", port, "--interval=20ms", "--lost-after=.5s")
        more(a, 10)
        counting.lose_back = copying.lose_back = lambda: chance.random() < 0.2
        for losses in 10, 20, 30:
            until(lambda losses=losses: ways(lost(a))["back"] >= losses)
            counting.numbers.clear()
    assert set(ways(lost(a))) <= {"back", None}
    assert set(ways(lost(a, "c"))) == {None}


def test_a_peers_clock_that_drifts_and_steps_changes_no_way(probe, port):
    with ScapyReflector(B) as peer:
        start, step = time.time(), [1234.5]
        peer.clock = lambda: time.time() + step[0] + 0.005 * (time.time() - start)
        a = probe(f"a={A}", f"b={B}:{peer.port}", "--name=a", "--port", port, "--interval=150ms")
        more(a, 10)
        for way in "back", "out":
            setattr(peer, f"slow_{way}", 0.06)
            more(a, 4)
            step[0] -= 7
            # On a busy machine this peer wakes late, which really does slow the other way too.
            found = ways(more(a, 12))
            assert found[way] and set(found) <= {way, "both", None}, found
            setattr(peer, f"slow_{way}", 0)
            more(a, 4)
