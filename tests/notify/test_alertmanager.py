"""Alerts as a real Alertmanager takes them."""

import asyncio
import json
import time
from contextlib import asynccontextmanager
from types import SimpleNamespace
from urllib.request import Request, urlopen

import pytest

from pipeline.notify import alertmanager as notifying
from pipeline.notify.alertmanager import Alertmanager
from tests.receivers import active_alerts, alertmanager
from tests.samples import DURING, INCIDENT
from tests.support import json_lines
from tests.views.fabric import alert, cable
from tools.harness import Process, wait_for

CABLE = cable("spine1", "leaf1")


@pytest.fixture
def url(tmp_path):
    with alertmanager(tmp_path) as address:
        yield address


@asynccontextmanager
async def posting(url, page=None):
    """Gives a function that shows the open alerts, and waits until so many are active."""
    notifier = Alertmanager(url, page)
    task = asyncio.create_task(notifier.run())

    async def show(alerts, active):
        notifier.note_snapshot({"network": "net", "alerts": alerts})
        async with asyncio.timeout(30):
            while notifier.is_behind or len(active_alerts(url)) != active:
                await asyncio.sleep(0.05)
        return active_alerts(url)

    try:
        yield show
    finally:
        task.cancel()


async def test_a_page_address_needs_no_path(url):
    async with posting(url, "https://sak.example") as show:
        (active,) = await show([alert(CABLE)], 1)
    assert active["generatorURL"].startswith("https://sak.example/#")


async def test_a_refused_alert_holds_up_no_other_and_its_reason_is_logged(url, monkeypatch, caplog):
    def spoilt(page, shown):
        return "no address" if shown["id"] == "3" else page

    monkeypatch.setattr(notifying, "evidence_url", spoilt)
    async with posting(url, "https://sak.example/") as show:
        active = await show([alert(CABLE, id=str(n)) for n in range(6)], 5)
    assert sorted(each["labels"]["incident"] for each in active) == list("01245")
    (refusal,) = (record.message for record in caplog.records if record.levelname == "ERROR")
    assert "422" in refusal and "generatorURL" in refusal.partition('{"labels')[0]


@pytest.mark.parametrize("ahead", [0.02, 4])
async def test_an_alert_ends_though_our_clock_is_ahead(url, monkeypatch, ahead):
    monkeypatch.setattr(notifying, "time", SimpleNamespace(time=lambda: time.time() + ahead))
    async with posting(url) as show:
        await show([alert(CABLE)], 1)
        assert await show([], 0) == []


@pytest.mark.parametrize("name", ["spine1/leaf1", "leaf1/spine1"])
async def test_a_silence_on_either_direction_mutes_the_cable(url, name):
    silence = {
        "matchers": [{"name": "links", "value": f"(.*,)?{name}(,.*)?", "isRegex": True}],
        **{"startsAt": "2020-01-01T00:00:00Z", "endsAt": "2100-01-01T00:00:00Z"},
        **{"createdBy": "test", "comment": "maintenance"},
    }
    headers = {"Content-Type": "application/json"}
    urlopen(Request(f"{url}/api/v2/silences", json.dumps(silence).encode(), headers)).close()
    async with posting(url) as show:
        active = await show([alert(CABLE, id="a"), alert(cable("spine1", "leaf12"), id="b")], 2)
    states = {each["labels"]["incident"]: each["status"]["state"] for each in active}
    assert states == {"a": "suppressed", "b": "active"}


def test_each_alertmanager_gets_every_alert(url, tmp_path_factory):
    with alertmanager(tmp_path_factory.mktemp("second")) as second:
        flags = "--alertmanager", url, "--alertmanager", second
        with Process("replay", "-", *flags) as replay:
            replay.type(json_lines(INCIDENT[:DURING]))
            wait_for(lambda: active_alerts(url) and active_alerts(second), "the alerts")
            assert active_alerts(url)[0]["labels"] == active_alerts(second)[0]["labels"]
            replay.type(json_lines(INCIDENT[DURING:]))
            wait_for(lambda: not (active_alerts(url) or active_alerts(second)), "their ends")
