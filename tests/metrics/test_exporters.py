"""Exporters whose series are not one ping each, as a real Prometheus stores them."""

import time

import pytest

from producers.readers.metrics.prometheus_api import Access
from producers.readers.metrics.prometheus_server import Server
from producers.readers.options import ReadOptions
from tests.metrics.support import RTT, load, prometheus, rows

TIMES = [int(time.time()) - 3600 + 15 * tick for tick in range(6)]
SMOKEPING = '{host="ams",instance="lon:9374",ip="192.0.2.1",job="smoke"}'
STORED = {
    # One ping is under way at the second scrape, five are lost later, and then it restarts.
    f"smokeping_requests_total{SMOKEPING}": [10, 21, 30, 40, 50, 3],
    f"smokeping_response_duration_seconds_count{SMOKEPING}": [10, 20, 30, 35, 45, 3],
    f"smokeping_response_duration_seconds_sum{SMOKEPING}": [0.1, 0.3, 0.6, 0.8, 1.3, 0.03],
    **{
        f'{name}{{instance="fra:9427",target="par",ip="{ip}",ip_version="{version}"}}': [value] * 6
        for ip, version, delay in (("192.0.2.2", 4, 0.004), ("2001:db8::2", 6, 0.006))
        for name, value in (("ping_rtt_mean_seconds", delay), ("ping_loss_ratio", 0))
    },
    # The name does not resolve for two scrapes, and then a ping is really lost.
    f'{RTT}{{source="osl",instance="rom",phase="setup"}}': [1e-4, 0, 0, 1e-4, 1e-4, 1e-4],
    f'{RTT}{{source="osl",instance="rom",phase="rtt"}}': [0.009, 0, 0, 0, 0.009, 0.009],
    'probe_success{source="osl",instance="rom"}': [1, 0, 0, 0, 1, 1],
}


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    folder = tmp_path_factory.mktemp("exporters")
    load(folder, {name: list(zip(TIMES, values, strict=True)) for name, values in STORED.items()})
    with prometheus(folder) as address:
        samples = rows(Server(Access(url=f"http://{address}"), None, 7200, ReadOptions()))
    return lambda route: [(TIMES.index(ts), *rest) for name, ts, *rest in samples if name == route]


def test_smokeping_prober_gives_each_scrapes_mean_and_the_pings_that_stayed_unanswered(found):
    assert found("lon>ams") == [(1, 20, 10), (2, 30, 10), (3, 40, 5), (4, 50, 10), (4, None, 5)]


def test_a_name_pinged_over_both_ip_versions_is_two_targets(found):
    assert [delay for _, delay, _ in found("fra>par")] == [4] * 6
    assert [delay for _, delay, _ in found("fra>par/IPv6")] == [6] * 6


def test_a_name_that_does_not_resolve_is_no_loss(found):
    assert found("osl>rom") == [(0, 9, 1), (3, None, 1), (4, 9, 1), (5, 9, 1)]
