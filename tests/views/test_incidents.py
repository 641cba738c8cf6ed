"""What the lines, the sentences and the page's data say of an incident."""

import pytest

from pipeline.history.history import History
from pipeline.notify.sentence import sentence
from pipeline.views.alerts import alert_line
from pipeline.views.board import Board
from pipeline.views.past import PastIncidents
from tests.views.fabric import alert, cable, snapshot

HOUR = 3600
FIRING = alert([], device="spine1", paths=["a:b"], began=HOUR, started=HOUR + 60, ts=HOUR + 60)


def resolved(reason):
    last = {"ts": 7.5 * HOUR, "ended": 4.5 * HOUR, "change": 0.1, "peak": 31.0}
    return FIRING | last | {"state": "resolved", "reason": reason}


def past_line(*records):
    past = PastIncidents()
    for record in records:
        past.add(record)
    return past.lines[0]


@pytest.mark.parametrize(
    ("fields", "place"),
    [
        ({"device": "spine1"}, "device spine1"),
        ({"scope": "site ams"}, "on site ams"),
        ({"scope": "team research and sales"}, "on team research and sales"),
        ({"scope": "site ams and site fra"}, "paths between site ams and site fra"),
    ],
)
def test_a_device_or_a_scope_is_the_place(fields, place):
    record = alert([], paths=["a:b"], **fields)
    assert place in alert_line(record)
    assert f"{place} is up by" in sentence(record)
    assert "hurts the path a:b" in sentence(record)


def test_the_peak_is_told_once_the_trouble_has_eased():
    eased, near = FIRING | {"peak": 50.0}, FIRING | {"peak": 21.0}
    assert "+20.0 ms (peak +50.0 ms)" in alert_line(eased)
    assert "20.0 ms (50.0 ms at its peak)" in sentence(eased)
    assert "peak" not in alert_line(near) + sentence(near)


def test_an_ending_is_dated_by_the_trouble_and_not_by_its_record():
    last = resolved("recovered")
    assert "up to +31.0 ms from 1970-01-01 01:00:00 UTC for 3.5 h" in past_line(FIRING, last)
    assert "04:30:00" in alert_line(last)
    assert "back to normal since 1970-01-01 04:30:00" in sentence(last)


@pytest.mark.parametrize("kind", ["delay", "silence"])
def test_a_merge_is_no_all_clear(kind):
    last = resolved("merged") | {"kind": kind}
    for text in (alert_line(last), sentence(last), past_line(last)):
        assert "another incident" in text


def test_the_page_has_the_snapshots_size_unless_a_record_is_newer():
    board = Board(History())
    board.add_alerts([FIRING])
    board.add(snapshot(cable("a", "b"), alerts=[FIRING | {"change": 6.0}]))
    assert board.view()["alerts"][-1]["change"] == 6.0
    board.add_alerts([FIRING | {"change": 50.0, "ts": 2 * HOUR}])
    assert board.view()["alerts"][-1]["change"] == 50.0
