import pytest
from rich.cells import cell_len

from pipeline.views.past import PastIncidents
from pipeline.views.table import Window, render
from tests.support import json_lines, replay, sak
from tests.test_alerts import probes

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


@pytest.mark.parametrize("window", [Window(60, 16), Window(80, 24), Window(200, 50)])
def test_the_table_fills_the_window_and_starts_with_the_faulty_link(log, window):
    lines = render(replay(log), window=window).plain.splitlines()
    assert len(lines) == window.height and max(map(cell_len, lines)) <= window.width
    titles = next(at for at, line in enumerate(lines) if line.startswith("link  "))
    first = lines[titles + 1]
    assert first.startswith("東京-") and "end " in first and first.endswith("alerting")
    assert "\u202e" not in "".join(lines)
    assert lines[-1].startswith(f"… and {61 - (len(lines) - titles - 2)} more links")


def test_replay_lists_past_incidents_with_the_size_they_had(log):
    lines = sak("replay", log).out.splitlines()
    (past,) = (line for line in lines if line.startswith("past "))
    assert past.startswith("past delay on link-7 +") and past.endswith(": recovered")
    assert float(past.split()[4]) == pytest.approx(20, abs=0.3)
    assert sum(line.startswith("link-") for line in lines) == 60


def test_an_ending_alone_gives_no_size_and_accepted_is_not_recovery():
    past = PastIncidents()
    ending = {"id": "1", "state": "resolved", "kind": "delay", "links": ["a"], "change": 0.1}
    past.add(ending | {"reason": "accepted", "ts": None})
    assert list(past.lines) == ["past delay on a: accepted as normal, not recovered"]
