"""Live input outlasts a broker that hangs or is down, and what was in flight is not doubled."""

import re
import signal
import time
from contextlib import ExitStack, contextmanager

from aiokafka.protocol.admin import CreateAclsRequest
from aiokafka.record import MemoryRecords

from tests.kafka.conftest import PASSWORD
from tests.kafka.support import append, arrives, delays
from tools.broker import free_port
from tools.harness import Process, Topics, wait_for

HEADER = "links,delay_ms\n"


def rows(first, last):
    return "".join(f"a,{n}\n" for n in range(first, last + 1))


@contextmanager
def hung(broker):
    broker.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        broker.send_signal(signal.SIGCONT)


def as_writer(own, topics):
    """Flags for a user whose only right is to write to the input topic."""
    topic, literal, write, allow = 2, 3, 4, 3
    acl = (topic, topics.input, literal, "User:writer", "*", write, allow)
    topics.admin(lambda admin: admin._send_request(CreateAclsRequest(*acl)))
    flags = ["--bootstrap", own.sasl_address, "--tls-ca", own.certificate]
    return [*topics.flags, *flags, "--sasl-mechanism", "PLAIN", "--sasl-username", "writer"]


def test_a_batch_stored_without_an_answer_is_not_stored_again(own, write):
    piped, followed = Topics(own.broker.address, 1), Topics(own.broker.address, 1)
    log = write(HEADER + rows(1, 2))
    follow = ["send", log, "--follow", *as_writer(own, followed)]
    follow += ["--sasl-password-file", write(PASSWORD, "password")]
    with Process("send", "-", *piped.flags) as pipe, Process(*follow) as follower:
        pipe.type(HEADER + rows(1, 2))
        arrives(piped, [1, 2]), arrives(followed, [1, 2])
        with hung(own.broker):  # it stores these rows when it wakes
            pipe.type(rows(3, 4)), append(log, rows(3, 4))
            pipe.wait_for_log("while writing")
            follower.stop(signal.SIGKILL)
        pipe.type(rows(5, 6)), append(log, rows(5, 6))
        with Process(*follow) as successor:
            arrives(piped, range(1, 7)), arrives(followed, range(1, 7))
            assert "2 samples wait from an earlier run" in successor.log


def test_a_sender_needs_no_new_producer_id_after_an_outage(own):
    topics = Topics(own.broker.address, 1)
    with Process("send", "-", *topics.flags) as pipe:
        pipe.type(HEADER + rows(1, 2))
        arrives(topics, [1, 2])
        with hung(own.broker):
            pipe.type(rows(3, 4))
            pipe.wait_for_log("while writing")
        arrives(topics, range(1, 5))
        pipe.type(rows(5, 6))
        arrives(topics, range(1, 7))
    log = own.broker.data / f"{topics.input}-0" / f"{0:020}.log"
    stored, producers = MemoryRecords(log.read_bytes()), []
    while stored.has_next():
        producers.append(stored.next_batch().producer_id)
    assert len(producers) >= 3 and len(set(producers)) == 1


def test_what_a_prober_writes_as_both_are_stopped_arrives(bootstrap):
    topics = Topics(bootstrap, 1)
    with Process("send", "-", *topics.flags) as pipe:
        pipe.type(HEADER + rows(1, 2))
        arrives(topics, [1, 2])
        pipe.process.send_signal(signal.SIGINT)
        time.sleep(0.1)
        pipe.type(rows(3, 4))
        assert pipe.wait() == 0
    assert delays(topics) == [1, 2, 3, 4]


def test_kafka_is_down_at_the_start(bootstrap, tmp_path):
    """The senders first get an address where nothing listens, and then the broker's."""
    piped, probed = Topics(bootstrap), Topics(bootstrap)
    down = ["--bootstrap", f"127.0.0.1:{free_port()}"]
    send = ["send", "-", *piped.flags, "--spool", tmp_path]
    probe = ["probe", "a=127.0.0.2", "b=127.0.0.3", "--port", free_port(), "--interval", "50ms"]
    prober = [*probe, "--name", "a", *probed.flags, "--spool", tmp_path]
    with ExitStack() as stack:
        stack.enter_context(Process(*probe, "--name", "b"))
        senders = [stack.enter_context(Process(*command, *down)) for command in (send, prober)]
        senders[0].type(HEADER + rows(1, 3))
        for sender in senders:
            sender.wait_for_log("connection refused")
        time.sleep(2)
        senders[0].stop(signal.SIGKILL)
        assert senders[1].stop() == 0
        waiting = int(re.search(r"(\d+) samples wait in /", senders[1].log)[1])
    restarted = time.time()
    with Process(*send) as pipe, Process(*prober):
        pipe.type(HEADER + rows(4, 5))
        arrives(piped, range(1, 6))
        records = wait_for(lambda: probed.read(probed.input), "the prober's records")
    times = [ts for record in records if "delay_ms" in record for ts in record["ts"]]
    assert sum(ts < restarted for ts in times) == waiting > 0


def test_a_full_buffer_drops_the_oldest_of_a_pipe_and_none_of_a_file(own, write):
    piped, followed, count = Topics(own.broker.address), Topics(own.broker.address), 50_000
    log, small = write(HEADER + rows(1, count)), ["--buffer", "0.05"]
    with ExitStack() as stack:
        with hung(own.broker):
            pipe = stack.enter_context(Process("send", "-", *piped.flags, *small))
            stack.enter_context(Process("send", log, "--follow", *followed.flags, *small))
            pipe.type(HEADER + rows(1, count))  # more than a pipe holds, so it must be read
            pipe.wait_for_log("the buffer is full")
        wait_for(lambda: delays(piped)[-1:] == [count], "the newest row")
        arrives(followed, range(1, count + 1))
        assert pipe.stop() == 1
        dropped = int(re.search(r"([\d,]+) samples were dropped", pipe.log)[1].replace(",", ""))
        # A batch that is on its way is kept, so newer rows than it holds may be dropped.
        kept = delays(piped)
        assert kept == sorted(set(kept)) and len(kept) == count - dropped and kept[0] > 1
        assert " 0 lost" not in pipe.log and f"{count:,} sent" not in pipe.log
        assert f"{count - dropped:,} samples acknowledged" in pipe.log
