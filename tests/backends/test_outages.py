"""After an outage, senders deliver their backlogs one after another."""

import asyncio
import random

import pytest

from pipeline.backends.sqlite import backlog, merger
from pipeline.backends.sqlite.merger import Merger, Sender, Waiting
from pipeline.backends.sqlite.pieces import cut
from pipeline.runtime.inlet import Numbered, TryLater
from tests.backends.support import ENDED, FIRED, HOSTS, START, lines, mesh, running
from tests.samples import story

SLOW = range(100, 600)  # it begins before the outage, and ends during it
ALL = len(mesh(0, 900))


async def deliver(loop, host, first, stop, skew=0):
    records = mesh(first, stop, host, SLOW, skew * (host == "c"))
    await loop.backend.take(lines(records), Numbered(host, stop))


async def live(loop, wall, first, stop, skew=0):
    for second in range(first, stop, 2):
        wall.now = START + second + 2
        for host in HOSTS:
            await deliver(loop, host, second, second + 2, skew)


async def backlogs(loop, wall, hosts=HOSTS, skew=0, pause=0.05):
    wall.now = START + 900
    for host in hosts:
        for first in range(150, 900, 250):
            await deliver(loop, host, first, first + 250, skew)
            await asyncio.sleep(pause)


def across_a_restart(folder, wall, after, skew=0, **options):
    async def both():
        async with running(folder, **options) as first:
            await live(first, wall, 0, 150, skew)
            await first.reaches(len(mesh(0, 150)))
        async with running(folder, **options) as second:
            await after(second)
        return first.alerts + second.alerts

    return asyncio.run(both())


def assert_one_incident(alerts):
    assert story(alerts) == [FIRED, ENDED]
    assert alerts[0]["id"] == alerts[1]["id"]
    assert alerts[1]["ended"] == pytest.approx(START + SLOW.stop, abs=10)


@pytest.mark.parametrize("skew", [0, -900])
def test_a_restart_splits_no_incident_and_raises_no_silence(tmp_path, wall, skew):
    async def after(loop):
        await backlogs(loop, wall, skew=skew)
        await loop.reaches(ALL)

    assert_one_incident(across_a_restart(tmp_path, wall, after, skew))


def test_in_the_order_of_arrival_they_would(tmp_path, wall, monkeypatch):
    async def after(loop):
        await backlogs(loop, wall)
        await loop.reaches(ALL)

    monkeypatch.setattr(Merger, "expect", lambda *_: None)
    assert "silence" in {alert["kind"] for alert in across_a_restart(tmp_path, wall, after)}


def test_nor_does_an_outage_while_the_server_runs(tmp_path, wall):
    async def through():
        async with running(tmp_path) as loop:
            await live(loop, wall, 0, 150)
            await backlogs(loop, wall)
            await loop.reaches(ALL)
        return loop.alerts

    assert_one_incident(asyncio.run(through()))


def test_nor_a_second_restart_between_the_backlogs(tmp_path, wall):
    async def third():
        async with running(tmp_path) as loop:
            await backlogs(loop, wall, "cd")
            await loop.reaches(ALL)
        return loop.alerts

    alerts = across_a_restart(tmp_path, wall, lambda loop: backlogs(loop, wall, "ab"))
    assert_one_incident(alerts + asyncio.run(third()))


@pytest.mark.slow
def test_holding_records_back_is_no_silence_of_the_input(tmp_path, wall):
    async def after(loop):
        await backlogs(loop, wall, "a")
        await asyncio.sleep(5)
        await backlogs(loop, wall, "bcd")
        await loop.reaches(ALL)

    assert_one_incident(across_a_restart(tmp_path, wall, after, silence_after=4))


@pytest.mark.slow
def test_a_sender_that_stays_away_is_silent_and_holds_nobody_for_long(tmp_path, wall, monkeypatch):
    async def after(loop):
        await backlogs(loop, wall, "abc")
        await loop.reaches(ALL - len(mesh(150, 900, "d")))

    monkeypatch.setattr(merger, "_PATIENCE_SECONDS", 1.5)
    alerts = across_a_restart(tmp_path, wall, after)
    delays = [alert for alert in alerts if alert["kind"] == "delay"]  # it is told with fewer paths
    assert len({alert["id"] for alert in delays}) == 1 and story(delays).count(ENDED) == 1
    (silence,) = [alert for alert in alerts if alert["kind"] == "silence"]
    assert len(silence["paths"]) == 3 and all(path[0] == "d" for path in silence["paths"])


@pytest.mark.slow
def test_a_full_backlog_still_lets_in_those_that_it_waits_for(tmp_path, wall, monkeypatch):
    refusals = []

    async def insist(loop, host):
        for first in range(150, 900, 50):
            while True:
                try:
                    await deliver(loop, host, first, first + 50)
                    break
                except TryLater as refusal:
                    refusals.append(refusal.is_backlog)
                    await asyncio.sleep(0.02)

    async def after(loop):
        monkeypatch.setattr(backlog, "MOST_BYTES", 40_000)
        wall.now = START + 900
        early = asyncio.create_task(insist(loop, "a"))
        await loop.until(lambda: refusals)
        await asyncio.gather(early, *(insist(loop, host) for host in "bcd"))
        await loop.reaches(ALL)

    assert_one_incident(across_a_restart(tmp_path, wall, after))
    assert set(refusals) == {True}


@pytest.mark.parametrize("seed", range(20))
def test_any_order_of_delivery_is_merged_to_within_the_slack(seed):
    chance, merged, times, order = random.Random(seed), Merger(), [], []
    unsent = {name: [*sorted(chance.sample(range(1, 500), 80)), 500] for name in "abcde"}
    merged.expect(dict.fromkeys(unsent, Sender(0, 0, 0)), 0)
    while unsent or merged.records:
        if unsent:
            name, count = chance.choice(list(unsent)), chance.randint(1, 40)
            for when in unsent[name][:count]:
                merged.add(name, Waiting(len(times), when, 1, 1))
                times.append(when)
            merged.note_request(name, times[-1], 0)
            unsent[name] = unsent[name][count:]
            unsent = {name: rest for name, rest in unsent.items() if rest}
        order += [piece.id for piece in merged.release(chance.randint(1, 50), 100, 0)]
    assert sorted(order) == list(range(len(times)))
    applied = [times[number] for number in order]
    assert all(max(applied[: n + 1]) - when <= 5 for n, when in enumerate(applied))


def test_a_sender_that_is_behind_and_gains_nothing_is_not_waited_for():
    merged = Merger()
    merged.expect(dict.fromkeys("ab", Sender(0, 0, 0)), 0)
    for now in range(25):
        for name, when in ("a", 1000 + now), ("b", now):
            merged.add(name, Waiting(now, when, 1, 1))
            merged.note_request(name, when, now)
        merged.release(100, 100, now)
        assert merged.is_holding == (now <= 20)
    assert not merged.is_catching_up


def test_lines_are_cut_by_their_times_however_those_are_written():
    body = (
        b'\xef\xbb\xbf{"ts": 1700000000}\r\n{"ts":[1700000000500, 1]}\n\n \nundated\n'
        b'{"ts" : "2023-11-14T22:13:30Z"}\n{"ts": "soon"}\r{"ts":1.70000002e9}'
    )
    pieces = cut(body, 0)
    assert [(piece.time - START, piece.records) for piece in pieces] == [(0, 3), (10, 2), (20, 1)]
    assert pieces[0].lines.startswith(b"{")


@pytest.mark.parametrize(("seconds", "count"), [(1, 1), (4, 1), (6, 6)])
def test_what_a_live_sender_has_gathered_stays_whole(seconds, count):
    pieces = cut(body := lines(mesh(0, seconds, "a")), 0)
    assert len(pieces) == count and b"\n".join(piece.lines for piece in pieces) == body
