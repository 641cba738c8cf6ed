import json

import numpy as np
import pytest
from playwright.sync_api import expect

from pipeline import Estimator
from pipeline.views.board import Board
from tests.browser import hostile_log, opened, sort_search_and_select
from tests.schemas import assert_valid
from tests.support import ROOT, json_lines, replay, sak
from tests.test_figures import rounds


def test_the_report_in_a_browser(write, tmp_path):
    report, log = tmp_path / "report.html", write(json_lines(hostile_log()))
    assert replay(log, "--report", report) == replay(log)
    with opened(report.as_uri()) as page:
        sort_search_and_select(page)
        assert page.evaluate("document.getElementById('history').data[2].y.length") > 100


@pytest.mark.parametrize(("fault", "change"), [(range(200, 900), 20), (range(200, 600), 0)])
def test_change_is_from_the_normal_level_during_a_fault_and_after_it(
    write, tmp_path, fault, change
):
    """The fault is long enough to drag the mean along, and in the first case the median too."""
    log = write(json_lines(rounds(900, lambda n: 20 * (n in fault))))
    replay(log, "--report", tmp_path / "report.html")
    with opened((tmp_path / "report.html").as_uri()) as page:
        expect(page.locator("#rows tr")).to_have_count(3)
        column = page.locator("thead th").all_text_contents().index("Change") + 1
        names, changes = (
            page.locator(f"#rows td:nth-child({n})").all_text_contents() for n in (1, column)
        )
    shown = dict(zip(names, map(float, changes), strict=True))
    assert shown == pytest.approx({"a": 0, "b": change, "c": 0}, abs=0.3)


def test_the_report_at_10_000_links(write, tmp_path):
    rows = (f"{t},n{n // 3}>n{n + 1},{n % 97}\n" for t in range(3) for n in range(10_000))
    replay(write("ts,links,delay_ms\n" + "".join(rows)), "--report", tmp_path / "report.html")
    with opened((tmp_path / "report.html").as_uri()) as page:
        expect(page.locator("#shown")).to_have_text("200 of 10,000 links")
        page.get_by_label("Search links").fill("n3333>n10000")
        page.locator("#rows tr").click()
        expect(page.locator("#about")).to_contain_text("Mean 8.00")


def test_the_report_of_an_undated_log(write, tmp_path):
    replay(write("links,delay_ms\na,1\n"), "--report", tmp_path / "report.html")
    with opened((tmp_path / "report.html").as_uri()) as page:
        expect(page.locator("#history")).to_contain_text("no timestamps")


def test_history_stays_bounded_and_spans_the_whole_run():
    estimator, board = Estimator(), Board({})
    estimator.update([["a"]], [1])
    snapshot = estimator.snapshot()
    for ts in range(20_000):
        board.add(snapshot | {"ts": ts})
    times = board.history("a")["ts"]
    assert len(times) <= 240 and times[0] < 400 and times[-1] == 19_999
    assert np.diff(times).max() < 400


def test_a_failed_replay_leaves_the_last_report(write):
    report = write("old", "report.html")
    assert sak("replay", write("links,delay_ms\n"), "--report", report).code == 2
    assert report.read_text() == "old"


def test_an_output_file_never_replaces_an_input(write):
    log = write("links,delay_ms\na,1\n")
    assert sak("replay", log, "--alerts", log).code == 2
    assert log.read_text() == "links,delay_ms\na,1\n"


def test_replay_output_fits_the_schemas(write, tmp_path):
    log, alerts = write(json_lines(hostile_log())), tmp_path / "alerts.jsonl"
    flags = ["--json", "--every", "1m", "--moments", 2, "--accept-after", "1m", "--alerts", alerts]
    assert_valid("snapshot", sak("replay", log, *flags).records)
    assert_valid("alert", list(map(json.loads, alerts.read_text().splitlines())))
    examples = (ROOT / "examples/probes.jsonl").read_text().splitlines()
    assert_valid("measurement", list(map(json.loads, examples)))
