"""Charts, choices and the keyboard in a real browser: live and in a report, wide and narrow."""

import re
from datetime import datetime
from itertools import pairwise, permutations
from urllib.parse import parse_qsl
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.browser import ZONE, charted, opened, page_of
from tests.support import json_lines, replay

START, MINUTE = 1_700_000_400, 60
SLOW, QUIET, LOSSY, END = range(20, 30), range(50, 80), range(100, 120), 120  # in minutes
ROUTERS = {"ann": "west", "bob": "west", "cat": "east", "dan": "east"}
CORE, DANS = "west--east", "east--dan"


def two_hours():
    """Each cable takes 2 ms there and back. The core slows by 40 ms, and later dan's is lossy."""
    rng, records = np.random.default_rng(0), []
    for second in range(0, END * MINUTE, 6):
        minute = second // MINUTE
        for source, target in permutations(ROUTERS, 2) if minute not in QUIET else ():
            nodes = list(dict.fromkeys([source, ROUTERS[source], ROUTERS[target], target]))
            links = [cable(*ends) for ends in pairwise(nodes)]
            pair = {"ts": START + second, "source": source, "target": target}
            delay = rng.normal(2 * len(links) + 40 * (CORE in links and minute in SLOW), 0.02)
            lost = DANS in links and minute in LOSSY and rng.random() < 0.4
            records += [] if second else [pair | {"route": links}]
            records.append(pair | {"delay_ms": None if lost else delay})
    return records


def cable(*ends):
    return "--".join(sorted(ends, key=["west", "east", *ROUTERS].index))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    made = tmp_path_factory.mktemp("hours")
    (made / "log.jsonl").write_text(json_lines(two_hours()))
    replay(made / "log.jsonl", "--report", made / "report.html")
    return made


@pytest.fixture(scope="module", params=["report", "live"])
def url(request, folder):
    with page_of(folder, request.param) as address:
        yield address


@pytest.fixture(params=[1280, 375])
def page(request, browser, url):
    with opened(url, browser, request.param) as shown:
        expect(shown.locator("#incident h2")).to_contain_text(f"loss on {DANS}")
        yield shown


def local(minute):
    return f"{datetime.fromtimestamp(START + minute * MINUTE, ZoneInfo(ZONE)):%Y-%m-%d %H:%M}"


def chosen(page):
    return dict(parse_qsl(page.url.partition("#")[2]))


def choose_period(page, name):
    page.locator("#history").get_by_role("link", name=name, exact=True).click()


def test_charts_show_what_was_measured_and_when(page):
    reading = page.locator("#history .reading")
    expect(page.locator("#when")).to_contain_text(f"from {local(0)}")
    expect(page.locator("#when")).to_contain_text("GMT+5:30")
    assert page.title().startswith("(1 open)")
    expect(
        page.locator("header, #trouble").get_by_text(re.compile("A report|not live"))
    ).to_be_visible()
    ticks = page.locator("#history .loss .tick")
    expect(ticks.first).to_have_text("0%")
    assert len(set(ticks.all_text_contents())) == ticks.count() > 1
    assert max(charted(page, "lost")) == pytest.approx(45, abs=15)

    page.locator("#timeline a", has_text=CORE).click()
    expect(page.locator("#incident h2")).to_be_in_viewport(ratio=1)
    expect(page.locator("#incident .facts")).to_contain_text(local(SLOW.start))
    expect(reading).to_contain_text(re.compile(f"^({local(9)}|{local(10)})"))
    medians = charted(page, "median")
    assert [round(each) for each in medians].count(42) == pytest.approx(len(SLOW), abs=1)
    assert min(medians) == pytest.approx(2, abs=0.3) and len(medians) < 35
    assert max(charted(page, "median", "path-history")) == pytest.approx(46, abs=0.3)
    expect(page.locator("#history .loss")).to_have_text("no loss")

    choose_period(page, "all")
    expect(reading).to_contain_text(local(0))
    bars = page.locator("#history .median").evaluate_all(
        "bars => bars.map((bar) => bar.getBoundingClientRect().toJSON())"
    )
    gaps = sorted(after["left"] - before["right"] for before, after in pairwise(bars))
    whole = bars[-1]["right"] - bars[0]["left"]
    assert gaps[-1] / whole == pytest.approx(len(QUIET) / END, abs=0.01) and gaps[-2] < 1

    page.locator("#history svg").scroll_into_view_if_needed()
    middle = page.locator("#history svg").bounding_box()["y"] + 80
    page.mouse.move(bars[0]["left"] + whole * 22 / END, middle)
    page.mouse.down()
    page.mouse.move(bars[0]["left"] + whole * 28 / END, middle, steps=2)
    page.mouse.up()
    page.wait_for_url("**since=*")
    zoom = [float(chosen(page)[end]) - START for end in ("since", "until")]
    assert zoom == pytest.approx([22 * MINUTE, 28 * MINUTE], abs=MINUTE)
    page.reload()
    assert charted(page, "median") == pytest.approx([42] * len(charted(page, "median")), abs=0.5)
    page.locator("#history svg").press("ArrowRight")
    expect(reading).to_contain_text(re.compile(r"60 s: median 4[12]\.\d\d ms"))

    choose_period(page, "year")
    expect(reading).to_contain_text(re.compile("^2022-11"))
    assert max(charted(page, "smoke")) == pytest.approx(42, abs=0.5)
    assert page.locator("#history .median").first.bounding_box()["x"] > bars[-1]["right"] - 5
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_one_choice_leaves_the_others(page):
    page.locator("#timeline a", has_text=CORE).click()
    heading, path = page.locator("#incident h2"), page.locator("#path-name")
    choose_period(page, "day")
    page.get_by_label("Source").select_option("bob")
    expect(path).to_contain_text(": bob:")
    page.get_by_label("Target").select_option("dan")
    expect(path).to_have_text("Hop by hop: bob:dan")
    for hop in (DANS, "west--bob"):
        page.locator("#hops a", has_text=hop).click()
        expect(page.locator("#selected")).to_contain_text(hop)
        expect(path).to_have_text("Hop by hop: bob:dan")
    page.locator("#rows tr", has_text=DANS).locator("td").nth(1).click()
    expect(page.locator("#selected")).to_contain_text(DANS)
    expect(page.locator("#selected")).to_be_in_viewport()
    page.locator("#matrix td.well a").first.click()
    expect(path).to_have_text("Hop by hop: ann:bob")
    expect(path).to_be_in_viewport()
    page.reload()
    expect(heading).to_contain_text(f"ms on {CORE}")
    expect(page.locator("#selected")).to_contain_text(DANS)
    expect(page.locator("#history [aria-current=true]")).to_have_text("day")


def test_the_table_by_keyboard_and_sideways(page):
    names, search = page.locator("#rows td:first-child"), page.get_by_label("Search links")
    search.fill("  WEST   bob ")
    expect(names).to_have_text(["west--bob"])
    search.fill("")
    page.get_by_role("button", name="State").focus()
    page.keyboard.press("Tab")
    expect(names.first.locator("a")).to_be_focused()
    page.keyboard.press("ArrowDown")
    page.keyboard.press("Enter")
    expect(page.locator("#selected")).to_contain_text(names.nth(1).text_content())
    expect(names.nth(1).locator("a")).to_be_focused()
    page.keyboard.press("Shift+Tab")
    expect(page.get_by_role("button", name="State")).to_be_focused()
    page.keyboard.press("Tab")
    page.keyboard.press("Tab")
    expect(page.locator("#rows :focus")).to_have_count(0)

    page.locator("#rows td").last.scroll_into_view_if_needed()
    expect(names.last).to_be_in_viewport(ratio=0.9)
