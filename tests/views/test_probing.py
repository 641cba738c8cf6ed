"""Directions, sizes, classes and a prober's own trouble, in every view."""

import pytest
from playwright.sync_api import expect

from pipeline import Estimator
from pipeline.history.history import History
from pipeline.notify.alertmanager import Alertmanager
from pipeline.notify.sentence import sentence
from pipeline.views.alerts import alert_line
from pipeline.views.board import Board
from pipeline.views.html import report
from pipeline.views.table import render
from tests.browser import IMAGE, opened
from tests.notify.support import scraped
from tests.views.fabric import alert, link, snapshot

CABLE, EXTRA = (link(name, "r1", "r2", "cable") for name in ("r1--r2", "r1--r2 [size 1500]"))
BLACK_HOLE = alert([CABLE], kind="loss", change=1.0, ip_size=1500) | {"from": "r2", "to": "r1"}
BLOCKED = [
    {"source": f"h{n}", "target": IMAGE + "\x1b", "cause": "its name does not resolve", "since": 60}
    for n in range(6)
]
WHOLE = snapshot([CABLE, EXTRA], alerts=[BLACK_HOLE], blocked=BLOCKED)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({}, ["dead from r2 to r1", "only for packets of 1500 bytes or more"]),
        ({"change": 0.2, "ip_size": None, "ip_dscp": 0}, ["lossy from r2", "packets with DSCP 0"]),
        ({"kind": "delay", "ip_dscp": 46}, ["slow from r2 to r1", "or more with DSCP 46"]),
    ],
)
def test_the_way_and_the_traffic_are_said(fields, words):
    for text in alert_line(BLACK_HOLE | fields), sentence(BLACK_HOLE | fields):
        assert all(each in text for each in words), text


def test_alertmanager_gets_the_alerts_own_ends():
    manager = Alertmanager("http://127.0.0.1:9093")
    manager.note_snapshot(WHOLE)
    (posted,) = manager._alerts()
    assert posted["labels"].items() >= {"from": "r2", "to": "r1", "ip_size": "1500"}.items()
    assert posted["annotations"]["direction"] == "dead from r2 to r1"


def test_the_table_has_one_line_for_a_bad_name_and_explains_extras():
    text = render(WHOLE).plain
    assert (
        f"{IMAGE}\\x1b cannot be probed normally from h0, h1, h2, h3 and 2 more "
        "since 1970-01-01 00:01:00 UTC: its name does not resolve"
    ) in text
    assert any(
        line.startswith(EXTRA["link"]) and line.endswith("alerting, extra")
        for line in text.splitlines()
    )


def test_a_peer_whose_samples_still_arrive_is_not_called_unprobed():
    estimator, pair = Estimator(), {"source": "lon", "target": "ams"}
    estimator.apply(pair | {"ts": 1e9, "probing": "blocked", "cause": "it limits its refusals"})
    for second in range(0, 60, 5):
        estimator.apply(pair | {"ts": 1e9 + second, "delay_ms": 7})
    text = render(estimator.snapshot()).plain
    assert "ams cannot be probed normally from lon" in text and "7.00" in text
    assert "not probed" not in text


def test_the_series_of_blocks_are_bounded():
    _, series = scraped(WHOLE, 2)
    assert series["sak_probes_blocked"][0].value == 6
    assert [each.labels["target"] for each in series["sak_probe_blocked"]] == [IMAGE + "\x1b"] * 2


def test_the_page(tmp_path):
    board = Board(History())
    board.add(WHOLE)
    (tmp_path / "report.html").write_bytes(report(board, "net"))
    with opened((tmp_path / "report.html").as_uri()) as page:
        expect(page.locator("#blocked li")).to_contain_text([f"{IMAGE}\\u001b cannot be probed"])
        expect(page.locator("#incident h2")).to_contain_text("dead from r2 to r1, only for packets")
        expect(page.locator("#map .edge")).to_have_count(1)
        expect(page.locator("#map-note")).not_to_contain_text("cannot be drawn")
        expect(page.locator("#rows tr", has_text="[size 1500]")).to_contain_text("extra")
        assert page.locator("img").count() == 0
