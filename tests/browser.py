import shutil
from contextlib import contextmanager, nullcontext
from itertools import pairwise, permutations

import numpy as np
from playwright.sync_api import expect, sync_playwright

from tests.samples import probes
from tests.support import require
from tools.broker import free_port
from tools.harness import Process, wait_for

SCRIPT, IMAGE = "<script>", '</script><img src=x onerror="window.hacked=1">'
REVERSED = "\u202e<img src=x"
ZONE = "Asia/Kolkata"  # half an hour off, so that no time is right by chance

# Each bar's value, read off the axis beside it as a person would.
CHARTED = """([id, kind]) => [...document.querySelectorAll(`#${id} rect.${kind}`)].map((bar) => {
  const ticks = [...bar.parentNode.querySelectorAll(".tick")].map((tick) =>
    [tick.previousSibling.y1.baseVal.value, parseFloat(tick.textContent)]);
  const [[bottom, low], [top, high]] = [ticks[0], ticks.at(-1)];
  const y = bar.y.baseVal.value + (kind === "median" ? bar.height.baseVal.value / 2 : 0);
  return low + ((y - bottom) / (top - bottom)) * (high - low);
})"""


def hostile_log():
    """A fault on the link named <script>, beside a group, and negative and stale links."""

    def delays(n):
        steady = {IMAGE: 2, "a>b": 30, "b><i": -4, "x|y": 9}
        return steady | {SCRIPT: 10 + 40 * (n > 200)} | ({"b>old": 1} if n < 50 else {})

    return probes(delays, 400)


def mesh_log():
    """Two hosts on each of two routers, whose cable slows by 30 ms. Each link takes 1 ms.

    A link is named by the node that it enters, and the one that it comes from.
    """
    router = {"a": "west", "b": "west", "c": "east", REVERSED: "east"}
    rng, records = np.random.default_rng(0), []
    for second in range(150):
        for source, target in permutations(router, 2):
            nodes = list(dict.fromkeys([source, router[source], router[target], target]))
            pair = {"ts": 1e9 + second, "source": source, "target": target}
            if second == 0:
                records.append(pair | {"way_out": [f"{to}/{at}" for at, to in pairwise(nodes)]})
            else:
                slow = second >= 80 and router[source] != router[target]
                delay = rng.normal(2 * (len(nodes) - 1) + 30 * slow, 0.02)
                records.append(pair | {"delay_ms": delay})
    return records


def one_machine_log(dead_from=46, seconds=70):
    """One prober's round trips, at 1 ms a cable. The cable to the router `far` dies."""
    ways = {"a": ["near", "to-a"], "b": ["near", "far", "to-b"], "c": ["near", "far", "to-c"]}
    records = []
    for second in range(seconds):
        for target, way in ways.items():
            delay = None if second >= dead_from and "far" in way else len(way)
            pair = {"ts": 1e9 + second, "source": "vm", "target": target}
            records.append(pair | ({"delay_ms": delay} if second else {"way_out": way}))
    return records


@contextmanager
def chromium():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    require(path, "Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@contextmanager
def opened(url, browser=None, width=1280):
    """The page in headless Chromium. It must raise no error and load nothing from elsewhere."""
    with nullcontext(browser) if browser else chromium() as running:
        page = running.new_page(viewport={"width": width, "height": 800}, timezone_id=ZONE)
        errors, requests = [], []
        page.on("pageerror", lambda error: errors.append(error))
        page.on(
            "console", lambda note: "Content Security" in note.text and errors.append(note.text)
        )
        page.on("request", lambda request: requests.append(request.url))
        page.goto(url)
        yield page
        page.close()
        assert errors == []
        assert all(request.startswith(url.partition("#")[0]) for request in requests)


@contextmanager
def page_of(folder, kind):
    """The address of the folder's `report.html`, or of a live page of its `log.jsonl`."""
    if kind == "report":
        yield (folder / "report.html").as_uri()
        return
    address = f"127.0.0.1:{free_port()}"
    with Process("replay", folder / "log.jsonl", "--http", address) as live:
        live.wait_for_log("the input has ended", 180)
        yield f"http://{address}/"


def charted(page, kind, chart="history"):
    """The values of a chart's `median`, `smoke` or `lost` bars, once it has any."""
    return wait_for(lambda: page.evaluate(CHARTED, [chart, kind]), f"{kind} in #{chart}", 20)


def sort_search_and_select(page):
    names = page.locator("#rows td:first-child")
    expect(names).to_have_count(6)
    expect(page.locator("#timeline")).to_contain_text(f"ms on {SCRIPT}")
    assert page.locator("#map .edge").count() > 1

    page.get_by_role("button", name="Mean").click()
    expect(names).to_have_text(["a>b", SCRIPT, "x + y", IMAGE, "b>old", "b><i"])
    page.get_by_role("button", name="Mean").click()
    expect(names.first).to_have_text("b><i")
    for mark, links in {
        "together": ["x + y"],
        "stale": ["b>old"],
        "negative": ["b><i"],
    }.items():
        page.locator("#filters").get_by_text(mark).click()
        expect(names).to_have_text(links)
    page.locator("#filters").get_by_text("all").click()

    page.get_by_label("Search links").fill("SCRIPT>")
    expect(names).to_have_text([IMAGE, SCRIPT])
    for link, now in ((IMAGE, 2), (SCRIPT, 50)):
        names.get_by_text(link, exact=True).click()
        expect(page.locator("#selected bdi")).to_have_text(link)
        assert abs(charted(page, "median")[-1] - now) < 1
    assert page.evaluate("window.hacked") is None
    assert page.locator("img").count() == 0
