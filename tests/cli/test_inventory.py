"""--inventory names devices, and a changed file is taken up with no restart."""

import json

import pytest

from pipeline.cli.inventory_file import InventoryFile
from pipeline.network.inventory import Port
from tests.support import ROOT, by_link, json_lines, replay, sak
from tools.harness import Process, wait_for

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


def test_a_replay_names_devices_and_says_once_what_is_lacking(write, caplog):
    snapshot = replay(*LOGS, "--inventory", write(PARTIAL), "--every", "5s")
    (link,) = (link for link in snapshot["links"] if link["link"] == "10.88.5.1")
    place = [link[field] for field in ("from", "from_port", "to", "to_port")]
    assert place == ["east", "eth8", "west", "eth9"]
    assert caplog.text.count(LACKS) == 1


@pytest.mark.parametrize("command", [["replay", *LOGS], ["run", "--bootstrap", "127.0.0.1:1"]])
def test_an_address_of_two_devices_stops_the_start(write, command):
    ran = sak(*command, "--inventory", write(f"{WHOLE}10.88.1.1,par,eth1\n"))
    assert ran.code == 2
    assert "line 12: 10.88.1.1 is given to 'par', but line 2 gives it to 'lon'" in ran.err


def test_a_file_is_read_again_once_it_rests_and_a_bad_one_changes_nothing(write, caplog):
    path = write(WHOLE)
    file = InventoryFile(str(path))
    first = file.current()

    def after_looks(count):
        for _ in range(count):
            file.look()
        return file.current()

    write("address,device\n10.88.1,lon\n")
    assert after_looks(4) is first
    path.unlink()
    assert after_looks(4) is first
    assert caplog.text.count("the inventory stays as it was") == 2
    write(WHOLE.replace(",", ";"))
    assert after_looks(2) is first
    write(RENAMED)
    assert after_looks(1) is first
    assert after_looks(1).ports["10.88.5.1"] == Port("core1", "eth9")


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


def test_a_live_replay_takes_up_an_edit(write):
    path, alerts = write(PARTIAL, "inventory.csv"), write("", "alerts.jsonl")
    log = write(json_lines(RECORDS))
    with Process("replay", log, "--follow", "--json", "--inventory", path, "--alerts", alerts) as p:
        edit_during_the_incident(
            p, path, lambda: [*map(json.loads, alerts.read_text().splitlines())]
        )
        final = json.loads(p.output.splitlines()[-1])
    assert_no_figure_is_lost(final, write)
