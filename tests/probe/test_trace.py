"""The search for a route, on scripted paths that change at every possible moment."""

import itertools
import random

import pytest

from producers.probe.tracing.trace import Route, Trace

PEER = "P"


class Scripted:
    """`hops_at(n)` is the path that the nth packet meets, a letter a hop; * is silent."""

    address = PEER

    def __init__(self, hops_at, loss=0.0, seed=0):
        self.hops_at, self.loss, self.random, self.sent = hops_at, loss, random.Random(seed), 0

    async def ask_hop(self, ttl, tries):
        for _ in range(tries):
            hops = self.hops_at(self.sent)
            self.sent += 1
            hop = hops[min(ttl, len(hops)) - 1]
            if hop != "*" and self.random.random() >= self.loss:
                return hop
        return None

    def peer_is_answering(self):
        return self.hops_at(self.sent).endswith(PEER)


def route(hops):
    return Route(tuple(None if hop == "*" else hop for hop in hops[:-1]), hops.endswith(PEER))


async def traced(path, known=None):
    return await Trace(path, known and route(known)).run()


PATHS = ["P", "abcP", "axyP", "axcP", "abcdeP", "xyP", "a*yP", "ax*P", "a******cP"]


@pytest.mark.parametrize("known", [None, "abcP", "a*"])
@pytest.mark.parametrize("hops", PATHS)
async def test_a_steady_path_is_found(hops, known):
    assert await traced(Scripted(lambda _: hops), known) == route(hops)


@pytest.mark.parametrize("is_known", [False, True])
@pytest.mark.parametrize(("old", "new"), list(itertools.permutations(PATHS[:6], 2)))
async def test_a_change_at_any_moment_gives_one_route_or_the_other(old, new, is_known):
    for moment in range(20):
        path = Scripted(lambda sent, moment=moment: old if sent < moment else new)
        assert await traced(path, old if is_known else None) in (route(old), route(new))


async def test_a_change_and_back_is_not_stitched():
    for start, end in itertools.combinations(range(20), 2):
        path = Scripted(lambda sent, a=start, b=end: "wxyP" if a <= sent < b else "abcP")
        assert await traced(path, "abcP") in (route("abcP"), route("wxyP"))


@pytest.mark.parametrize("hops", ["*", "a*", "abc*", "ax*", "abababab" * 6])
async def test_an_outage_leaves_the_known_route(hops):
    assert await traced(Scripted(lambda _: hops), "abcP") is None


@pytest.mark.parametrize("hops", ["*", "ab*", "a*c*"])
async def test_a_peer_never_reached_has_the_hops_that_answer(hops):
    assert await traced(Scripted(lambda _: hops)) == route(hops)


async def test_a_hop_taken_from_another_route_goes_if_it_never_answers():
    path = Scripted(lambda _: "a*cP")
    assert await Trace(path, route("abcP")).run() == route("abcP")
    assert await Trace(path, route("abcP"), presumed={2}).run() == route("a*cP")


async def test_heavy_loss_does_not_change_a_route():
    for seed in range(300):
        found = await traced(Scripted(lambda _: "abcP", loss=0.6, seed=seed), "abcP")
        assert found is None or (list(filter(None, found.routers)), found.complete) == (
            list("abc"),
            True,
        )


async def test_balancing_by_packet_ends_the_trace():
    hops = (f"a{chr(0x100 + sent)}cP" for sent in itertools.count())
    assert await traced(Scripted(lambda _: next(hops)), "abcP") is None
