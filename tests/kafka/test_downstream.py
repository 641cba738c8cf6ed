"""Alerts, the page, metrics, health and the webhook, from a live service."""

import re
import shutil
import subprocess

import pytest
from playwright.sync_api import expect
from prometheus_client.parser import text_string_to_metric_families

from pipeline.runtime.status import NetworkStatus, Status
from tests.browser import IMAGE, SCRIPT, hostile_log, opened, sort_search_and_select
from tests.receivers import flaky_webhook, get
from tests.samples import probes, story
from tests.schemas import assert_valid
from tests.support import ROOT, json_lines, require, sak_process
from tools.broker import free_port
from tools.harness import Process, Topics, wait_for


def test_the_live_page_and_metrics(topics, write):
    require(shutil.which("promtool"), "promtool is not installed")
    address = f"127.0.0.1:{free_port()}"
    with topics.service("--http", address, "--max-series", 6) as service:
        assert sak_process("send", write(json_lines(hostile_log())), *topics.flags).code == 0
        topics.snapshot_with(samples=len(hostile_log()))
        _, metrics = get(f"http://{address}/metrics")
        assert get(f"http://{address}/healthz") == (200, "ok\n")
        with opened(f"http://{address}/") as page:
            sort_search_and_select(page)
            later = json_lines([{"links": ["later"], "delay_ms": 1, "ts": 1e9 + 400}])
            sak_process("send", "-", *topics.flags, input=later)
            expect(page.locator("#filters")).to_contain_text("all 7")
            assert service.stop() == 0
            expect(page.locator("#trouble")).to_contain_text("not live")

    subprocess.run(["promtool", "check", "metrics"], input=metrics, text=True, check=True)
    samples = [s for family in text_string_to_metric_families(metrics) for s in family.samples]
    value = {(sample.name, sample.labels.get("link")): sample.value for sample in samples}
    assert value["sak_link_mean_seconds", IMAGE] == pytest.approx(0.002, abs=1e-4)
    assert value["sak_link_alerting", SCRIPT] == value["sak_links_omitted", None] == 1
    assert value["sak_link_identifiable", "x"] == 0 and ("sak_link_mean_seconds", "x") not in value
    assert value["sak_link_mean_seconds", "x + y"] == pytest.approx(0.009, abs=1e-4)
    assert ("sak_link_current_seconds", "b>old") not in value

    rules = ROOT / "examples/prometheus-rules.yml"
    subprocess.run(["promtool", "check", "rules", rules], check=True)
    unseen = set(re.findall(r"sak_\w+", rules.read_text())) - {sample.name for sample in samples}
    # No incident here names a device or a scope; tests/notify/test_labels.py has those series.
    # `sak run` has no notifiers; tests/notify/test_stuck_notifiers.py has theirs.
    assert unseen == {"sak_device_alerting", "sak_scope_alerting", "sak_notifier_failing_seconds"}
    for kind, topic in (
        ("measurement", topics.input),
        ("snapshot", topics.snapshots),
        ("alert", topics.alerts),
    ):
        assert_valid(kind, topics.read(topic))


def test_health_follows_the_broker(own):
    topics, address = Topics(own.broker.address, 1), f"127.0.0.1:{free_port()}"
    with topics.service("--http", address, every="1h") as service:
        service.wait_for_log("starting afresh")
        assert get(f"http://{address}/healthz")[0] == 200
        own.broker.stop()
        try:
            wait_for(lambda: get(f"http://{address}/healthz")[0] == 503, "health to fail")
        finally:
            own.broker.start()
        wait_for(lambda: get(f"http://{address}/healthz")[0] == 200, "health to return", 90)


def test_a_stalled_consumer_is_unhealthy():
    status = Status({"net": NetworkStatus(polled=-1e6)}, trouble=None)
    assert "has not been polled" in status.problem()


def test_an_incident_across_restarts_of_both_service_and_watcher(bootstrap):
    topics = Topics(bootstrap, 1)
    records = probes(lambda n: {"a": 10 + (5.5 + n % 3 - 1) * (100 <= n < 500)}, 700)
    with flaky_webhook() as (url, received):
        watch = ["watch", *topics.flags, "--webhook", url, "--webhook-group", topics.alerts]
        with topics.service(every="1h") as service, Process(*watch) as watcher:
            watcher.wait_for_log("posting alerts")
            topics.produce(records[:300])
            wait_for(lambda: received and "FIRING delay on a +" in watcher.output, "the alert")
            wait_for(
                lambda: (
                    topics.admin(lambda a: a.list_consumer_group_offsets(topics.alerts))
                    .popitem()[1]
                    .offset
                ),
                "its offset",
            )
            assert (service.stop(), watcher.stop()) == (0, 0)
            assert "retrying" in watcher.log and "secret-token" not in watcher.log
        with topics.service():
            topics.produce(records[300:])
            topics.snapshot_with(samples=700)
        with Process(*watch):
            wait_for(lambda: len(received) == 2, "the alert that came while it was down")
    assert story(received) == [("firing", "delay", ["a"]), ("resolved", "delay", ["a"])]
    assert received == topics.read(topics.alerts)


def test_a_silent_input_is_announced_by_the_clock(bootstrap):
    topics, records = Topics(bootstrap, 1), probes(lambda n: {"a": 1}, 101, period=0.1)
    topics.produce(records[:100])
    with topics.service("--silence-after", "2s"):
        wait_for(lambda: topics.read(topics.alerts), "the alert")
        topics.produce(records[100:])
        topics.snapshot_with(samples=101)
    assert story(topics.read(topics.alerts)) == [
        ("firing", "silence", []),
        ("resolved", "silence", []),
    ]
