"""--inventory names devices, and a changed file is taken up with no restart."""

import json

import pytest

from pipeline.cli.inventory_file import InventoryFile
from pipeline.network.inventory import Port
from tests.cli.inventories import (
    LACKS,
    LOGS,
    PARTIAL,
    RECORDS,
    RENAMED,
    WHOLE,
    assert_no_figure_is_lost,
    edit_during_the_incident,
)
from tests.support import json_lines, replay, sak
from tools.harness import Process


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


def test_a_live_replay_takes_up_an_edit(write):
    path, alerts = write(PARTIAL, "inventory.csv"), write("", "alerts.jsonl")
    log = write(json_lines(RECORDS))
    with Process("replay", log, "--follow", "--json", "--inventory", path, "--alerts", alerts) as p:
        edit_during_the_incident(
            p, path, lambda: [*map(json.loads, alerts.read_text().splitlines())]
        )
        final = json.loads(p.output.splitlines()[-1])
    assert_no_figure_is_lost(final, write)
