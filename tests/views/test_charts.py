"""Which link a chart shows, what it shades, and how it takes a change of width."""

import pytest
from playwright.sync_api import expect

from tests.browser import charted, one_machine_log, opened
from tests.support import json_lines, replay

START, HOUR, HOURS, QUIET_FROM = 1_700_002_800, 3600, 12 * 24, 6 * 24


@pytest.fixture(scope="module")
def weeks(tmp_path_factory):
    """The path to `dmz` falls silent half way, while its first link goes on being measured."""
    folder = tmp_path_factory.mktemp("weeks")
    records = [
        {"ts": START + hour * HOUR, "links": links, "delay_ms": 3 * len(links)}
        for hour in range(HOURS)
        for links in (["access"], ["access", "dmz"])
        if hour < QUIET_FROM or "dmz" not in links
    ]
    (folder / "log.jsonl").write_text(json_lines(records))
    replay(folder / "log.jsonl", "--report", folder / "report.html")
    return (folder / "report.html").as_uri()


def test_a_silence_is_not_laid_on_a_link_that_was_measured(browser, weeks):
    with opened(weeks, browser) as page:
        expect(page.locator("#incident h2")).to_contain_text("no probes")
        expect(page.locator("#selected bdi")).to_have_text("dmz")
        expect(page.locator("#history .during")).to_have_count(1)
        page.locator("#rows").get_by_text("access").click()
        expect(page.locator("#selected bdi")).to_have_text("access")
        assert charted(page, "median")[-1] == pytest.approx(3, abs=0.05)
        expect(page.locator("#history .during")).to_have_count(0)

        page.get_by_label("Search links").fill("nowhere")
        expect(page.locator("#shown")).to_have_text("No link matches.")


def test_a_chart_that_had_no_width_for_a_moment_gets_its_detail_back(browser, weeks):
    """As in a folded frame, or during a screenshot of the whole page."""
    with opened(f"{weeks}#link=access&range=all", browser) as page:
        bars = len(charted(page, "median"))
        ticks = page.evaluate(
            """() => {
              const chart = document.getElementById("history");
              const resize = (width) => {
                chart.style.width = width;
                dispatchEvent(new Event("resize"));
                return chart.querySelectorAll(".time").length;
              };
              return [resize("0"), resize("")];
            }"""
        )
        assert bars > 100 and max(ticks) < 10
        page.wait_for_function("() => !charts.get('history').busy")
        expect(page.locator("#history .median")).to_have_count(bars)


def test_a_link_with_no_figure_keeps_its_chart_beside_a_path_elsewhere(browser, write, tmp_path):
    replay(write(json_lines(one_machine_log()), "log.jsonl"), "--report", tmp_path / "report.html")
    with opened(f"{(tmp_path / 'report.html').as_uri()}#link=far&path=vm:a", browser) as page:
        expect(page.locator("#stand-in")).to_contain_text("vm:b")
        assert charted(page, "median")[0] == pytest.approx(3, abs=0.01)
        assert charted(page, "median", "path-history")[0] == pytest.approx(2, abs=0.01)
