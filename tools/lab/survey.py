"""Probes a fabric before and after a spine is drained, and checks the map that `sak` makes."""

import json
import time
from pathlib import Path
from typing import NamedTuple

from tools.lab.fabric import VARIANTS, Fabric
from tools.lab.map_verdict import wrong_graph, wrong_merges
from tools.lab.network import Answers
from tools.lab.processes import wait
from tools.lab.recording import Recording
from tools.lab.truth import Joined

_PATIENCE_SECONDS = 300  # routers limit their answers, and routes take turns
_SETTLING_SECONDS = 3  # so that every route has samples, and a snapshot shows them


class Stage(NamedTuple):
    """A moment at which every route was known."""

    title: str
    ts: float
    crossed: dict[Recording, set[Joined]]


def run(variant: str, folder: Path, interval: float, flows: int) -> list[str]:
    """The failures. The records go to VARIANT-ipv4 and VARIANT-ipv6 in the folder."""
    fabric = VARIANTS[variant]
    print(f"\nThe fabric `{variant}`", flush=True)
    with fabric.network() as network:
        recordings = [
            Recording(network, version, folder / f"{variant}-ipv{version}", interval, flows)
            for version in (4, 6)
        ]
        whole = _await_routes("at first", recordings)
        with network.draining(fabric.last_spine):
            drained = _await_routes(f"{fabric.last_spine} drained", recordings, fabric.last_spine)
            for recording in recordings:
                recording.processes.stop()
    drain = {"what": "drain", "at": [fabric.last_spine], "start": whole.ts, "end": drained.ts}
    for recording in recordings:
        (recording.folder / "faults.jsonl").write_text(json.dumps(drain) + "\n")
    return [
        failure
        for recording in recordings
        for inventory in (False, True)
        for failure in _judge(fabric, recording, [whole, drained], inventory)
    ]


def _await_routes(title: str, recordings: list[Recording], avoided: str | None = None) -> Stage:
    crossed: dict[Recording, set[Joined]] = {}

    def known() -> bool:
        for recording in recordings:
            cables = recording.cables_crossed()
            if cables and not any(avoided in cable for cable in cables):
                crossed[recording] = cables
        return len(crossed) == len(recordings)

    began, checks = time.time(), [recording.processes.check for recording in recordings]
    if not wait(_PATIENCE_SECONDS, known, *checks):
        raise RuntimeError(f"{title}: not every route is known after {_PATIENCE_SECONDS} s")
    print(f"  {title}: every route is known after {time.time() - began:.1f} s", flush=True)
    wait(_SETTLING_SECONDS, lambda: False, *checks)
    return Stage(title, time.time(), crossed)


def _judge(fabric: Fabric, recording: Recording, stages: list[Stage], inventory: bool) -> list[str]:
    truth, snapshots = recording.truth, recording.replay(inventory)
    title = f"{recording.folder.name}, {'with the' if inventory else 'with no'} inventory"
    merges = dict.fromkeys(merge for each in snapshots for merge in wrong_merges(truth, each))
    failures = [f"{title}: {merge}" for merge in merges]
    # An answer from the port on the way back does not say which other addresses its router has.
    may_split = fabric.answers is Answers.DEFAULT and not inventory
    for stage in stages:
        snapshot = [each for each in snapshots if each["ts"] <= stage.ts][-1]
        crossed = stage.crossed[recording]
        problems = wrong_graph(truth, snapshot, crossed, by_name=inventory, may_split=may_split)
        verdict = "WRONG" if problems or merges else "right"
        used = f"probes join {len(crossed)} of {len(truth.graph)} pairs of neighbours"
        print(f"  {title}, {stage.title}: {verdict} ({used})", flush=True)
        failures += [f"{title}, {stage.title}: {problem}" for problem in problems]
    return failures
