"""Every sample reaches a real `sak serve` once."""

import itertools
import random
import shutil
import signal
import sqlite3
import time
from contextlib import ExitStack, closing

import pytest

from pipeline.kafka.connection import Connection
from producers.delivery.channel import HttpLabel, KafkaLabel
from producers.delivery.courier import DeliveryError
from producers.delivery.kafka import KafkaChannel
from producers.delivery.outbox import Outbox
from tests.delivery.servers import HEADER, Serve, rows
from tests.delivery.support import STORED, carry, to
from tools.harness import Process, wait_for


@pytest.mark.slow
def test_kills_of_either_end(tmp_path, write):
    log, rng, written = write(HEADER), random.Random(1), 0
    server = Serve(tmp_path / "data")
    follow = ["send", log, "--follow", "--to", server.url, "--spool", tmp_path, "--buffer", "0.2"]

    def write_more():
        nonlocal written
        with log.open("a") as file:
            file.write(rows("a", written + 1, written := written + 20_000))

    def get_busy():
        before = server.samples("a")
        write_more()
        wait_for(lambda: server.samples("a") > before, "progress", pause=0.01)
        write_more()
        time.sleep(rng.uniform(0, 0.3))

    with ExitStack() as stack:  # leaving a block kills its process
        with Process(*follow):
            for _ in range(2):
                with server:
                    get_busy()
            stack.enter_context(server)
            get_busy()
        with Process(*follow):
            get_busy()
        with Process(*follow):
            server.has_once("a", written)


def test_a_sender_is_killed_before_it_hears_that_a_parcel_is_stored(serve, relay, tmp_path):
    send = ["send", "-", "--to", relay.url, "--spool", tmp_path]
    relay.loses_answer = lambda: True
    with Process(*send) as sender:
        sender.type(HEADER + rows("unheard", 1, 3))
        wait_for(lambda: len(relay.passed) > 1, "a retry")
        sender.stop(signal.SIGKILL)
    relay.loses_answer = lambda: False
    with Process(*send) as sender:
        sender.type(HEADER + rows("unheard", 4, 5))
        sender.end_input()
        assert sender.wait() == 0 and "3 samples wait from an earlier run" in sender.log
    serve.has_once("unheard", 5)


def test_a_body_limit_that_falls_and_rises_while_answers_are_lost(serve, relay, tmp_path):
    count = itertools.count()
    relay.most_bytes, relay.loses_answer = 3000, lambda: True
    with pytest.raises(DeliveryError):  # the first part is stored
        carry(to(relay), tmp_path / "spool", "limited", 1, 3000, timeout=0.5)
    assert relay.passed
    relay.most_bytes, relay.loses_answer = 600, lambda: next(count) >= 20
    with pytest.raises(DeliveryError):
        carry(to(relay), tmp_path / "spool", timeout=0.5)
    relay.most_bytes, relay.loses_answer = 2**30, lambda: False
    assert carry(to(relay), tmp_path / "spool", "limited", 3001, 3500) == 3500
    serve.has_once("limited", 3500)


def test_new_samples_in_a_cloned_or_restored_spool_are_no_repeats(serve, relay, tmp_path):
    relay.loses_answer = lambda: True
    with pytest.raises(DeliveryError):
        carry(to(relay), tmp_path / "image", "cloned", 1, 10, timeout=0.3)
    for first in (11, 21, 31):
        clone = shutil.copy(tmp_path / "image", tmp_path / f"clone-{first}")
        carry(to(serve), clone, "cloned", first, first + 9)
    serve.has_once("cloned", 40)


@pytest.mark.parametrize(
    ("name", "label"),
    [("spool-1.bin", KafkaLabel(7, 0, 0, 40)), ("spool-2.bin", HttpLabel("pinned", 40, 2**20))],
)
def test_a_stored_spool_opens_whole(name, label, tmp_path):
    """Each has the delays 1 to 5, the first two in a sealed parcel."""
    with closing(Outbox(shutil.copy(STORED / name, tmp_path / name), 10)) as outbox:
        assert outbox.shrink() == 0 and outbox.samples == 5
        assert outbox.seal.label == label and [r.samples for r in outbox.parcel()] == [2]
        assert outbox.place == {"line": 6, "count": 1, "format": "csv"}


def test_a_released_spool_keeps_what_a_kill_left_in_its_log(tmp_path):
    with closing(sqlite3.connect(shutil.copy(STORED / "spool-1.bin", tmp_path / "live"))) as db:
        db.execute("INSERT INTO records VALUES (NULL, 1, 34, x'7b7d')"), db.commit()
        for suffix in ("", "-wal"):
            shutil.copy(tmp_path / f"live{suffix}", tmp_path / f"killed{suffix}")
    with closing(Outbox(tmp_path / "killed", 10**6)) as outbox:
        assert outbox.samples == 6


def test_a_parcel_sealed_for_kafka_goes_to_a_server(serve, tmp_path, caplog):
    assert carry(to(serve), shutil.copy(STORED / "spool-1.bin", tmp_path / "spool")) == 5
    assert "2 samples were on their way to another destination" in caplog.text
    serve.has_once("old", 5)


def test_a_parcel_sealed_for_a_server_goes_to_kafka(topics, tmp_path, caplog):
    channel = KafkaChannel(Connection(topics.bootstrap), topics.input)
    assert carry(channel, shutil.copy(STORED / "spool-2.bin", tmp_path / "spool")) == 5
    assert "2 samples were on their way to another destination" in caplog.text
    assert [record["delay_ms"] for record in topics.read(topics.input)] == [[1, 2], 3, 4, 5]
