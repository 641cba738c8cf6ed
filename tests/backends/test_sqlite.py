"""The data folder: its bounds, its format, and what is said when it cannot be used."""

import asyncio
import json
import shutil
import sqlite3
from contextlib import aclosing, closing

import pytest

from pipeline.backends.sqlite import alert_log, backend, backlog, database, store
from pipeline.backends.sqlite.backend import open_backend
from pipeline.notify.webhooks import Webhook
from pipeline.runtime.inlet import Numbered, TryLater
from tests.backends.support import ENDED, FIRED, lines, mesh, query, running
from tests.samples import story
from tests.support import ROOT, by_link, sak_process

PINNED = ROOT / "tests/stored/serve-1.db"


def feed(folder, records, samples, **options):
    async def fed():
        async with running(folder, **options) as loop:
            await loop.backend.take(lines(records), None)
            await loop.reaches(samples)
        return loop

    return asyncio.run(fed())


def stored_alerts(folder):
    return [json.loads(text) for (text,) in query(folder, "SELECT alert FROM alerts")]


def test_format_1_opens_and_goes_on(tmp_path):
    """The file holds rounds 0 to 150 of the mesh, applied, and rounds 150 to 160, waiting.

    The sender "one" has come to number 2. One line was bad. The webhook has not got the alert.
    """
    shutil.copy(PINNED, tmp_path / "sak.db")

    async def go_on():
        async with running(tmp_path, ["webhook"]) as loop:
            await loop.backend.take(lines(mesh(150, 160)), Numbered("one", 2))
            await loop.backend.take(lines(mesh(160, 300)), Numbered("one", 3))
            await loop.reaches(3600)
            async with aclosing(loop.backend.alerts.unposted(Webhook(""))) as alerts:
                return loop, [await anext(alerts), await anext(alerts)]

    loop, posted = asyncio.run(go_on())
    assert (loop.snapshots[-1]["samples"], loop.snapshots[-1]["rejected"]) == (3600, 1)
    expected = {"a": 2.05, "b": 2.05 + 20 / 3, "c": 2.05, "d": 2.05}
    assert by_link(loop.snapshots[-1]) == pytest.approx(expected, abs=0.01)
    assert story(posted) == [FIRED, ENDED] and posted[0]["id"] == posted[1]["id"]


def test_a_repeat_is_answered_and_not_stored_even_after_a_restart(tmp_path):
    async def deliver(*sequences):
        async with running(tmp_path) as loop:
            takes = (loop.backend.take(lines(mesh(0, 1)), Numbered("one", n)) for n in sequences)
            assert {receipt.records for receipt in await asyncio.gather(*takes)} == {12}
            await loop.until(lambda: not loop.backend.lag())
        return loop.snapshots[-1]["samples"]

    assert asyncio.run(deliver(0, 0, 5, 3)) == 24
    assert asyncio.run(deliver(5, 2**70, 2**70)) == 36


def test_figures_are_stale_after_a_long_stop_and_the_stop_is_no_silence(tmp_path):
    feed(tmp_path, mesh(0, 90), 1080)
    query(tmp_path, "UPDATE senders SET heard = heard - 3600")
    loop = feed(tmp_path, [], 1080)
    assert set(by_link(loop.snapshots[0], "stale").values()) == {True}
    assert loop.alerts == []


def test_applied_records_go_even_if_snapshots_are_rare(tmp_path, monkeypatch):
    monkeypatch.setattr(backend, "APPLIED_BYTES", 10_000)

    async def flood():
        async with running(tmp_path, every=3600) as loop:
            await loop.backend.take(lines(mesh(0, 90)), None)
            async with asyncio.timeout(8):  # the first usual commit is later
                await loop.reaches(1080)
            return query(tmp_path, "SELECT count(*) FROM records")

    assert asyncio.run(flood()) == [(0,)]


def test_only_the_latest_dead_letters_and_senders_are_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "LETTER_BYTES", 5000)
    monkeypatch.setattr(backlog, "_MOST_SENDERS", 5)

    async def flood():
        async with running(tmp_path) as loop:
            for number in range(200):
                await loop.backend.take(b"bad %d" % number, Numbered(str(number), 1))
            await loop.until(lambda: loop.status.records == 200)

    asyncio.run(flood())
    letters = [text for (text,) in query(tmp_path, "SELECT letter FROM dead_letters")]
    assert 5000 <= sum(map(len, letters)) < 5000 + len(letters[0])
    assert json.loads(letters[-1])["record"] == "bad 199"
    assert sorted(query(tmp_path, "SELECT sender FROM senders")) == [
        (str(number),) for number in range(195, 200)
    ]


def test_alerts_are_kept_a_year_and_an_open_one_for_longer(tmp_path):
    feed(tmp_path, mesh(0, 300) + mesh(300, 4000, slow=range(3950, 4000)), 48_000)
    for days, kept in (364, [FIRED, ENDED, FIRED]), (3, [FIRED]):
        query(tmp_path, f"UPDATE alerts SET stored = stored - {days} * 86400")
        feed(tmp_path, [], 48_000)
        assert story(stored_alerts(tmp_path)) == kept


def test_a_fresh_start_ends_the_open_incidents_and_happens_once(tmp_path):
    feed(tmp_path, mesh(0, 150), 1800)
    assert feed(tmp_path, mesh(150, 151), 12, fresh="x").snapshots[-1]["samples"] == 12
    assert feed(tmp_path, mesh(151, 152), 24, fresh="x").snapshots[-1]["samples"] == 24
    fired, ended = stored_alerts(tmp_path)
    assert (ended["id"], ended["state"], ended["reason"]) == (fired["id"], "resolved", "removed")


def test_a_reader_that_never_ends_cannot_fill_the_disk(tmp_path, monkeypatch):
    monkeypatch.setattr(database, "_MOST_LOG_BYTES", 3 * 2**20)
    padded = lines([mesh(0, 1)[0] | {"note": "x" * 200_000}])

    async def beside_a_reader():
        async with running(tmp_path) as loop:
            with closing(sqlite3.connect(tmp_path / "sak.db")) as reader:
                reader.executescript("BEGIN; SELECT * FROM saved")
                with pytest.raises(TryLater):
                    for _ in range(100):
                        await loop.backend.take(padded, None)
                assert "has been reading" in loop.backend.trouble
            await loop.until(lambda: not loop.backend.trouble)
            assert (await loop.backend.take(padded, None)).records == 1

    asyncio.run(beside_a_reader())


def overwrite(folder, start, content):
    with (folder / "sak.db").open("r+b") as file:
        file.seek(start)
        file.write(content)


def cut_short(folder):
    (folder / "sak.db").write_bytes(PINNED.read_bytes()[:30_000])


@pytest.mark.parametrize(
    ("harm", "message"),
    [
        (lambda folder: query(folder, "PRAGMA user_version = 99"), "has format 99"),
        (lambda folder: query(folder, "PRAGMA application_id = 7"), "another program's"),
        (lambda folder: overwrite(folder, 0, b"text" * 30), "is damaged"),
        (lambda folder: overwrite(folder, 4 * 4096, b"\xff" * 8192), "is damaged"),
        (cut_short, "is damaged"),
        (lambda folder: query(folder, "DROP TABLE alerts"), "is damaged"),
        (lambda folder: query(folder, "UPDATE saved SET value = '[]'"), "is damaged"),
        (lambda folder: query(folder, "UPDATE saved SET value = '{'"), "is damaged"),
    ],
)
def test_an_unusable_database_is_named_and_left_alone(tmp_path, harm, message):
    shutil.copy(PINNED.with_name("serve-2.db"), tmp_path / "sak.db")
    harm(tmp_path)

    async def start():
        async with open_backend(tmp_path):
            pass

    before = (tmp_path / "sak.db").read_bytes()[100:]  # its header counts openings
    with pytest.raises(database.InputError, match=f"sak.db .*{message}"):
        asyncio.run(start())
    assert (tmp_path / "sak.db").read_bytes()[100:] == before


def test_a_damaged_state_says_how_to_go_on(tmp_path):
    shutil.copy(PINNED, tmp_path / "sak.db")
    query(tmp_path, "UPDATE saved SET value = substr(value, 1, 200) WHERE name = 'state'")
    ran = sak_process("serve", "--data", tmp_path, "--http", "127.0.0.1:0")
    assert ran.code == 2 and "checksum" in ran.err and "--fresh NAME" in ran.err


def test_a_receiver_that_was_left_out_for_long_starts_anew(tmp_path, monkeypatch):
    feed(tmp_path, mesh(0, 10), 120, receivers=["webhook"])
    feed(tmp_path, [], 120)
    assert len(query(tmp_path, "SELECT * FROM places")) == 1
    monkeypatch.setattr(alert_log, "_PLACE_KEPT_SECONDS", 0)
    feed(tmp_path, [], 120)
    assert query(tmp_path, "SELECT * FROM places") == []


def test_a_commit_that_fails_goes_whole_with_the_next_and_its_alerts_go_out(tmp_path):
    def fill_the_disk_midway(firing):
        raise OSError(28, "No space left on device")

    async def through():
        async with running(tmp_path, ["webhook"]) as loop:
            alerts = loop.backend.alerts
            await loop.until(lambda: loop.snapshots)
            working, alerts.save = alerts.save, fill_the_disk_midway
            await loop.backend.take(lines([*mesh(0, 300), b"bad"]), None)
            await loop.reaches(3600)
            async with aclosing(alerts.unposted(Webhook(""))) as unposted:
                assert story([await anext(unposted), await anext(unposted)]) == [FIRED, ENDED]
            with pytest.raises(TryLater):
                await loop.backend.take(lines(mesh(300, 301)), None)
            assert "No space" in loop.backend.trouble
            assert query(tmp_path, "SELECT sum(count) FROM records") == [(3601,)]
            assert query(tmp_path, "SELECT posted FROM places") == [(0,)]
            alerts.save = working
            await loop.until(lambda: not loop.backend.trouble)

    asyncio.run(through())
    assert story(stored_alerts(tmp_path)) == [FIRED, ENDED]
    assert query(tmp_path, "SELECT posted FROM places") == [(1,)]
    assert len(query(tmp_path, "SELECT * FROM dead_letters")) == 1
    assert feed(tmp_path, [], 3600).snapshots[-1]["samples"] == 3600


def test_requests_that_come_together_share_one_synced_transaction(tmp_path):
    async def together():
        async with open_backend(tmp_path) as opened:
            statements, sql = [], opened.database
            assert await sql.run(sql.value, "PRAGMA synchronous") == 2  # FULL
            await sql.run(sql.sql.set_trace_callback, statements.append)
            await asyncio.gather(*(opened.take(lines(mesh(0, 1)), None) for _ in range(50)))
            assert query(tmp_path, "SELECT sum(count) FROM records") == [(600,)]
            return statements.count("COMMIT")

    assert asyncio.run(together()) == 1
