"""What a release stored must open in every later one. Never regenerate the files in stored/.

Format 1 holds 200 rounds of the paths below with a = 2, b = 5 and c = 3, and of a learned route
d = 1, at one round a second. From round 100, b is 25.
"""

import json

import pytest

from pipeline import Settings, Topology
from pipeline.backends.kafka import store
from pipeline.backends.kafka.feed import decode_alert
from pipeline.engine import state
from pipeline.engine.engine import Engine
from pipeline.records.snapshots import Assembler
from pipeline.views.alerts import alert_line
from pipeline.views.table import render
from tests.network.fabrics import Fabric
from tests.support import ROOT, batch_of, by_link, snapshot_of

STORED = ROOT / "tests/stored"
# The detector's own tables are converted, and the rest is taken as it is.
CONVERTED = ("delay", "loss", "wander.", "pace.", "awake.", "sentinel.")


def test_state_format_1_opens_whole_and_goes_on():
    saved = state.decode((STORED / "state-1.bin").read_bytes())
    topology = Topology.load(STORED / "topology-1.json")
    engine = Engine(topology, Settings(moments=2), "net", saved)
    arrays = engine.freeze().arrays
    for name in (
        name for name in saved.arrays if not name.startswith((*CONVERTED, "review.", "clock."))
    ):
        assert arrays[name].tobytes() == saved.arrays[name].tobytes(), name

    snapshot = snapshot_of(engine)
    assert by_link(snapshot) == pytest.approx({"a": 2, "b": 15, "c": 3, "d": 1})
    assert snapshot["samples"] == 800 and snapshot["moments"][-1]["value"] == pytest.approx(1)
    healthy = [
        {"path": path, "delay_ms": delay, "ts": 1e9 + second}
        for second in range(200, 230)
        for path, delay in {"p": 7, "q": 8, "r": 5}.items()
    ]
    (resolved,) = engine.apply(batch_of(healthy)).alerts
    assert (resolved["id"], resolved["state"]) == (saved.incidents[0]["id"], "resolved")
    assert snapshot["alerts"][0]["id"] == resolved["id"]


def test_head_format_1_opens():
    head = store._decode_head((STORED / "head-1.json").read_bytes())
    assert (head["seq"], head["offsets"], head["gaps"], head["fresh"]) == (7, {"0": 800}, [], None)
    assert head["chunks"]["fingerprint"] == store._fingerprint(
        (STORED / "state-1.bin").read_bytes()
    )


def test_records_of_schema_1_are_shown():
    snapshot = Assembler().add((STORED / "snapshot-1.json").read_bytes())
    assert "4 of 4 links determined" in render(snapshot).plain
    alert = decode_alert(json.dumps(snapshot["alerts"][0]).encode())
    assert alert_line(alert).startswith("FIRING delay on b +20.0 ms")


def test_incidents_of_format_1_resolve_under_their_ids():
    """It has a slow link, a dead one, a silent path and a silent input, after 420 s of probes."""
    saved = state.decode((STORED / "state-1-incidents.bin").read_bytes())
    paths = {"slow": ["a"], "dead": ["b"], "quiet": ["c"], "fine": ["d"]}
    engine = Engine(Topology(paths), Settings(), "net", saved)
    ids = sorted(incident["id"] for incident in saved.incidents)
    assert sorted(alert["id"] for alert in snapshot_of(engine)["alerts"]) == ids and len(ids) == 4
    healthy = [
        {"path": path, "delay_ms": 10.4, "ts": 1_750_000_550 + second}
        for second in range(200)
        for path in paths
    ]
    alerts = engine.apply(batch_of(healthy)).alerts
    assert sorted((a["id"], a.get("reason")) for a in alerts) == [(id_, "recovered") for id_ in ids]


def round_trips(first, last, extra):
    """Probers at a and b, and a path that the topology names. `extra` ms are between a and b."""
    for second in range(first, last):
        ts, noise = 1e9 + second, second % 3 / 10
        yield {"source": "a", "target": "b", "delay_ms": 4 + noise + extra, "ts": ts}
        yield {"path": "p", "delay_ms": None if extra else 7 + noise, "ts": ts}


def test_state_format_2_opens_whole_and_goes_on():
    """It has both ends' announcements, 100 healthy rounds and 50 with a delay and an outage."""
    saved = state.decode((STORED / "state-2.bin").read_bytes())
    engine = Engine(Topology({"p": ["c"]}), Settings(), "net", saved)
    arrays = engine.freeze().arrays
    for name in (name for name in saved.arrays if not name.startswith(CONVERTED)):
        assert arrays[name].tobytes() == saved.arrays[name].tobytes(), name
    assert arrays["delay.row.expected"].tolist() == saved.arrays["delay.row.expected"].tolist()
    snapshot = snapshot_of(engine)
    (cable,) = snapshot["groups"]
    assert cable["links"] == ["ab", "ba"] and cable["sum"] == pytest.approx(14.1, abs=0.01)
    alerts = engine.apply(batch_of(round_trips(150, 200, 0))).alerts
    assert len(alerts) == 2 and {alert["reason"] for alert in alerts} == {"recovered"}
    assert {alert["id"] for alert in alerts} == {alert["id"] for alert in snapshot["alerts"]}


def unnumbered_fabric(name):
    """Each state holds 40 healthy rounds, and then 20 with 20 ms more from l1 to s2."""
    fabric = Fabric(spines=2, leaves=3, answers="loopback", released=True)
    saved = state.decode((STORED / name).read_bytes())
    return fabric, saved, Engine(Topology(), Settings(), "net", saved)


@pytest.mark.parametrize("name", ["state-2-fabric.bin", "state-3.bin"])
def test_a_fabric_has_a_link_for_each_cable_with_its_figures_and_its_incident(name):
    fabric, saved, engine = unnumbered_fabric(name)
    snapshot = snapshot_of(engine)
    assert len(snapshot["links"]) == 2 * 6 + 6 and snapshot["samples"] == 60 * len(fabric.pairs())
    for path in snapshot["paths"]:
        assert path["normal"] == pytest.approx(4 if len(path["links"]) == 2 else 8, abs=0.1)
    ids = {alert["id"] for alert in snapshot["alerts"]}
    alerts = engine.apply(batch_of(fabric.log(60, 120))).alerts
    ended = {alert["id"]: alert.get("reason") for alert in alerts}
    assert len(ids) == len(saved.incidents) > 0 and ended == dict.fromkeys(ids, "recovered")
