"""A pipe that nobody reads, or a full disk, stops no alert."""

import json
import os
import subprocess
import threading
from contextlib import contextmanager, suppress
from itertools import takewhile
from pathlib import Path
from urllib.request import urlopen

import pytest

from pipeline.cli.write_queue import WriteQueue
from tests.receivers import get
from tests.samples import DURING, FIRED_AND_ENDED, INCIDENT, story
from tests.support import json_lines, require, sak
from tools.broker import free_port
from tools.faults.parts import receiving
from tools.harness import SAK, Process, Topics, wait_for

pytestmark = pytest.mark.slow


def full_pipe():
    reading, writing = os.pipe()
    os.set_blocking(writing, False)
    with suppress(BlockingIOError):
        while True:
            os.write(writing, b"\n" * 4096)
    os.set_blocking(writing, True)
    return os.fdopen(reading, "rb"), os.fdopen(writing, "wb")


@contextmanager
def unread(*arguments):
    """Both its standard output and its standard error are full from the start."""
    (out_end, out), (err_end, err) = full_pipe(), full_pipe()
    command = [*SAK, *map(str, arguments)]
    with (
        out_end,
        err_end,
        subprocess.Popen(command, stdin=subprocess.PIPE, stdout=out, stderr=err) as process,
    ):
        out.close()
        err.close()
        try:
            yield process, out_end, err_end
        finally:
            process.kill()


def ends_on_sigterm(process):
    process.terminate()
    return process.wait(30) == 0


def test_a_live_replay():
    flags = "--json", "--every", "1s", "--alerts", "-"
    with receiving() as hook, unread("replay", "-", *flags, "--webhook", hook.url) as (live, *_):
        for count, part in enumerate((INCIDENT[:DURING], INCIDENT[DURING:]), 1):
            live.stdin.write(json_lines(part).encode())
            live.stdin.flush()
            wait_for(lambda count=count: len(hook.alerts) == count, "the alert")
        assert story(hook.alerts) == FIRED_AND_ENDED and ends_on_sigterm(live)


def test_serve(tmp_path):
    address = f"127.0.0.1:{free_port()}"
    flags = "--data", tmp_path / "data", "--http", address
    with receiving() as hook, unread("serve", *flags, "--webhook", hook.url) as (server, *_):
        wait_for(lambda: get(f"http://{address}/healthz")[0] == 200, "the service")
        urlopen(f"http://{address}/api/records", json_lines(INCIDENT).encode()).close()
        wait_for(lambda: len(hook.alerts) >= 2, "the alerts")
        assert story(hook.alerts[:2]) == FIRED_AND_ENDED and ends_on_sigterm(server)


def test_run_and_watch(bootstrap):
    topics = Topics(bootstrap, 1)
    topics.produce(INCIDENT[:DURING])
    with (
        receiving() as hook,
        unread("run", *topics.flags, "--group", topics.input, "--every", "200ms") as (run, *_),
        unread("watch", *topics.flags, "--webhook", hook.url, "--webhook-group", topics.alerts) as (
            watch,
            *_,
        ),
    ):
        wait_for(lambda: hook.alerts, "the alert")
        topics.produce(INCIDENT[DURING:])
        wait_for(lambda: len(hook.alerts) >= 2, "its end")
        assert story(hook.alerts[:2]) == FIRED_AND_ENDED
        assert ends_on_sigterm(watch) and ends_on_sigterm(run)


def test_a_finished_log_waits_for_a_slow_reader(write, tmp_path):
    flags = "replay", write(json_lines(INCIDENT)), "--json", "--every", "1s"
    with unread(*flags, "--report", report := tmp_path / "report.html") as (process, out, err):
        wait_for(lambda: report.exists() and report.stat().st_size, "the end of the log")
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(5)
        threading.Thread(target=err.read, daemon=True).start()
        assert out.read().decode().lstrip("\n") == sak(*flags).out
        assert process.wait(30) == 0


@pytest.mark.parametrize("is_patient", [False, True])
def test_a_full_queue_waits_or_drops_whole_old_lines(is_patient):
    lines = [bytes([65 + number]) * 2**20 + b"\n" for number in range(40)]
    reading, writing = full_pipe()
    queue = WriteQueue(writing.fileno(), "a pipe")
    queue.is_patient = lambda: is_patient
    putting = threading.Thread(target=lambda: [*map(queue.put, lines)], daemon=True)
    putting.start()
    putting.join(1 if is_patient else 30)
    assert putting.is_alive() == is_patient
    with reading, writing:
        got = [line for line in takewhile(lambda each: each != lines[-1], reading) if line.strip()]
        assert queue.finish()
    assert got == lines[:-1] if is_patient else got[-15:] == lines[-16:-1] and len(got) <= 17


def test_a_full_disk_stops_no_notifier_and_spoils_no_file(tmp_path, monkeypatch):
    """The disk is a small tmpfs, in a mount namespace of the command's own."""
    mount = f"mount -t tmpfs -o size=32k tmpfs {tmp_path}"
    inside = ["unshare", "--map-root-user", "--mount", "sh", "-c"]
    require(subprocess.run([*inside, mount]).returncode == 0, "cannot mount a tmpfs")
    alerts, report, filler = (tmp_path / name for name in ("alerts", "report.html", "filler"))
    script = f"""{mount}; echo the old report > {report}; cat /dev/zero > {filler}
        "$@"; echo "exit $?"; ls -A {tmp_path}; head -c 99 {report}"""
    monkeypatch.setattr("tools.harness.SAK", [*inside, script, "sh", *SAK])
    flags = "--json", "--alerts", alerts, "--report", report
    with receiving() as hook, Process("replay", "-", *flags, "--webhook", hook.url) as live:
        live.type(json_lines(INCIDENT))
        wait_for(lambda: len(hook.alerts) == 2, "the alerts")
        live.wait_for_log(f"cannot write {alerts} for now: No space left")
        seen = Path(f"/proc/{live.process.pid}/root{tmp_path}")
        (seen / filler.name).unlink()
        written = seen / alerts.name
        wait_for(lambda: written.read_text().count("\n") == 2, "the file to catch up")
        assert story(map(json.loads, written.read_text().splitlines())) == FIRED_AND_ENDED
        live.end_input()
        live.wait()
        assert f"error: cannot write {report}: No space left" in live.log
        *_, final, code, first, second, kept = live.output.splitlines()
    assert json.loads(final)["samples"] == len(INCIDENT) and code == "exit 1"
    assert [first, second, kept] == [alerts.name, report.name, "the old report"]


def test_alerts_that_never_fit_are_an_error_at_the_end(write):
    ran = sak("replay", write(json_lines(INCIDENT)), "--json", "--alerts", "/dev/full")
    assert ran.code == 1 and "not written to /dev/full: No space left" in ran.err
    assert json.loads(ran.out)["samples"] == len(INCIDENT)
