"""What the page and Alertmanager show after another process takes the network over."""

import signal

import pytest

from tests.receivers import active_alerts, alertmanager, get, get_json
from tests.samples import probes, story
from tools.broker import free_port
from tools.harness import Process, Topics, wait_for


def test_history_and_the_active_alert_outlast_the_service(bootstrap, tmp_path):
    topics, address = Topics(bootstrap, 1), f"127.0.0.1:{free_port()}"
    site = f"http://{address}"
    records = probes(lambda n: {"a": 10 + 20 * (100 <= n < 200 or 300 <= n < 400)}, 500)
    with (
        alertmanager(tmp_path) as manager,
        Process("watch", *topics.flags, "--alertmanager", manager),
    ):
        with topics.service() as first:
            topics.produce(records[:350])
            (before,) = wait_for(lambda: active_alerts(manager), "the alert")
            topics.snapshot_with(samples=350, seq=5)
            assert first.stop() == 0
        earlier = topics.read(topics.snapshots)
        with topics.service("--http", address) as second:
            second.wait_for_log("the page has its history")
            assert get(f"{site}/readyz")[0] == 200
            (after,) = active_alerts(manager)
            assert (after["labels"], after["startsAt"]) == (before["labels"], before["startsAt"])
            assert after["labels"]["link"] == "a"
            times = get_json(f"{site}/history?network={topics.input}&link=a")["ts"]
            assert times == sorted(times) and times[0] < earlier[-1]["ts"]

            topics.produce(records[350:])
            topics.snapshot_with(samples=500)
            wait_for(lambda: active_alerts(manager) == [], "the alert to end")
            alerts = get_json(f"{site}/api/alerts")
            assert alerts == topics.read(topics.alerts) and len(story(alerts)) == 4


def test_a_standby_shows_the_history_of_an_owner_that_was_killed(bootstrap):
    topics, address = Topics(bootstrap, 1), f"127.0.0.1:{free_port()}"
    site = f"http://{address}"
    records = probes(lambda n: {"a": 10 + 20 * (100 <= n < 200 or n >= 300)}, 350)
    with topics.service() as owner:
        topics.produce(records[:50])
        calm = topics.snapshot_with(samples=50)
        with topics.service("--http", address) as standby:
            standby.wait_for_log("standing by")
            topics.produce(records[50:])
            topics.snapshot_with(samples=350)
            assert get(f"{site}/readyz")[0] == 503
            assert owner.stop(signal.SIGKILL) == -signal.SIGKILL
            standby.wait_for_log("the page has its history")
            history = get_json(f"{site}/history?network={topics.input}&link=a")
            alerts = get_json(f"{site}/api/alerts")
    assert history["ts"] == sorted(history["ts"])
    # Only the owner saw the link before its faults, which raise the mean by 20 ms in 150 of 350.
    means = [mean for mean in history["mean"] if mean is not None]
    assert means[0] == pytest.approx(calm["links"][0]["mean"], abs=0.5)
    assert means[-1] == pytest.approx(10 + 20 * 150 / 350, abs=0.2)
    assert alerts == topics.read(topics.alerts) and len(story(alerts)) == 3
