import pytest
from rich.cells import cell_len

from pipeline.records.times import utc_text
from pipeline.views.grid import aligned
from pipeline.views.past import PastIncidents
from pipeline.views.table import Window, render
from tests.browser import one_machine_log
from tests.samples import probes
from tests.support import json_lines, replay, sak

FAULTY = "東京-" + "a-very-long-router-name." * 4 + "\u202eend"


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    """Sixty busy links, of which one was slow for a while. The least probed link is slow now."""

    def delays(n):
        busy = {f"link-{i}": 5 + 20 * (i == 7 and 60 <= n < 90) for i in range(60)}
        return busy | ({FAULTY: 10 + 30 * (n > 150)} if n % 2 else {})

    path = tmp_path_factory.mktemp("terminal") / "log.jsonl"
    path.write_text(json_lines(probes(delays, 200, noise=0.1)))
    return path


@pytest.mark.parametrize(
    "window", [Window(50, 17), Window(60, 16), Window(80, 24), Window(200, 50)]
)
def test_the_table_fills_the_window_and_starts_with_the_faulty_link(log, window):
    lines = render(replay(log), window=window).plain.splitlines()
    assert len(lines) == window.height and max(map(cell_len, lines)) <= window.width
    titles = next(at for at, line in enumerate(lines) if line.startswith("link  "))
    first = lines[titles + 1]
    assert first.startswith("東京-") and "end " in first and first.endswith("alerting")
    assert "\u202e" not in "".join(lines)
    last = next(at for at, line in enumerate(lines) if "more links" in line)
    assert lines[last].startswith(f"… and {61 - (last - titles - 1)} more links")


def test_rows_fit_any_width_and_an_escape_is_never_cut():
    rows = [
        ["link", "median ms", "current", "change", ""],
        ["東京\u202e\u202e—大阪 \u202e\u202eevil", "2.09", "29.35", "27.27", "alerting, together"],
    ]
    for width in range(20, 90):
        lines = aligned(rows, width, [])
        assert max(map(cell_len, lines)) <= width
        assert set(lines[1].split("  ")[0].replace("\\u202e", "")) <= set("東京—大阪 evil…")


def test_a_change_has_no_more_decimals_than_its_level(log):
    snapshot = replay(log)
    snapshot["links"][0] |= {"current": 5.0, "normal": 5.000088}
    (row,) = (line for line in render(snapshot).plain.splitlines() if line.startswith("link-0 "))
    assert row.split()[-2] == "0.00"


def test_an_open_incident_is_dated_by_its_start(log):
    (alert,) = (snapshot := replay(log))["alerts"]
    assert alert["began"] < alert["ts"] - 1
    assert f" ms since {utc_text(alert['began'])}" in render(snapshot).plain


def test_with_no_link_determined_the_paths_are_shown_and_each_cable_once(write):
    out = sak("replay", write(json_lines(one_machine_log(dead_from=70)))).out
    rows = [line.split("  ")[0] for line in out.splitlines() if line.endswith("undetermined")]
    assert rows == [f"{to} + back from {to}" for to in ("near", "to-a", "far", "to-b", "to-c")]
    paths = [line.split()[:3] for line in out.splitlines() if line.startswith("vm:")]
    assert paths == [["vm:a", "2.00", "2.00"], ["vm:b", "3.00", "3.00"], ["vm:c", "3.00", "3.00"]]
    assert "only the paths have figures" in out and "back from: the same cable" in out
    assert "sak.measurements" not in out


def test_loss_is_unplaced_only_while_no_alert_places_it_and_then_by_the_paths_name(write):
    snapshot = replay(write(json_lines(one_machine_log())))
    assert len(snapshot["unplaced_loss"]) == 2
    lines = render(snapshot, window=Window(80, 21)).plain.splitlines()
    assert len(lines) <= 21 and not any("not placed" in line for line in lines)
    assert "loss not placed: vm:b has lost" in render(snapshot | {"alerts": []}).plain


def test_replay_lists_past_incidents_with_the_size_they_had(log):
    lines = sak("replay", log).out.splitlines()
    (past,) = (line for line in lines if line.startswith("past "))
    assert past.startswith("past delay on link-7 up to +") and past.endswith(": recovered")
    assert float(past.split()[6]) == pytest.approx(20, abs=0.3)
    assert sum(line.startswith("link-") for line in lines) == 60


def test_an_ending_alone_gives_no_size_and_accepted_is_not_recovery():
    past = PastIncidents()
    ending = {"id": "1", "state": "resolved", "kind": "delay", "links": ["a"], "change": 0.1}
    past.add(ending | {"reason": "accepted", "ts": None})
    assert list(past.lines) == ["past delay on a: accepted as normal, not recovered"]
