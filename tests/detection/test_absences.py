"""A prober that says why it is quiet raises nothing. One that dies is told."""

import pytest

from pipeline.engine import state
from tests.detection.probers import START, TREE, engine_for, incidents, lossy, probes
from tests.network.fabrics import Fabric
from tests.schemas import assert_valid
from tests.support import snapshot_of

LEAVER = "h3b"


@pytest.fixture
def fabric():
    return Fabric(**TREE)


@pytest.fixture
def engine(fabric):
    engine = engine_for(fabric)
    assert not incidents(engine, probes(fabric, range(100)))
    return engine


def notice(second, source, probing, **fields):
    record = {"ts": START + second, "source": source, "probing": probing} | fields
    assert_valid("measurement", [record])
    return record


def others(fabric):
    return [host for host in fabric.hosts if host != LEAVER]


def dropped(fabric, second):
    return [notice(second, host, "ended", target=LEAVER) for host in others(fabric)]


def not_from_leaver(fabric, seconds):
    return [each for each in probes(fabric, seconds) if each["source"] != LEAVER]


def hosts_in(engine):
    return {link["to"] for link in snapshot_of(engine)["links"]}


def test_a_prober_that_dies_is_told(fabric, engine):
    ((alert,),) = incidents(engine, not_from_leaver(fabric, range(100, 200)))
    assert alert["kind"] == "silence"


def test_a_clean_stop_is_told_only_after_five_minutes(fabric, engine):
    assert not incidents(engine, [notice(100, LEAVER, "paused")])
    engine = engine_for(fabric, saved=state.decode(state.encode(engine.freeze())))
    ((alert,),) = incidents(engine, not_from_leaver(fabric, range(100, 450)))
    assert 300 <= alert["ts"] - (START + 100) < 330


def test_a_restart_does_not_excuse_a_death_soon_after(fabric, engine):
    records = [notice(100, LEAVER, "paused"), *not_from_leaver(fabric, range(100, 105))]
    assert not incidents(engine, [*records, *probes(fabric, range(105, 130))])
    assert len(incidents(engine, not_from_leaver(fabric, range(130, 230)))) == 1


@pytest.mark.parametrize("stops_first", [True, False])
def test_a_host_that_leaves_raises_nothing_and_is_gone(fabric, engine, stops_first):
    notices = [notice(100, LEAVER, "paused"), *dropped(fabric, 100)][:: 1 if stops_first else -1]
    assert LEAVER in hosts_in(engine)
    assert not incidents(engine, [*notices, *probes(fabric, range(100, 600), hosts=others(fabric))])
    assert LEAVER not in hosts_in(engine)


def test_a_host_that_is_switched_off_after_its_removal_raises_nothing(fabric, engine):
    rest = probes(fabric, range(100, 600), hosts=others(fabric))
    assert not incidents(engine, [*dropped(fabric, 100), *rest])


def test_removing_a_dead_host_ends_its_incidents(fabric, engine):
    dead = lossy(("l3", LEAVER), share=1, during=range(100, 300))
    records = [each for each in probes(fabric, range(100, 300), dead) if each["source"] != LEAVER]
    opened = incidents(engine, records)
    assert "loss" in {alerts[0]["kind"] for alerts in opened}
    rest = probes(fabric, range(300, 600), hosts=others(fabric))
    ended = incidents(engine, [*dropped(fabric, 300), *rest])
    assert {alerts[-1].get("reason") for alerts in ended} == {"removed"}
    assert not snapshot_of(engine)["alerts"]


def test_own_trouble_shows_while_it_is_repeated_and_then_silence_is_told(fabric, engine):
    def without_the_pair(seconds):
        records = probes(fabric, seconds)
        return [each for each in records if (each["source"], each["target"]) != ("h1a", "h2a")]

    for second in range(100, 400, 30):
        block = notice(second, "h1a", "blocked", target="h2a", cause="no route")
        assert not incidents(engine, [block, *without_the_pair(range(second, second + 30))])
    snapshot = snapshot_of(engine)
    assert_valid("snapshot", [snapshot])
    assert snapshot["blocked"] == [
        {"source": "h1a", "target": "h2a", "cause": "no route", "since": START + 100}
    ]
    ((alert,),) = incidents(engine, without_the_pair(range(400, 550)))
    assert alert["paths"] == ["h1a:h2a"]
    assert "blocked" not in snapshot_of(engine)


def test_a_peer_that_was_dropped_while_the_prober_was_down_raises_nothing(fabric, engine):
    records = probes(fabric, range(110, 600))
    rest = [each for each in records if (each["source"], each["target"]) != ("h1a", LEAVER)]
    assert not incidents(engine, [notice(100, "h1a", "paused"), *rest])


def test_one_notice_ends_the_silence_of_a_host_whose_leaving_was_missed(fabric, engine):
    (opened,) = incidents(engine, probes(fabric, range(100, 200), hosts=others(fabric)))
    (ended,) = incidents(engine, [notice(200, LEAVER, "ended")])
    assert (ended[-1]["id"], ended[-1]["reason"]) == (opened[0]["id"], "removed")
