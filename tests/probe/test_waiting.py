"""Samples that wait for a route, and the hops that need not be waited for."""

import time

import pytest

from producers.probe.output.left_out import LeftOut
from producers.probe.output.reporter import LinkNames, Reporter
from producers.probe.packets.rates import IcmpAllowances


@pytest.fixture
def clock(monkeypatch):
    now = [1000.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    return now


def test_each_sample_is_written_or_counted(clock, caplog):
    records, left_out = [], LeftOut()
    reporter = Reporter("a", "b", 0, LinkNames("a"), records.append, left_out)
    for second in range(20):
        clock[0] += 1
        reporter.sample(second, route_in_doubt=True, fields={})
    reporter.release()
    reporter.sample(20, route_in_doubt=True, fields={})
    reporter.close()
    left_out.warn(), left_out.warn()
    assert [record["delay_ms"] for record in records] == [14, 15, 16, 17, 18, 19]
    assert caplog.messages == ["samples left out while the route to b was unknown or changing: 15"]


def test_only_a_spent_router_with_no_rival_is_presumed(clock):
    allowances = IcmpAllowances()

    def answers(router, times):
        for _ in range(times):
            allowances.spend(router)
            allowances.saw_router(router, 2)

    answers("r", 1)
    assert allowances.only_router_at(2, heard_since=0) is None
    answers("r", 5)
    assert allowances.only_router_at(2, heard_since=0) == "r"
    assert allowances.only_router_at(2, heard_since=clock[0] + 1) is None
    answers("s", 1)
    assert allowances.only_router_at(2, heard_since=0) is None
    clock[0] += 11
    answers("s", 6)
    assert allowances.only_router_at(2, heard_since=0) == "s"


def test_parallel_cables_may_share_their_routers_limit(clock):
    allowances = IcmpAllowances()
    for router in "rsrsrs":
        allowances.spend(router)
        allowances.saw_router(router, 2)
    assert allowances.any_spent_at(2)
    clock[0] += 3
    assert not allowances.any_spent_at(2)
