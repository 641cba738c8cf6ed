"""Pairs up the hosts of a list, alike on every host that has the list.

The hosts stand in a ring, in the order of their hashes, and each is paired with its nearest on
both sides. A host that joins or leaves changes only the pairs around its place. A ring passes
through every host, so pairs lead out of every rack and site, however those are drawn.
"""

import hashlib
from collections.abc import Collection
from itertools import pairwise

_MATCHING_ROUNDS = 16


def pair_up(hosts: Collection[str], fanout: int) -> dict[str, set[str]]:
    """Each host's partners. With an odd fan-out, a few hosts may have one fewer."""
    if len(hosts) <= fanout + 1:
        return {host: set(hosts) - {host} for host in hosts}
    ring = sorted(hosts, key=_hash)
    steps = [step for step in range(-(fanout // 2), fanout // 2 + 1) if step]
    partners = {
        host: {ring[(at + step) % len(ring)] for step in steps} for at, host in enumerate(ring)
    }
    if fanout % 2:
        _add_one_each(partners)
    for at, host in enumerate(ring):
        if not partners[host]:  # the odd one out, at a fan-out of 1
            partners[host].add(ring[at - 1])
            partners[ring[at - 1]].add(host)
    return partners


def _add_one_each(partners: dict[str, set[str]]) -> None:
    """The closest hashes pair first. Pairing every other host would shift all after a newcomer."""
    single = set(partners)
    for attempt in range(_MATCHING_ROUNDS):
        line = sorted((_hash(f"{attempt} {host}"), host) for host in single)
        gaps = sorted((high - low, a, b) for (low, a), (high, b) in pairwise(line))
        for _, a, b in gaps:
            if a in single and b in single and b not in partners[a]:
                single -= {a, b}
                partners[a].add(b)
                partners[b].add(a)


def _hash(text: str) -> int:
    """Probers of different releases must agree on it."""
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=12).digest())
