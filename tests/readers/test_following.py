"""A follower that stops after any sample goes on with the next, in every format."""

import json
import threading
import time
from collections import defaultdict
from dataclasses import replace

import pytest

from producers.readers.io.following import Follower
from producers.readers.io.progress import Progress, beyond
from producers.readers.logs import Logs
from producers.readers.options import ReadOptions
from tests.readers.test_probers import SAME_PINGS, SAME_TRACE

OPTIONS = ReadOptions(source="here")
LOGS = {f"trace, {name}": text for name, text in SAME_TRACE.items()} | SAME_PINGS


@pytest.fixture(autouse=True)
def no_endless_waiting(monkeypatch):
    polls = defaultdict(lambda: iter(range(2000)))  # earlier tests' readers are still polling
    monkeypatch.setattr("time.sleep", lambda _: next(polls[threading.current_thread()]))


def samples_of(batch):
    kept = batch[~batch.is_announcement]
    return [
        (kept.routes[code], str(value), probes)
        for code, value, probes in zip(kept.code, kept.value, kept.probes, strict=True)
    ]


def follow(path, saved, count):
    """One run, which takes `count` samples. Returns them, and the place to save."""
    follower = Follower(path, saved, None)
    logs = Logs([str(path)], replace(OPTIONS, format=follower.format), follower)
    progress, samples = Progress(*follower.start), []
    for batch in beyond(*follower.start, iter(logs)):
        for row in range(len(batch)):
            progress.advance(batch[row : row + 1])
            samples += samples_of(batch[row : row + 1])
            if len(samples) == count:
                place = follower.place(progress.line, progress.count)
                return samples, json.loads(json.dumps(place))
    raise AssertionError("a followed log has no end")


def one_run_for_each(path, count, saved=None):
    samples = []
    for _ in range(count):
        taken, saved = follow(path, saved or {}, 1)
        samples += taken
    return samples


def plainly_read(path):
    return [sample for batch in Logs([str(path)], OPTIONS) for sample in samples_of(batch)]


@pytest.mark.parametrize("name", LOGS)
def test_a_restart_after_every_sample_gives_what_one_run_does(write, name):
    count = 2 * len(plainly_read(write(LOGS[name], "once")))
    log = write(LOGS[name] * 4)
    assert one_run_for_each(log, count) == follow(log, {}, count)[0]


def reply(sequence):
    return f"64 bytes from 192.0.2.1: icmp_seq={sequence} ttl=64 time={sequence}.0 ms\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize(
    ("older", "newer", "values"),
    [
        ("rtt;links\n1;a\n2;a\n", "3;a\n4;a\n", "1.0 2.0 3.0 4.0"),
        (
            "PING 192.0.2.1 (192.0.2.1) 56(84) bytes\n" + reply(1) + reply(3),
            "".join(map(reply, range(5, 11))),
            "1.0 3.0 5.0 6.0 7.0 nan 8.0 9.0 nan 10.0",
        ),
    ],
    ids=["a header", "lost pings"],
)
def test_what_a_deleted_file_said_still_counts(write, older, newer, values, encoding):
    log = write(older.encode(encoding))
    first, saved = follow(log, {}, 1)
    rotated = log.rename(log.with_name("log.txt.1"))
    write(newer.encode(encoding))
    middle, saved = follow(log, saved, 2)
    rotated.unlink()
    rest = one_run_for_each(log, len(values.split()) - 3, saved)
    assert [value for _, value, _ in first + middle + rest] == values.split()


def test_a_file_that_is_gone_is_named_and_another_log_is_left_alone(write, caplog):
    log = write("links,rtt\na,1\n")
    _, saved = follow(log, {}, 1)
    write("links,rtt\nb,7\n", "log-2.txt")
    write("a,2\na,3\na,4\na,5\n")
    assert follow(log, saved, 1)[0] == [(("a",), "2.0", 1)]
    assert "is gone" in caplog.text


@pytest.mark.parametrize("is_kept", [False, True])
def test_a_file_that_is_replaced_and_not_rotated_is_warned_of(write, caplog, monkeypatch, is_kept):
    # The reader has its own thread, and must not use up its polls before the file is replaced.
    replaced, poll = threading.Event(), time.sleep
    monkeypatch.setattr("time.sleep", lambda seconds: replaced.wait(0.01) and poll(seconds))
    log = write("links,rtt\na,1\na,2\n")
    batches = iter(Logs([str(log)], OPTIONS, Follower(log, {}, None)))
    assert len(next(batches)) == 2
    if is_kept:
        write(log.read_text(), f"{log.name}.1")
    write("links,rtt\na,2\na,3\n", "edited").replace(log)
    replaced.set()
    assert next(batches).value.tolist() == [2, 3]
    assert ("will count twice" in caplog.text) != is_kept


def test_a_rotated_table_with_no_header_is_reported_while_it_is_waited_for(write, caplog):
    write("links,delay_ms\na,1\n", "log.txt.1")
    with pytest.raises(RuntimeError, match="StopIteration"):  # the end of the test's waiting
        follow(write("a,3\nb,3\n"), {}, 1)
    (warning,) = caplog.messages
    assert "'a,3" in warning and "header" in warning
