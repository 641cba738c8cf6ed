"""`sak serve` as a process."""

import random
import re
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

from tests.backends.support import ENDED, FIRED, Server, mesh, webhook
from tests.receivers import active_alerts, alertmanager
from tests.samples import story
from tests.schemas import assert_valid
from tests.support import (
    ROOT,
    batch_of,
    engine_after,
    lasting_figures,
    require,
    sak,
    sak_process,
    snapshot_of,
)
from tools.broker import free_port
from tools.harness import wait_for


def test_records_count_once_through_kills(tmp_path, request):
    server, chance, records = Server(tmp_path), random.Random(1), mesh(0, 300)
    kills, sent = request.config.getoption("--kills"), 0

    def send():
        nonlocal sent
        while sent < len(records) and server.post(records[sent : sent + 6], "one", sent) == 200:
            sent += 6

    with webhook() as (url, posted), ThreadPoolExecutor(1) as thread:
        for kill in range(1, kills + 1):
            with server.started("--webhook", url, every="20ms") as process:
                sending = thread.submit(send)
                while sent < len(records) * kill / (kills + 1):
                    time.sleep(0.005)
                time.sleep(chance.uniform(0, 0.02))
                process.stop(signal.SIGKILL)
                sending.result()
                sent -= 6  # as if the last answer was lost
        with server.started("--webhook", url) as process:
            send()
            snapshot, alerts = server.reaches(len(records)), server.get("alerts")
            assert process.stop() == 0
    assert snapshot["samples"] == len(records)
    alone = snapshot_of(engine_after([batch_of(records)]))
    assert lasting_figures(snapshot) == lasting_figures(alone)
    assert story(alerts) == [FIRED, ENDED]
    assert [alert for n, alert in enumerate(posted) if alert not in posted[:n]] == alerts
    assert_valid("snapshot", [snapshot])


def test_a_clean_restart_posts_nothing_again_and_a_new_webhook_gets_what_is_open(tmp_path):
    server = Server(tmp_path)
    with webhook(seconds=3) as (slow, posted), webhook() as (later, messages):
        with server.started("--webhook", slow) as process:
            server.post(mesh(0, 150))
            wait_for(lambda: posted, "the post to begin", pause=0.01)
            assert process.stop() == 0
        with server.started() as process:
            assert story(server.get("alerts")) == story(server.get("snapshot")["alerts"]) == [FIRED]
            server.post(mesh(150, 4000, slow=[*range(150, 200), *range(3950, 4000)]))
            server.reaches(48_000)
            assert process.stop() == 0
        with server.started("--webhook", slow, "--slack", later):
            wait_for(lambda: len(posted) == 3, "the alerts that it missed")
            assert posted == server.get("alerts") and story(posted) == [FIRED, ENDED, FIRED]
    (message,) = messages
    assert posted[2]["id"] in message["text"] and posted[2]["id"] != posted[0]["id"]


def test_alertmanager_learns_of_an_end_that_it_missed_before_a_crash(tmp_path):
    server = Server(tmp_path / "data")
    with alertmanager(tmp_path) as manager:
        with server.started("--alertmanager", manager) as process:
            server.post(mesh(0, 150))
            (active,) = wait_for(lambda: active_alerts(manager), "the alert")
            assert active["labels"]["link"] == "b"
            assert process.stop() == 0
        with server.started("--alertmanager", f"http://127.0.0.1:{free_port()}"):
            server.post(mesh(150, 300))
            server.reaches(3600)
        assert active_alerts(manager)
        with server.started("--alertmanager", manager):
            wait_for(lambda: active_alerts(manager) == [], "the alert to end")


def test_the_manuals_commands_and_a_second_process(tmp_path):
    require(shutil.which("sqlite3") and shutil.which("curl"), "sqlite3 or curl is not installed")
    page, server = (ROOT / "docs/serve.md").read_text(), Server(tmp_path / "data")

    def run(words):
        (command,) = [line for line in page.replace("\\\n", "").splitlines() if words in line]
        command = command.replace("/var/lib/sak", "data").replace("127.0.0.1:8080", server.address)
        return subprocess.check_output(command, shell=True, cwd=tmp_path, text=True)

    def send():
        for second in range(150):
            assert server.post(mesh(second, second + 1)) == 200
            acknowledged.append(12)

    acknowledged = []
    with server.started(), ThreadPoolExecutor(1) as thread:
        second = sak_process("serve", "--data", server.folder, "--http", "127.0.0.1:0")
        assert second.code == 2 and "in use by another sak process" in second.err
        assert re.fullmatch(r'\{"records": ?1\}\s*', run("--data-binary"))
        server.post([b"{broken"])
        assert "invalid JSON" in wait_for(lambda: run("FROM dead_letters"), "the dead letter")
        sending = thread.submit(send)
        wait_for(lambda: len(acknowledged) > 50, "records", pause=0.005)
        least = sum(acknowledged) + 1
        run("VACUUM INTO")
        sending.result()
    restored = Server(tmp_path / "restored")
    restored.folder.mkdir()
    shutil.move(tmp_path / "backup.db", restored.folder / "sak.db")
    with restored.started():
        assert restored.reaches(least)["samples"] % 12 == 1


def test_a_full_disk_stops_records_but_not_alerts_and_passes(tmp_path):
    mount = ["unshare", "-rm", "sh", "-ec", 'mount -t tmpfs -o size=8m disk "$0"; "$@"', tmp_path]
    can_mount = shutil.which("unshare") and not subprocess.run([*mount, "true"]).returncode
    require(can_mount, "no tmpfs can be mounted")
    program = [sys.executable, "-m", "tests.backends.full_disk", tmp_path]
    subprocess.run([*mount, *program], cwd=ROOT, check=True, timeout=180)


def test_wrong_flags_are_named(write):
    assert "needs --data FOLDER" in sak("serve", "--http", "127.0.0.1:0").err
    ran = sak_process("serve", "--data", write("a file"), "--http", "127.0.0.1:0")
    assert ran.code == 2 and "is not a folder" in ran.err
