"""A data centre's fleet, large enough that its route changes are settled together."""

from collections import Counter

import numpy as np
import pytest

from pipeline import Settings, Topology
from pipeline.engine import state
from pipeline.engine.engine import Engine
from pipeline.records.batch import Batch
from pipeline.records.notices import Notice, Probing
from producers.simulation.faults import Fault
from producers.simulation.fleet import FLOWS, PEERS, Fleet, Happenings, cable_addresses
from tests.schemas import assert_valid
from tests.support import assert_same_state, sak, snapshot_of

HOSTS = 128
FAULTS = Fault("spine3", delay_ms=20, start=35), Fault("leaf2>spine5", loss=0.2, start=45)


def log(seconds, **happenings):
    fleet = Fleet(HOSTS, Happenings(**happenings), start=1.7e9, seed=0)
    return Batch.join(list(fleet.batches(seconds * HOSTS * PEERS * FLOWS)))


def new_engine(saved=None):
    return Engine(Topology(), Settings(), "net", saved)


@pytest.mark.slow
def test_a_slow_spine_and_a_lossy_cable_are_two_incidents():
    engine = new_engine()
    alerts = engine.apply(log(60, faults=FAULTS)).alerts
    assert Counter(alert["kind"] for alert in {a["id"]: a for a in alerts}.values()) == {
        "delay": 1,
        "loss": 1,
    }
    addresses = {each["name"]: each["addresses"] for each in snapshot_of(engine)["devices"]}
    for alert in alerts:
        if alert["kind"] == "delay":
            assert cable_addresses(0, 3)[1] in addresses[alert["device"]]
        else:
            assert alert["links"] == [cable_addresses(2, 5)[1]]


def test_a_drain_and_new_names_raise_nothing_and_leave_no_old_host():
    engine, records = new_engine(), log(150, drain=40, churn=7)
    assert not engine.apply(records).alerts
    hosts = {each["name"] for each in snapshot_of(engine)["devices"] if each["host"]}
    assert len(hosts) == HOSTS
    notices = (each for each in records.routes if isinstance(each, Notice))
    gone = [each.source for each in notices if each.probing is Probing.PAUSED]
    assert len(gone) > 15 and hosts.isdisjoint(gone[:-1])


def test_batches_and_restarts_change_nothing():
    records = log(55, faults=FAULTS, drain=40, churn=19)
    whole, parts, alerts, start = new_engine(), new_engine(), [], 0
    expected = whole.apply(records).alerts
    drain = np.searchsorted(records.ts, 1.7e9 + 40)
    rng = np.random.default_rng(0)
    cuts = [*rng.integers(12_000, size=3), *drain + rng.integers(7000, size=4), len(records)]
    for stop in sorted(cuts):
        alerts += parts.apply(records[start:stop]).alerts
        parts, start = new_engine(state.decode(state.encode(parts.freeze()))), stop
    assert alerts == expected != []
    assert_same_state(whole.freeze(), parts.freeze())


def test_the_command_writes_what_probers_write():
    ran = sak("simulate", "--fleet", 64, "--count", 64 * PEERS * FLOWS)
    samples = [record for record in ran.records if "delay_ms" in record]
    assert_valid("measurement", samples[:50])
    assert set(Counter(record["source"] for record in samples).values()) == {PEERS * FLOWS}
    assert len(ran.records) == 2 * len(samples)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--fleet", 64, "--fault", "link=b,delay=1"], "no probe crosses 'b'"),
        (["--fleet", 64, "--rate", 5], "--rate does not go with --fleet"),
        (["--drain", "1m"], "need --fleet"),
    ],
)
def test_a_flag_that_does_not_fit_is_refused(flags, cause):
    ran = sak("simulate", "--count", 1, *flags)
    assert ran.code == 2 and cause in ran.err
