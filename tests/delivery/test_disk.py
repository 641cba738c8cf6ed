"""A spool keeps within its limit, and a full disk stops nothing."""

import random
import shutil
import signal
import subprocess
from contextlib import closing, suppress

import pytest

from producers.delivery.channel import HttpLabel
from producers.delivery.outbox import Outbox
from tests.delivery.servers import HEADER, rows
from tests.delivery.support import STORED, carry, to
from tools.broker import free_port
from tools.harness import Process, wait_for

AWAY = 503, {"Retry-After": "0"}, b""


@pytest.fixture
def disk(tmp_path):
    (folder := tmp_path / "disk").mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=3m", "tmpfs", folder]
    if not shutil.which("mount") or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("mounting a small disk needs root")
    yield folder
    subprocess.run(["umount", "--lazy", folder], check=True)


def fill(disk):
    with (disk / "filler").open("ab", buffering=0) as filler, suppress(OSError):
        while True:
            filler.write(bytes(4096))


def used(folder):
    return sum(path.stat().st_size for path in folder.glob("*.spool*"))


@pytest.mark.parametrize("longest", [60, 600, 3000, 40_000])
@pytest.mark.parametrize("seed", [0, 1])
def test_an_outbox_is_a_queue_within_its_limit_whatever_the_disk_does(disk, longest, seed):
    rng, limit, path = random.Random(seed), 1_000_000, disk / "a.spool"
    outbox, model, number, dropped = Outbox(path, limit), [], 0, 0
    for _ in range(300):
        action = rng.choices(["add", "send", "commit", "disk", "restart"], [8, 4, 4, 1, 1])[0]
        if action == "add":
            for _ in range(rng.randrange(1, 3 + 60_000 // longest)):
                model.append(b"%d" % (number := number + 1) + b" " * rng.randrange(longest))
                outbox.add([(model[-1], 1)])
            sealed, lost = len(outbox.parcel()), outbox.shrink()
            del model[sealed : sealed + lost]
            dropped += lost
        elif action == "send" and outbox.seal:
            del model[: outbox.remove_parcel()]
        elif action == "send" and model:
            outbox.seal_with(HttpLabel("a", number, 1))
        elif action == "disk":
            (disk / "filler").unlink() if (disk / "filler").exists() else fill(disk)
        elif action == "restart" and not (disk / "filler").exists():
            seal = outbox.seal
            outbox.commit(whole=True), outbox.close()
            outbox = Outbox(path, limit)
            assert outbox.seal == seal
        else:
            outbox.commit()
        parcel = [record.value for record in outbox.parcel()]
        assert outbox.samples == len(model) and parcel == model[: len(parcel)]
        assert used(disk) <= limit
    outbox.close()
    assert dropped


def test_a_long_outage_keeps_a_pipe_and_a_file_within_the_buffer(serve, relay, tmp_path, write):
    relay.answer, count = AWAY, 100_000
    flags = ["--to", relay.url, "--buffer", "0.5", "--spool"]
    log, most = write(HEADER + rows("bounded", 1, count)), 0
    with (
        Process("send", "-", *flags, tmp_path / "pipe") as pipe,
        Process("send", log, "--follow", *flags, tmp_path / "file"),
    ):
        for _ in range(5):
            pipe.type(HEADER + rows("overflowing", 1, count // 2))
            most = max(most, used(tmp_path / "pipe"), used(tmp_path / "file"))
        pipe.wait_for_log("the buffer is full")
        relay.answer = None
        serve.has_once("bounded", count)
        assert 250_000 < max(most, used(tmp_path / "pipe"), used(tmp_path / "file")) <= 500_000


def test_a_prober_goes_on_when_the_disk_fills_and_starts_on_a_full_one(relay, disk):
    def hears_more():
        wanted = len(relay.passed) + 3
        wait_for(lambda: len(relay.passed) > wanted, "more records", 20)

    probe = ["probe", "127.0.0.3", "--interval", "10ms", "--to", relay.url, "--spool", disk]
    with Process(*probe, "--port", free_port(), "--name", "filling") as prober:
        hears_more(), fill(disk), hears_more()
        with Process(*probe, "--port", free_port(), "--name", "new") as new:
            wait_for(lambda: any("new" in record["source"] for record in relay.passed), "it", 20)
            assert new.stop() == 0 and new.log.count("disk is full") == 1
        assert prober.stop() == 0


def test_a_spool_is_drained_once_on_a_full_disk(serve, relay, disk):
    send = ["send", "-", "--to", relay.url, "--spool", disk, "--buffer", "2"]
    relay.answer = AWAY
    with Process(*send) as sender:
        sender.type(HEADER + rows("drained", 1, 20_000))
        sender.end_input()
        sender.wait_for_log("503")
        relay.answer = 401, {}, b""
        assert sender.wait() == 1 and "they wait in" in sender.log
    fill(disk)
    relay.answer, relay.loses_answer = None, lambda: len(relay.passed) > 8
    with Process(*send) as sender:
        sender.wait_for_log("the connection was closed")
        sender.stop(signal.SIGKILL)
    fill(disk)
    relay.loses_answer = lambda: False
    with Process(*send) as sender:
        sender.type(HEADER + rows("drained", 20_001, 60_000))
        sender.end_input()
        assert sender.wait() == 0
    serve.has_once("drained", 60_000)
    assert carry(to(serve), next(disk.glob("*.spool"))) == 0


def test_a_released_spool_is_drained_on_a_full_disk(relay, disk):
    spool = shutil.copy(STORED / "spool-1.bin", disk / "old.spool")
    fill(disk)
    relay.answer = 200, {}, b'{"records": 1}'
    assert carry(to(relay), spool) == 5


def test_a_spool_that_cannot_forget_what_has_arrived_is_removed(disk):
    spool = disk / "a.spool"
    with closing(Outbox(spool, 10**6)) as outbox:
        outbox.add([(b"{}", 1)]), outbox.commit()
    (disk / "a.spool-journal").unlink(), fill(disk)
    with closing(Outbox(spool, 10**6)) as outbox:
        outbox.seal_with(HttpLabel("a", 0, 1))
        assert outbox.remove_parcel() == 1
        outbox.commit()
    assert not spool.exists()
