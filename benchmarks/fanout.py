"""What `sak probe --fanout` covers in a fat tree: `python -m benchmarks.fanout`.

Switches share load by a hash of the flow, so each way of each flow takes a random shortest path.
"""

import random
import time
from collections.abc import Iterator
from itertools import pairwise, product
from statistics import mean

from benchmarks.report import print_table
from producers.probe.listing.fanout import pair_up
from producers.probe.listing.peers import parse_peers
from producers.probe.listing.roster import Roster

PODS, JOINS = 28, 20
HEADER = ["fan-out", "flows", "cables crossed", "directions crossed", "pairs moved by a new host"]

Hosts = dict[str, tuple[int, int]]  # the pod and the rack of each address


def fat_tree_hosts(pods: int) -> Hosts:
    places = product(range(pods), range(pods // 2), range(pods // 2))
    return {f"10.{pod}.{rack}.{host + 2}": (pod, rack) for pod, rack, host in places}


def coverage(pods: int, fanout: int, flows: int) -> tuple[float, float]:
    """The shares of the cables between switches, and of their directions, that probes cross."""
    hosts, rng = fat_tree_hosts(pods), random.Random(0)
    crossed = {
        hop
        for source, targets in pair_up(hosts, fanout).items()
        for target, _ in product(sorted(targets), range(flows))
        for hop in _way(hosts[source], hosts[target], pods, rng)
    }
    cables = pods**3 // 2
    return len(set(map(frozenset, crossed))) / cables, len(crossed) / (2 * cables)


def _way(
    start: tuple[int, int], end: tuple[int, int], pods: int, rng: random.Random
) -> Iterator[tuple[str, str]]:
    plane, core = rng.randrange(pods // 2), rng.randrange(pods // 2)
    up, down = (
        [f"rack{pod}-{rack}", f"spine{pod}-{plane}", f"core{plane}-{core}"]
        for pod, rack in (start, end)
    )
    walk = [switch for switch in up if switch not in down]
    return pairwise(walk + down[len(walk) :: -1])


def pairs_of(hosts: list[str], fanout: int) -> set[frozenset[str]]:
    return {frozenset((a, b)) for a, partners in pair_up(hosts, fanout).items() for b in partners}


def _moved(fanout: int) -> float:
    hosts = list(fat_tree_hosts(PODS))
    before = pairs_of(hosts, fanout)
    return mean(len(before ^ pairs_of([*hosts, f"10.99.0.{n}"], fanout)) for n in range(JOINS))


def _seconds_to_load(fanout: int) -> float:
    text = "\n".join(f"h{n}={address}" for n, address in enumerate(fat_tree_hosts(PODS)))
    started = time.process_time()
    Roster.first(parse_peers(text, "the list"), "h0", fanout)
    return time.process_time() - started


def main() -> None:
    rows = (
        [n, flows, *(f"{share:.1%}" for share in coverage(PODS, n, flows)), f"{_moved(n):.0f}"]
        for n, flows in ((2, 1), (4, 1), (5, 1), (8, 1), (4, 4))
    )
    print_table(f"A fat tree of {len(fat_tree_hosts(PODS)):,} hosts", HEADER, rows)
    print(f"\nLoading the list takes {_seconds_to_load(5):.2f} s of a core")


if __name__ == "__main__":
    main()
