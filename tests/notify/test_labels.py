"""Devices and the inventory's labels, as real Prometheus and Alertmanager take them."""

import asyncio
import shutil
import subprocess

from pipeline.notify.alertmanager import Alertmanager
from tests.notify.support import scraped
from tests.receivers import active_alerts, alertmanager
from tests.support import require
from tests.views.fabric import alert, cable, leaf_spine, link, snapshot

AWKWARD = ["rack unit", "rack_unit", "rack-unit", "network", "link_2", "__name__", "1st", "ряд"]
LABELS = {
    "spine1": {"site": "ams"} | {column: f'"{n}\\' for n, column in enumerate(AWKWARD)},
    "leaf1": {"site": "fra"},
}


def test_info_series_follow_the_links_that_are_shown():
    links = leaf_spine(2, 3, 2)
    unlisted = {"count": 4, "addresses": []}
    _, series = scraped(snapshot(links, LABELS, alerts=[alert(links[:1])], unlisted=unlisted), 3)
    info = {sample.labels["link"]: sample.labels for sample in series["sak_link_info"]}
    assert set(info) == {sample.labels["link"] for sample in series["sak_link_stale"]}
    assert len(info) == 3
    assert info["leaf1/spine1"] == {
        **{"network": "net", "link": "leaf1/spine1", "link_kind": "direction"},
        **{"from": "spine1", "from_port": "to-leaf1", "to": "leaf1", "to_port": "to-spine1"},
        "place": "spine1 to-leaf1 → leaf1 to-spine1",
    }
    assert set(series["sak_link_stale"][0].labels) == {"network", "link"}
    assert series["sak_unlisted_addresses"][0].value == 4


def test_a_device_or_a_site_with_no_links_has_a_series():
    alerts = [alert([], device="leaf1"), alert([], scope="site ams", kind="loss")]
    _, series = scraped(snapshot(cable("spine1", "leaf1"), alerts=alerts), 10)
    (device,), (scope,) = series["sak_device_alerting"], series["sak_scope_alerting"]
    assert device.labels == {"network": "net", "device": "leaf1", "kind": "delay"}
    assert scope.labels == {"network": "net", "scope": "site ams", "kind": "loss"}


def test_no_column_is_lost_or_refused():
    require(shutil.which("promtool"), "promtool is not installed")
    text, series = scraped(snapshot(cable("spine1", "leaf1"), LABELS), 10)
    spine = series["sak_device_info"][0].labels
    assert sorted(spine.values()) == sorted(["net", "spine1", *LABELS["spine1"].values()])
    assert (spine["network"], spine["rack_unit"]) == ("net", LABELS["spine1"]["rack_unit"])
    assert "sak_unlisted_addresses" not in series
    subprocess.run(["promtool", "check", "metrics"], input=text.encode(), check=True)


def test_an_alert_resolves_whatever_was_renamed_while_it_was_open(tmp_path):
    async def scenario(url):
        notifier = Alertmanager(url)
        posting = asyncio.create_task(notifier.run())

        async def active(*alerts):
            if alerts:
                notifier.note_snapshot({"network": "net", "alerts": alerts})
            async with asyncio.timeout(30):
                while notifier.is_behind:
                    await asyncio.sleep(0.02)
            return [each["labels"] for each in active_alerts(url)]

        links = cable("spine1", "leaf1")
        (labels,) = await active(alert(links, labels=LABELS))
        assert (labels["from"], labels["from_port"]) == ("spine1", "to-leaf1")
        assert (labels["devices"], labels["site"]) == ("leaf1,spine1", "ams,fra")
        assert (labels["network"], labels["link_2"]) == ("net", "spine1/leaf1")
        assert await active(alert(links[::-1], labels=LABELS)) == [labels]

        eased = alert(links[::-1], labels=LABELS, change=6.0, peak=20.0)
        notifier.note_snapshot({"network": "net", "alerts": [eased]})
        assert not notifier.is_behind  # a size alone is not worth a post

        (labels,) = await active(alert([], scope="site ams"))
        assert labels["scope"] == "site ams"

        (labels,) = await active(alert(links, labels=LABELS, device="leaf1"))
        assert (labels["device"], labels["site"]) == ("leaf1", "fra")

        notifier.note_alert(alert([link("new", "a", "b")], state="resolved", reason="recovered"))
        assert await active() == []
        posting.cancel()

    with alertmanager(tmp_path) as url:
        asyncio.run(scenario(url))
