"""Whether a snapshot's devices and links are those of the true network."""

from collections import defaultdict

from pipeline.arrays import Json
from tools.lab.truth import Joined, Truth


def wrong_merges(truth: Truth, snapshot: Json) -> list[str]:
    """Devices that hold the addresses of several true ones."""
    return [
        f"merged: {name} holds addresses of {' and '.join(sorted(owners))}"
        for name, owners in _owners(truth, snapshot).items()
        if len(owners) > 1
    ]


def wrong_graph(
    truth: Truth, snapshot: Json, crossed: set[Joined], *, by_name: bool, may_split: bool = False
) -> list[str]:
    """The links must give every cable that probes cross, no false one, and each device once."""
    owners = _owners(truth, snapshot)
    problems, drawn = [], set[Joined]()
    names = defaultdict[str, set[str]](set)  # by true device
    for link in snapshot["links"]:
        ends = link["from"], link["to"]
        if not all(owners.get(end) for end in ends):
            problems.append(f"unplaced: {link['link']} leads from {ends[0]} to {ends[1]}")
            continue
        if any(len(owners[end]) > 1 for end in ends):
            continue  # that is told as a wrong merge
        devices = [end if by_name else min(owners[end]) for end in ends]
        drawn.add(frozenset(devices))
        for device, end in zip(devices, ends, strict=True):
            names[device].add(end)
    problems += sorted(f"false: {_cable(cable)}" for cable in drawn - truth.graph)
    problems += sorted(f"missing: {_cable(cable)}" for cable in crossed - drawn)
    for device, aliases in sorted(names.items()):
        if len(aliases) > 1 and not may_split:
            problems.append(f"split: {device} is {' and '.join(sorted(aliases))}")
    return problems


def _owners(truth: Truth, snapshot: Json) -> dict[str, set[str]]:
    """The true devices that each of the snapshot's is named after, or holds an address of."""
    owner = {address: port.device for address, port in truth.ports.items()}
    owner |= {device: device for cable in truth.cables for device in cable}
    return {
        device["name"]: {
            owner[each] for each in (device["name"], *device["addresses"]) if each in owner
        }
        for device in snapshot.get("devices", [])
    }


def _cable(cable: Joined) -> str:
    return " to ".join(sorted(cable))
