"""History lasts: through tiers, restarts and a report."""

import asyncio
import json
import math
import shutil
import signal
from urllib.parse import urlencode

import numpy as np
import pytest

from pipeline.backends.sqlite.database import open_database
from pipeline.history.storage import Memory
from tests.backends.support import ENDED, FIRED, Server, mesh, query
from tests.history.support import (
    DAY,
    STAR,
    START,
    Kept,
    assert_the_month_shows,
    month,
    probes,
    records,
)
from tests.receivers import get, get_json
from tests.samples import story
from tests.support import ROOT
from tools.broker import free_port
from tools.harness import Topics, wait_for


def asking(url):
    return lambda **query: get_json(f"{url}/api/history?{urlencode(query)}")


def keep_a_month(folder):
    """All but its last ten minutes, which it returns."""

    async def keep():
        async with open_database(folder) as database:
            Kept(database).add(batch[~is_last], 31)

    batch = month(gap=20)
    is_last = batch.ts >= START + 31 * DAY - 600
    asyncio.run(keep())
    return records(batch[is_last])


def test_a_month_in_one_batch_and_then_a_year():
    kept = Kept().add(month(gap=20))
    assert_the_month_shows(kept)
    kept.add(probes(STAR, 360 * DAY, 360 * DAY + 3600))
    assert max(kept.column("high", link="b")) == pytest.approx(45, abs=0.5)
    assert max(kept.column("worst_loss", link="c")) == 1
    kept.add(probes(STAR, 410 * DAY, 410 * DAY + 3600))
    assert kept(link="b")[0]["ts"] == kept.history.since() == START + 360 * DAY


def test_past_its_room_history_gets_coarser_and_keeps_the_spike():
    storage = Memory()
    storage.most_bytes = 200_000
    kept = Kept(storage).add(probes(STAR, 0, 2 * DAY, 10, slow=(100, 220)), 48)
    (size,) = storage.sql.execute("SELECT sum(size) FROM intervals").fetchone()
    first = kept(link="b", points=10_000)[0]
    assert size < 200_000 and first["seconds"] > 60 and first["high"] > 44.5


def test_serve_shows_a_month_after_restarts(tmp_path):
    server, rest = Server(tmp_path), keep_a_month(tmp_path)
    for posted in rest, []:
        with server.started() as process:
            assert not posted or server.post(posted) == 200
            server.reaches(len(rest))
            assert_the_month_shows(asking(server.url))
            process.stop(signal.SIGKILL)


def test_run_shows_a_month_after_restarts(bootstrap, tmp_path):
    topics, address = Topics(bootstrap, 1), f"127.0.0.1:{free_port()}"
    rest = keep_a_month(tmp_path / topics.input)
    topics.produce(rest)
    ask = asking(f"http://{address}")
    for _ in range(2):
        with topics.service("--http", address, "--data", tmp_path) as service:
            service.wait_for_log("the page has its history")
            wait_for(lambda: ask(link="a", since=START + 31 * DAY - 60), "the last minute")
            assert_the_month_shows(ask)
            assert service.stop() == 0


def test_serve_is_exact_through_a_kill_and_answers_programs(tmp_path):
    server, batch = Server(tmp_path), probes(STAR, 0, 630, slow=(200, 300), dead=(500, 999))
    ask, half = asking(server.url), 250 * len(STAR)
    with server.started() as process:
        assert server.post(records(batch[:half])) == 200
        server.reaches(half)
        assert server.post(records(batch[half : 2 * half])) == 200
        process.stop(signal.SIGKILL)
    with server.started():
        assert server.post(records(batch[2 * half :])) == 200
        server.reaches(np.count_nonzero(~np.isnan(batch.value)))
        unbroken = Kept().add(batch)
        for which in {"link": "b"}, {"link": "c"}, {"path": "b|c"}:
            assert ask(**which) == unbroken(**which)
        assert len(ask(link="b", points=3)) == 3
        assert [each["ts"] for each in ask(link="b", since=START + 61, until=START + 180)] == [
            START + 60,
            START + 120,
        ]
        columns = get_json(f"{server.url}/history?link=b")
        assert list(columns) == ["ts", "mean", "stderr", "current", "normal", "recent_loss"]
        assert max(filter(None, columns["current"])) == pytest.approx(45, abs=0.5)

        alerts = server.get("alerts")
        assert story(alerts) == [FIRED, ENDED, ("firing", "loss", ["c"])]
        assert server.get("alerts?state=firing") == alerts[::2]
        assert server.get(f"alerts?since={alerts[1]['ts']}") == alerts[1:]
        assert server.get("alerts?since=0&state=resolved") == alerts[1:2]
        assert story(server.get("alerts?state=open")) == story(alerts[2:])
        for request, status, cause in [
            ("alerts?state=closed", 400, "firing, resolved, open"),
            ("alerts?since=yesterday", 400, "Unix seconds"),
            ("alerts?since=1700000000000", 400, "Unix seconds"),
            ("alerts?limit=3", 400, "limit"),
            ("history", 400, "link or path"),
            ("history?link=a&path=b", 400, "link or path"),
            ("history?link=a&link=b", 400, "twice"),
            ("history?link=a&until=nan", 400, "until"),
            ("history?link=a&since=9&until=1", 400, "later"),
            ("history?link=a&points=0", 400, "points"),
            ("history?link=a&step=60", 400, "step"),
            ("history?link=z", 404, "No such link"),
            ("history?link=a&network=z", 404, "No such network"),
        ]:
            code, text = get(f"{server.url}/api/{request}")
            assert code == status and cause in json.loads(text)["error"], request


def opened(folder, pinned):
    async def read():
        async with open_database(folder) as database:
            history = Kept(database).history
            found = history.intervals("link", "b", -math.inf, math.inf, 1000)
            return found, history.alerts(0, None)

    if pinned:
        shutil.copy(ROOT / "tests/stored" / pinned, folder / "sak.db")
    return asyncio.run(read())


def test_format_1_brings_its_alerts(tmp_path):
    intervals, alerts = opened(tmp_path, "serve-1.db")
    assert intervals is None and story(alerts) == [FIRED]


def test_format_2_opens_and_goes_on(tmp_path):
    """The file holds rounds 0 to 400 of the mesh, which begin 20 s into a minute."""
    shutil.copy(ROOT / "tests/stored/serve-2.db", tmp_path / "sak.db")
    server = Server(tmp_path)
    with server.started():
        assert server.post(mesh(400, 460)) == 200
        server.reaches(460 * 12)
        found = asking(server.url)(link="b")
        assert [round(each["median"]) for each in found] == [2, 2, 22, 22, 2, 2, 2, 2]
        assert story(server.get("alerts?since=0")) == [FIRED, ENDED]


def test_a_damaged_row_is_left_out(tmp_path):
    assert len(opened(tmp_path, "serve-2.db")[0]) > 3
    query(tmp_path, "UPDATE intervals SET packed = substr(packed, 1, 40)")
    assert opened(tmp_path, None)[0] == []
