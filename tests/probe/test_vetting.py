"""Which of a router's answers stand, on simulated paths whose true faults are known."""

import math
import random
from itertools import pairwise

import pytest
from scipy.stats import fisher_exact

from producers.probe.timing.recent import Recent
from producers.probe.timing.vetting import Sample, Vetting, _fisher

SEEDS = range(12)
ONSET, END = 60, 120


def written(seed, *, since=None, peers=1, mended=END, flaps=END, **troubles):
    """What stands of three routers before the peers, as (second, delay). Each link takes 10 ms.

    `queue` and `loss` are by link, and `slow` and `drops` by router. Link n leads to router n.
    A router with `no_route` neither reports nor forwards, but answers packets for itself.
    That lasts for `flaps` seconds in every ten.
    They begin at ONSET, but for those that `since` names. Loss ends at `mended`.
    """
    chance, since = random.Random(seed), since or {}
    flows, routers = [Recent() for _ in range(peers)], [Vetting(1.0, 2.0) for _ in range(3)]
    for router in routers:
        router.peers = [[flow] for flow in flows]
    for router, after in pairwise(routers):
        router.next_routers = [after]

    def size(name, place, now):
        return troubles.get(name, {}).get(place, 0) * (now >= since.get(name, ONSET))

    def is_lost(hop, now, for_peer):
        losses = [size("loss", link, now) for link in range(hop + 1)]
        losses += [
            size("no_route", each, now) for each in range(hop + for_peer) if now % 10 < flaps
        ]
        return now < mended and any(chance.random() < share for share in losses)

    def round_trip(hop, now):
        if is_lost(hop, now, for_peer=True) or chance.random() < size("drops", hop, now):
            return None
        queued = sum(size("queue", link, now) for link in range(hop + 1))
        fixed = 10 * (hop + 1) + size("slow", hop, now)
        return fixed + queued * chance.uniform(0.65, 1.35) + chance.expovariate(10)

    stood, calls, timing_out = [[] for _ in routers], [[] for _ in routers], []
    for now in range(END):
        for flow in flows:
            if (delay := round_trip(3, now)) is None:
                timing_out.append((flow, now))
            else:
                flow.add(now, delay)
        while timing_out and timing_out[0][1] <= now - 2:
            flow, sent_at = timing_out.pop(0)
            flow.add(sent_at, None)
        for hop, router in enumerate(routers):
            router.add(Sample(now + 0.5, round_trip(hop, now)))
        for hop, router in enumerate(routers):
            if router.silences > 1:
                calls[hop] += [is_lost(hop, now, for_peer=False) for _ in range(2)]
            else:
                calls[hop] = []
            is_cut_off = sum(calls[hop]) >= max(2, len(calls[hop]) / 2)
            stood[hop] += [(now, delay) for delay in router.take(now + 0.8, is_cut_off)]
    return stood


def after_onset(stood, wait=0):
    return [delay for second, delay in stood if second >= ONSET + wait]


@pytest.mark.parametrize("peers", [1, 50])
@pytest.mark.parametrize("link", range(4))
def test_a_queue_shows_at_once_from_its_own_hop_on(link, peers):
    for seed in SEEDS[: 12 if peers == 1 else 3]:
        for hop, stood in enumerate(written(seed, queue={link: 25}, peers=peers)):
            expected = 10 * (hop + 1) + 25 * (hop >= link)
            assert len(delays := after_onset(stood, wait=2)) > END - ONSET - 6
            assert delays == pytest.approx([expected] * len(delays), abs=10)


@pytest.mark.parametrize("added", [6, 100])  # less than the next link takes, and more
@pytest.mark.parametrize("hop", range(3))
def test_a_router_that_turns_slow_is_left_out_even_behind_a_later_queue(hop, added):
    for seed in SEEDS:
        stood = written(seed, slow={hop: added}, queue={3: 150}, since={"queue": ONSET + 20})
        assert not after_onset(stood[hop], wait=2)
        assert all(len(after_onset(stood[other])) > 50 for other in {0, 1, 2} - {hop})


def test_a_router_that_always_answers_after_the_next_is_never_written():
    for seed in SEEDS:
        assert not written(seed, slow={1: 13}, since={"slow": 0})[1]


@pytest.mark.parametrize("share", [0.05, 0.5, 1])
@pytest.mark.parametrize("hop", range(3))
def test_a_routers_own_drops_are_no_loss(hop, share):
    for seed in SEEDS:
        stood = written(seed, drops={hop: share})
        assert all(delay is not None for each in stood for _, delay in each)


@pytest.mark.parametrize("beyond", [0.3, 1])
def test_nor_are_they_when_packets_are_lost_further_on(beyond):
    for seed in SEEDS:
        stood = written(seed, drops={2: 0.3}, loss={3: beyond}, since={"drops": 0})
        assert None not in after_onset(stood[2])


@pytest.mark.parametrize("mended", [ONSET + 15, END])
def test_a_router_that_still_answers_now_and_then_is_not_behind_the_cut(mended):
    for seed in SEEDS:
        stood = written(seed, drops={2: 0.3}, loss={3: 1}, mended=mended)
        assert None not in after_onset(stood[2])
        assert len(after_onset(stood[2])) > 10


@pytest.mark.parametrize("mended", [ONSET + 6, ONSET + 15, END])
@pytest.mark.parametrize("hop", range(3))
def test_a_router_that_has_lost_its_route_is_not_behind_the_cut(hop, mended):
    for seed in SEEDS:
        stood = written(seed, no_route={hop: 1}, mended=mended)
        assert [None in after_onset(each) for each in stood] == [n > hop for n in range(3)]


@pytest.mark.parametrize("flaps", [1, 3, 6])
def test_nor_is_one_whose_route_comes_and_goes(flaps):
    for seed in SEEDS[:4]:
        assert None not in after_onset(written(seed, no_route={1: 1}, flaps=flaps)[1])


@pytest.mark.parametrize("share", [0.3, 0.7, 1])
@pytest.mark.parametrize("link", range(4))
def test_loss_shows_at_its_true_rate_from_its_own_hop_on(link, share):
    runs = [written(seed, loss={link: share}) for seed in SEEDS]
    for hop in range(3):
        delays = [delay for stood in runs for delay in after_onset(stood[hop])]
        assert len(delays) > 0.6 * len(SEEDS) * (END - ONSET)
        assert delays.count(None) / len(delays) == pytest.approx(share * (hop >= link), abs=0.05)


def test_a_router_whose_answers_go_round_a_queue_does_not_clear_the_link():
    for seed in SEEDS:
        stood = written(seed, slow={1: 25, 3: 25})  # 3 is the peer
        assert not after_onset(stood[2], wait=4)


def test_the_exact_test_agrees_with_scipy():
    chance = random.Random(0)
    for _ in range(50):
        a, b, c, d = (chance.randrange(1, 30) for _ in range(4))
        tails = [fisher_exact([[a, b], [c, d]], side).pvalue for side in ("greater", "less")]
        assert all(map(math.isclose, _fisher(a, a + b, c, c + d), tails))
