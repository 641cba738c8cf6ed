import json
from itertools import combinations

import pytest
from playwright.sync_api import expect

from tests.browser import (
    charted,
    chromium,
    hostile_log,
    mesh_log,
    one_machine_log,
    opened,
    page_of,
    sort_search_and_select,
)
from tests.readers.test_prober_logs import TRACES
from tests.samples import probes, rounds
from tests.schemas import assert_valid
from tests.support import ROOT, json_lines, replay, sak


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@pytest.fixture(scope="module")
def mesh(tmp_path_factory):
    """The folder with the mesh's log and report, and the id of its incident."""
    folder = tmp_path_factory.mktemp("mesh")
    (folder / "log.jsonl").write_text(json_lines(mesh_log()))
    (alert,) = replay(folder / "log.jsonl", "--report", folder / "report.html")["alerts"]
    return folder, alert["id"]


@pytest.fixture(scope="module", params=["report", "live"])
def mesh_page(request, mesh):
    with page_of(mesh[0], request.param) as url:
        yield url


@pytest.mark.parametrize("width", [1280, 375])
def test_from_an_alert_to_its_evidence(browser, mesh, mesh_page, width):
    with opened(f"{mesh_page}#incident={mesh[1]}", browser, width) as page:
        heading = page.locator("#incident h2")
        expect(heading).to_contain_text("+30.0 ms on")
        expect(heading).to_contain_text("east/west")
        expect(heading).to_be_in_viewport()
        expect(page.locator(".facts")).to_contain_text("2001-09-09 07:1")
        expect(page.locator(".facts")).to_contain_text("Paths hurt8")
        hurt = page.locator("#hurt tr", has=page.get_by_text("a:c", exact=True))
        levels = hurt.locator("td").all_text_contents()[1:3]
        assert [float(ms.split()[0]) for ms in levels] == pytest.approx([6, 36], abs=0.1)
        expect(page.locator("#healthy td").first).to_have_text("a:b")
        expect(page.locator("#healthy p")).to_contain_text("west/a")

        hurt.get_by_role("link").click()
        expect(page.locator("#path-name")).to_have_text("Hop by hop: a:c")
        expect(page.locator("#path-name")).to_be_in_viewport()
        expect(page.locator("#hops tr", has_text="alerting")).to_contain_text("east/west")
        expect(page.locator("#matrix td.alerting")).to_have_count(8)
        page.locator("#matrix td.well a").first.click()
        expect(page.locator("#hops .mark.alerting")).to_have_count(0)
        page.locator("#hops a").last.click()
        expect(page.locator("#selected")).not_to_contain_text("alerting")
        link = page.url.partition("&link=")[2].partition("&")[0]
        page.goto(f"{mesh_page}#link={link}")
        expect(page.locator("#incident")).to_contain_text("No incident on")

        assert page.evaluate("document.documentElement.scrollWidth") <= width
        text = page.locator("main").text_content()
        assert "\u202e" not in text and "\\u202e<img src=x" in text
        assert page.locator("img").count() == 0


@pytest.mark.parametrize("kind", ["report", "live"])
def test_paths_stand_in_for_links_with_no_figure(browser, write, tmp_path, kind):
    replay(write(json_lines(one_machine_log()), "log.jsonl"), "--report", tmp_path / "report.html")
    with page_of(tmp_path, kind) as url, opened(f"{url}#link=near", browser) as page:
        expect(page.locator("#undetermined")).to_be_visible()
        expect(page.locator("#rows tr")).to_have_count(5)
        expect(page.locator("#over td:first-child")).to_have_text(["vm:b", "vm:c", "vm:a"])
        expect(page.locator("#over td:nth-child(3)")).to_have_text(["down", "down", "2.00"])
        expect(page.locator("#stand-in")).to_contain_text("vm:b")
        assert charted(page, "median")[0] == pytest.approx(3, abs=0.01)
        assert max(charted(page, "lost")) > 30
        expect(page.locator("#notes")).not_to_contain_text("lost")
        expect(page.locator("header")).not_to_contain_text("sak.measurements", use_inner_text=True)


def test_a_large_incident_opens_in_full(browser, write, tmp_path):
    hub, leaves = (
        "a.example.network>b.example.network",
        [f"n{n}.example.network" for n in range(14)],
    )

    def delays(n):
        alone = {f"b.example.network>{leaf}": 2 for leaf in leaves}
        return alone | {f"{hub}|{link}": 4 + 15 * (n > 60) for link in alone} | {"endless": 1}

    replay(write(json_lines(probes(delays, 80, noise=0.05))), "--report", tmp_path / "report.html")
    with opened((tmp_path / "report.html").as_uri() + "#incident=nope", browser) as page:
        expect(page.locator("#missing")).to_contain_text("no incident nope")
        expect(page.locator("#incident h2")).to_contain_text(f"+15.0 ms on {hub}")
        page.get_by_text("And 4 more").click()
        page.locator("#hurt details a").last.click()
        expect(page.locator("#hurt a:visible")).to_have_count(14)
        expect(page.locator("#map text").first).to_have_text("a")
        expect(page.locator("#map-note")).to_contain_text("without .example.network")
        expect(page.locator("#map-note")).to_contain_text("1 link cannot be drawn")


def test_an_accepted_incident_does_not_look_like_a_recovery(browser, write, tmp_path):
    def delays(n):
        return {"stays": 5 + 20 * (n > 100), "heals": 5 + 30 * (40 < n < 60)}

    log, report = write(json_lines(probes(delays, 400, noise=0.05))), tmp_path / "report.html"
    replay(log, "--accept-after", "1m", "--report", report)
    with opened(report.as_uri() + "#incident=unheard-of", browser) as page:
        expect(page.locator("#missing")).to_contain_text("no incident unheard-of")
        colours = set()
        for link, size, ending in (("stays", 20, "did not recover"), ("heals", 30, "to normal")):
            page.locator("#timeline a", has_text=link).click()
            expect(page.locator("#incident h2")).to_contain_text(f"+{size}.0 ms on {link}")
            expect(page.locator(".ending")).to_contain_text(ending)
            colours.add(page.locator("#incident .mark").evaluate("e => getComputedStyle(e).color"))
        assert len(colours) == 2


@pytest.mark.parametrize("kind", ["report", "live"])
def test_older_incidents_come_when_they_are_asked_for(browser, write, tmp_path, kind):
    def delays(n):
        return {f"link{at}": 5 + 30 * (0 <= n - 60 - 10 * at < 30) for at in range(25)}

    log, alerts = write(json_lines(probes(delays, 500)), "log.jsonl"), tmp_path / "alerts.jsonl"
    replay(log, "--report", tmp_path / "report.html", "--alerts", alerts)
    first = json.loads(alerts.read_text().splitlines()[0])
    with page_of(tmp_path, kind) as url, opened(f"{url}#incident={first['id']}", browser) as page:
        expect(page.locator("#incident h2")).to_contain_text("ms on link0")
        expect(page.locator("#timeline a")).to_have_count(25)
        expect(page.locator("#missing")).to_be_hidden()


def test_the_report_in_a_browser(browser, write, tmp_path):
    report, log = tmp_path / "report.html", write(json_lines(hostile_log()))
    assert replay(log, "--report", report) == replay(log)
    with opened(report.as_uri(), browser) as page:
        sort_search_and_select(page)


@pytest.mark.parametrize(("fault", "change"), [(range(200, 900), 20), (range(200, 600), 0)])
def test_change_is_from_the_normal_level_during_a_fault_and_after_it(
    browser, write, tmp_path, fault, change
):
    """The fault is long enough to drag the mean along, and in the first case the median too."""
    log = write(json_lines(rounds(900, lambda n: 20 * (n in fault))))
    replay(log, "--report", tmp_path / "report.html")
    with opened((tmp_path / "report.html").as_uri(), browser) as page:
        expect(page.locator("#rows tr")).to_have_count(3)
        column = page.locator("#headings th").all_text_contents().index("Change") + 1
        names, changes = (
            page.locator(f"#rows td:nth-child({n})").all_text_contents() for n in (1, column)
        )
    shown = dict(zip(names, map(float, changes), strict=True))
    assert shown == pytest.approx({"a": 0, "b": change, "c": 0}, abs=0.3)


def test_the_report_at_10_000_links(browser, write, tmp_path):
    rows = (f"{t},n{n // 3}>n{n + 1},{n % 97}\n" for t in range(3) for n in range(10_000))
    replay(write("ts,links,delay_ms\n" + "".join(rows)), "--report", tmp_path / "report.html")
    with opened((tmp_path / "report.html").as_uri(), browser) as page:
        expect(page.locator("#shown")).to_have_text("100 of 10,000 links")
        page.get_by_label("Search links").fill("n3333>n10000")
        page.locator("#rows tr").click()
        expect(page.locator("#about")).to_contain_text("Mean 8.00")
        expect(page.locator("#map .chosen title")).to_contain_text("n3333>n10000")
        boxes = page.locator("#map text").evaluate_all(
            "labels => labels.map((label) => label.getBoundingClientRect().toJSON())"
        )
    assert len(boxes) > 10
    for a, b in combinations(boxes, 2):
        beside = a["right"] <= b["left"] or b["right"] <= a["left"]
        assert beside or a["bottom"] <= b["top"] or b["bottom"] <= a["top"]


def test_a_trace_is_shown_hop_by_hop_with_its_host_names(browser, write, tmp_path):
    replay(write(TRACES["cisco"]), "--report", tmp_path / "report.html")
    with opened((tmp_path / "report.html").as_uri(), browser) as page:
        expect(page.locator("#hops tr").last).to_contain_text("far.example AS64500")
        expect(page.locator("#map-note")).to_contain_text("one hop further")


def test_a_way_through_traces_is_marked_as_pieced_together_and_stays(browser, write, tmp_path):
    """Two sources meet at m, and part again. No probe went from s1 to t2."""
    links = ["s1>m"] * 3 + ["m>t1"] * 3 + ["s2>m", "m>t2"]
    log = "ts,links,delay_ms\n" + "".join(f"{n},{link},1\n" for n, link in enumerate(links))
    replay(write(log), "--report", tmp_path / "report.html")
    with opened((tmp_path / "report.html").as_uri() + "#link=s2>m", browser) as page:
        hops = page.locator("#hops a")
        hops.last.click()
        expect(page.locator("#selected")).to_have_text("m>t1")
        expect(hops).to_have_text(["s2>m", "m>t1"])
        page.get_by_label("Target").select_option("t2")
        expect(hops).to_have_text(["s2>m", "m>t2"])
        page.get_by_label("Source").select_option("s1")
        expect(hops).to_have_text(["s1>m", "m>t2"])
        expect(page.locator("#path-name")).to_contain_text("pieced together")


def test_the_report_of_an_undated_log(browser, write, tmp_path):
    replay(write("links,delay_ms\na,1\n"), "--report", tmp_path / "report.html")
    with opened((tmp_path / "report.html").as_uri(), browser) as page:
        expect(page.locator("#history")).to_contain_text("no timestamps")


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
