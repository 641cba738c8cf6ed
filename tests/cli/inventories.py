"""An inventory that is edited while a command runs."""

import json

import pytest

from tests.support import ROOT, by_link, json_lines, replay
from tools.harness import wait_for

LOGS = sorted(ROOT.glob("examples/lab/*.jsonl"))
# They end during an incident on the cable between east and west.
RECORDS = sorted(
    (json.loads(line) for log in LOGS for line in log.read_text().splitlines()),
    key=lambda record: record["ts"],
)
SAMPLES = sum("delay_ms" in record for record in RECORDS)
WHOLE = (ROOT / "examples/inventory.csv").read_text()
PARTIAL = WHOLE.replace("10.88.4.2,east,eth2,Amsterdam\n", "")
RENAMED = WHOLE.replace("west", "core1")
LACKS = "the inventory lacks 1 address: 10.88.4.2"


def devices_of(alert):
    return {place[end] for place in alert["places"] for end in ("from", "to")}


def edit_during_the_incident(process, path, alerts):
    """The process has all the records, and started with the partial inventory."""
    process.wait_for_log(LACKS)
    fired = wait_for(alerts, "the alert")[0]
    assert devices_of(fired) == {"east", "west"}
    path.write_text(f"{WHOLE}10.88.1.1,par,eth1\n")
    process.wait_for_log("line 2 gives it to 'lon'; the inventory stays as it was")
    path.write_text(RENAMED)
    wait_for(lambda: devices_of(alerts()[-1]) == {"east", "core1"}, "the alert with the new name")
    assert {(alert["id"], alert["state"]) for alert in alerts()} == {(fired["id"], "firing")}
    assert process.stop() == 0
    assert process.log.count(LACKS) == 1


def assert_no_figure_is_lost(snapshot, write):
    unbroken = replay(write(json_lines(RECORDS)), "--inventory", write(RENAMED, "renamed.csv"))
    for field in ("from", "to", "samples", "mean"):
        assert by_link(snapshot, field) == pytest.approx(by_link(unbroken, field))
