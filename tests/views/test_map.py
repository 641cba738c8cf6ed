"""The page's map in a real browser, judged by where things are on the screen."""

import json
from collections import Counter
from contextlib import contextmanager
from itertools import combinations, pairwise, product

import pytest
from playwright.sync_api import expect

from pipeline.history.history import History
from pipeline.views.board import Board
from pipeline.views.html import report
from pipeline.views.layout import arrange
from tests.browser import IMAGE, opened
from tests.support import ROOT
from tests.views.fabric import alert, cable, leaf_spine, link, snapshot

# Each line is known by the dots on which its two ends lie.
DRAWING = """() => {
  const dots = [...document.querySelectorAll("#map circle")].map((dot) => ({
    name: dot.textContent.split(",")[0], x: dot.cx.baseVal.value, y: dot.cy.baseVal.value,
  }));
  const lines = [...document.querySelectorAll("#map .edge")].map((line) => {
    const at = (share) => line.getPointAtLength(share * line.getTotalLength());
    const dotAt = ({ x, y }) => dots.find((dot) => Math.hypot(dot.x - x, dot.y - y) < 1).name;
    const { stroke, strokeDasharray } = getComputedStyle(line);
    return {
      ends: [dotAt(at(0)), dotAt(at(1))].sort().join(" "), middle: [at(0.5).x, at(0.5).y],
      stroke, dashed: strokeDasharray !== "none", blamed: line.parentNode.matches(".blamed"),
    };
  });
  return [dots, lines];
}"""


@pytest.fixture
def shown(browser, tmp_path):
    @contextmanager
    def show(whole, width=1280, records=()):
        board = Board(History())
        board.add_alerts(records)
        board.add(whole)
        (tmp_path / "report.html").write_bytes(report(board, "net"))
        with opened((tmp_path / "report.html").as_uri(), browser, width) as page:
            expect(page.locator("#map svg")).to_be_visible()
            yield page, *page.evaluate(DRAWING)

    return show


def rows_of(dots):
    dots = sorted(dots, key=lambda dot: dot["x"])
    return [[d["name"] for d in dots if d["y"] == y] for y in sorted({d["y"] for d in dots})]


def ends_of(links):
    return {" ".join(sorted((each["from"], each["to"]))) for each in links}


@pytest.mark.parametrize("width", [1280, 375])
def test_a_fabric_has_each_device_and_cable_once_with_its_tiers_in_rows(shown, width):
    links = leaf_spine(4, 4, 2)
    with shown(snapshot(links[::-1]), width) as (page, dots, lines):
        assert rows_of(dots) == [
            [f"spine{n}" for n in range(1, 5)],
            [f"leaf{n}" for n in range(1, 5)],
            [f"h{host}-{leaf}" for leaf in range(1, 5) for host in (1, 2)],
        ]
        assert sorted(line["ends"] for line in lines) == sorted(ends_of(links))
        names = page.locator("#map .name text").all_text_contents()
        assert sorted(names) == sorted(dot["name"] for dot in dots)
        assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_search_finds_hosts_devices_ports_and_labels(shown):
    whole = snapshot(leaf_spine(2, 2, 1), {"leaf2": {"site": "fra"}})
    whole["devices"][0]["addresses"] = ["192.0.2.7"]
    with shown(whole) as (page, _, _):
        found = {"192.0.2.7": 1, " h1-2 ": 1, "spine1": 4, "leaf2 to-spine1": 2, "fra": 5}
        for words, rows in found.items():
            page.get_by_label("Search links").fill(words)
            expect(page.locator("#rows tr")).to_have_count(rows)


def test_with_no_hosts_a_fabric_has_tiers_and_two_rings_have_none():
    assert arrange(list(product("ab", "xyz")), hosts=[])["tiers"] == [["a", "b"], ["x", "y", "z"]]
    assert arrange([*pairwise("abcda"), *pairwise("aefb")], hosts=[])["tiers"] == []


def test_a_private_hop_is_labelled_by_its_address(shown):
    hop = "192.168.100.1@probe-900586"
    with shown(snapshot([link("x", "me@home", hop)])) as (page, _, _):
        expect(page.locator("#map .name text")).to_have_text(["me@home", "192.168.100.1"])


def test_parallel_cables_lie_apart_and_only_the_faulty_one_is_marked(shown):
    faulty = cable("spine1", "leaf1", "b")
    over_ipv6 = [each | {"link": f"v6 {each['link']}"} for each in cable("spine1", "leaf1")]
    links = leaf_spine(2, 2, 1) + faulty + over_ipv6
    with shown(snapshot(links, alerts=[alert(faulty[:1])])) as (page, _, lines):
        one, other = (line for line in lines if line["ends"] == "leaf1 spine1")
        assert abs(one["middle"][0] - other["middle"][0]) > 6
        assert one["blamed"] != other["blamed"] and one["stroke"] != other["stroke"]
        expect(page.locator("#map .port text")).to_have_text(["to-leaf1b", "to-spine1b"])
        expect(page.locator("#map polygon")).to_have_count(1)
        place = "spine1 to-leaf1b → leaf1 to-spine1b"
        expect(page.locator("#incident h2")).to_contain_text(place)
        page.locator("#map .blamed").dispatch_event("click")
        expect(page.locator("#selected")).to_contain_text("leaf1 to-spine1b → spine1 to-leaf1b")


def test_every_link_of_an_incident_is_marked_in_a_fabric_too_large_to_draw(shown):
    hurt = cable("spine1", "leaf2") + cable("spine2", "leaf59")
    links = leaf_spine(2, 60, 2)
    hurt += [each for each in links if each["to"] == "h2-40"]
    with shown(snapshot(links, alerts=[alert(hurt)])) as (page, dots, lines):
        assert {line["ends"] for line in lines if line["blamed"]} == ends_of(hurt)
        assert len(rows_of(dots)) == 3
        expect(page.locator("#map-note")).to_contain_text(f"{240 - len(lines)} more cables")


def test_a_site_is_named_and_marked_with_its_size_now_and_its_peak(shown):
    labels = {"leaf1": {"site": "ams"}, "h1-1": {"site": "ams"}, "leaf2": {"site": "fra"}}
    eased = alert([], scope="site ams", change=6.0, peak=20.0)
    with shown(snapshot(leaf_spine(2, 2, 1), labels, alerts=[eased])) as (page, _, _):
        expect(page.locator("#incident h2")).to_contain_text("+6.0 ms on site ams")
        expect(page.locator("#incident .facts")).to_contain_text("Peak+20.0 ms")
        marked = page.locator("#map circle.blamed").all_text_contents()
        assert sorted(marked) == ["h1-1, site ams", "leaf1, site ams"]


def test_a_past_incident_lasts_as_its_trouble_did_and_a_merged_one_has_not_recovered(shown):
    firing = alert([], device="leaf1", began=60.0)
    last = firing | {"state": "resolved", "reason": "merged", "ts": 900, "ended": 105, "peak": 31}
    with shown(snapshot(leaf_spine(2, 2, 1)), records=[firing, last]) as (page, _, _):
        expect(page.locator("#incident h2")).to_contain_text("up to +31.0 ms on device leaf1")
        expect(page.locator("#incident .facts")).to_contain_text("Lasted45 s")
        expect(page.locator("#incident .ending")).to_contain_text("did not recover")


def test_a_stretch_is_dashed_between_its_two_ends(shown):
    edges = ["e1", "e2", "e3", IMAGE]
    links = [link(f"h{n}/lan", edge, f"h{n}", "cable") for n, edge in enumerate(edges)]
    stretches = [
        link(f"{n} {start}", start, end, "stretch")
        for n, pair in enumerate(combinations(edges, 2))
        for start, end in (pair, pair[::-1])
    ]
    unlisted = {"count": 1, "addresses": ["10.9.9.9"]}
    with shown(snapshot(links + stretches, unlisted=unlisted)) as (page, _, lines):
        assert len(lines) == 10
        assert {line["ends"] for line in lines if line["dashed"]} == ends_of(stretches)
        expect(page.locator("#rows")).to_contain_text("e1 → … → e2")
        expect(page.locator("#unlisted")).to_have_text("The inventory lacks 1 address: 10.9.9.9.")
        assert page.locator("img").count() == 0


def test_hosts_of_a_subnet_with_no_gateway_meet_at_one_dot(shown):
    links = [link(f"10.0.{n // 3}.{n}", None, f"h{n}", "cable") for n in range(5)]
    levels = {"normal": 1.0, "current": 1.0, "recent_loss": 0.0, "out": 2}
    paths = [
        {"path": f"h{a}:h{b}", "source": f"h{a}", "target": f"h{b}", "links": [a, b]} | levels
        for a, b in ((0, 1), (1, 2), (3, 4))
    ]
    with shown(snapshot(links, paths=paths)) as (_, dots, lines):
        assert Counter(dot["name"] for dot in dots)["not known"] == 2
        assert len(lines) == 5


def test_a_snapshot_of_an_older_release_is_drawn_from_its_names(shown):
    stored = json.loads((ROOT / "tests/stored/snapshot-1.json").read_text())
    links = [stored["links"][0] | {"link": name} for name in ("a>b", "b>a", "b>c", "other")]
    with shown(stored | {"links": links, "groups": [], "alerts": []}) as (page, _, lines):
        assert sorted(line["ends"] for line in lines) == ["a b", "b c"]
        expect(page.locator("#map-note")).to_contain_text("1 link cannot be drawn")
