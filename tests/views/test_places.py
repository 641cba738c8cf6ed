import csv
import io

import pytest
from rich.cells import cell_len

from pipeline.notify.sentence import sentence
from pipeline.views import spreadsheet
from pipeline.views.alerts import alert_line
from pipeline.views.table import Window, render
from tests.views.fabric import alert, cable, link, snapshot

DOWN = link("10.0.2.1", "spine2", "leaf1", ports=("eth3", "eth49"))
UP = link("10.0.2.2", "leaf1", "spine2", ports=("eth49", "eth3"))
OTHER_UP = link("10.0.3.2", "leaf1", "spine2", ports=("eth50", "eth4"))


@pytest.mark.parametrize(
    ("links", "fields", "place"),
    [
        ([DOWN], {}, "spine2 eth3 → leaf1 eth49 (10.0.2.1)"),
        ([DOWN, UP], {}, "spine2 eth3 ↔ leaf1 eth49 (10.0.2.1, 10.0.2.2)"),
        (
            [DOWN, OTHER_UP],
            {},
            "spine2 eth3 → leaf1 eth49 (10.0.2.1), leaf1 eth50 → spine2 eth4 (10.0.3.2)",
        ),
        (
            [DOWN, UP],
            {"from": "leaf1", "to": "spine2"},
            "leaf1 eth49 → spine2 eth3 (10.0.2.1, 10.0.2.2)",
        ),
        (
            [DOWN | {"from_port": None}, UP | {"from_port": None}],
            {},
            "spine2 eth3 ↔ leaf1 eth49 (10.0.2.1, 10.0.2.2)",
        ),
        ([DOWN, UP], {"device": "spine2"}, "device spine2 ("),
        ([link("a>b", "a", "b", "stretch")], {}, "a → … → b (a>b)"),
        ([link("x", None, "h1", "cable")], {}, "? ↔ h1 (x)"),
    ],
)
def test_an_alert_says_where(links, fields, place):
    for text in alert_line(alert(links, **fields)), sentence(alert(links, **fields)):
        assert place in text
        assert all(each["link"] in text for each in links)


@pytest.mark.parametrize(
    "links",
    [
        [link("x", None, None, None), link("y", None, None, None)],
        [link("a>b", "a", "b"), link("back from a>b", "b", "a")],
        [link("lon>ams@lon", "lon", "ams")],
        [link("a--b", "a", "b", "cable"), link("c-b", "b", "c", "cable")],
    ],
)
def test_a_place_that_adds_nothing_is_left_out(links):
    older = {field: value for field, value in alert(links).items() if field != "places"}
    assert sentence(alert(links)) == sentence(older)
    assert alert_line(alert(links)) == alert_line(older)
    assert "place" not in render(snapshot(links)).plain


def test_links_past_the_last_place_are_still_counted():
    links = [cable(f"spine{n}", "leaf1")[0] for n in range(60)]
    assert "and 52 more" in alert_line(alert(links))


def test_the_table_has_the_place_beside_the_name_at_any_width():
    group = {"links": ["10.0.2.1", "10.0.2.2"], "size": 2, "sum": 2.0, "samples": 1}
    hostile = link("z", "a\x1b[2J", "b")
    unlisted = {"count": 3, "addresses": ["10.9.9.9"]}
    whole = snapshot([DOWN, UP, OTHER_UP, hostile], groups=[group], unlisted=unlisted)
    text = render(whole).plain
    assert "10.0.2.1 + 10.0.2.2  spine2 eth3 ↔ leaf1 eth49 " in text
    assert "a\\x1b[2J → b" in text
    assert "the inventory lacks 3 addresses: 10.9.9.9 and 2 more" in text
    for width in 30, 60, 80:
        lines = render(whole, window=Window(width, 40)).plain.splitlines()
        assert max(cell_len(line.rstrip()) for line in lines) <= width
    assert any("10.0.3.2" in line and "leaf1 eth50 → spine2 eth4" in line for line in lines)


def test_a_spreadsheet_gets_devices_and_ports_as_text():
    rows = spreadsheet.rows(snapshot([DOWN, link("x", "=cmd", None, ports=("1/1", None))]), True)
    down, odd = csv.DictReader(io.StringIO(f"{spreadsheet.PLACED_HEADER}\n{rows}"))
    assert (down["from"], down["to_port"], down["kind"]) == ("spine2", "eth49", "direction")
    assert down["place"] == "spine2 eth3 → leaf1 eth49"
    assert (odd["from"], odd["from_port"], odd["to"]) == ("'=cmd", "'1/1", "")
