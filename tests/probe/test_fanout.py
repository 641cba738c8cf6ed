import math
from collections import Counter

import networkx as nx
import pytest

from benchmarks.fanout import coverage, fat_tree_hosts, pairs_of
from producers.probe.listing.fanout import pair_up
from producers.probe.listing.peers import parse_peer
from producers.probe.listing.roster import Roster

HOSTS = list(fat_tree_hosts(12))


@pytest.mark.parametrize("fanout", [1, 2, 3, 4, 7])
@pytest.mark.parametrize("size", [2, 5, 6, 9, 30, 431])
def test_the_choice_is_mutual_even_and_blind_to_the_order(size, fanout):
    partners = pair_up(HOSTS[:size], fanout)
    assert partners == pair_up(HOSTS[:size][::-1], fanout)
    assert all(a != b and a in partners[b] for a in partners for b in partners[a])
    off = Counter(len(each) - min(fanout, size - 1) for each in partners.values())
    assert off.keys() <= {0, 1 if fanout == 1 else -1}
    assert size - off[0] <= 3 * (fanout % 2)
    assert fanout == 1 or nx.is_connected(nx.Graph(partners))  # so no rack is left to itself


@pytest.mark.parametrize(("fanout", "most"), [(4, 6), (5, 30)])
def test_a_host_that_leaves_moves_few_pairs(fanout, most):
    before = pairs_of(HOSTS, fanout)
    for gone in HOSTS[::20]:
        assert len(before ^ pairs_of([h for h in HOSTS if h != gone], fanout)) <= most


def test_a_fat_tree_is_covered_as_by_random_pairs():
    """A direction carries about as many flows as one host has, so e^-fanout of them have none."""
    assert coverage(12, 2, 1)[1] == pytest.approx(1 - math.exp(-2), abs=0.03)
    assert coverage(12, 8, 1)[0] == 1


def test_hosts_listed_by_name_find_themselves_without_a_look_up(monkeypatch):
    monkeypatch.delattr("socket.getaddrinfo")
    listed = [parse_peer(f"web{n}.example") for n in range(5000)]
    first = Roster.first(listed, "web1", 4)
    assert (first.own.name, len(first.probed)) == ("web1.example", 4)
    assert first.own in Roster.first(listed, first.probed[0].name, 4).probed
