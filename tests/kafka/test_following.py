"""`sak send --follow` delivers each row once, whenever it is killed and however its log rotates."""

import gzip
import random
import shutil
import signal
import time

from tests.kafka.support import append, arrives, delays
from tests.support import sak_process
from tools.harness import Process, wait_for


def rotate(log, how):
    """As logrotate does it, with `delaycompress` unless told to compress at once."""
    numbered = {int(path.name.split(".")[2]): path for path in log.parent.glob(f"{log.name}.*")}
    for number, path in sorted(numbered.items(), reverse=True):
        path.rename(path.with_name(path.name.replace(f".{number}", f".{number + 1}")))
    old = log.with_name(f"{log.name}.1")
    if how == "copytruncate":
        shutil.copy(log, old)
    else:
        log.rename(old)
    log.write_text("")
    if how == "compress":
        packed = old.with_name(f"{old.name}.gz")
        packed.write_bytes(gzip.compress(old.read_bytes()))
        shutil.copystat(old, packed)
        old.unlink()


def test_kills_and_rotations_at_random_moments(topics, write, request):
    chance, log, written = random.Random(1), write("links,delay_ms\n", "probes.csv"), 0

    def grow(steps):
        nonlocal written
        for _ in range(steps):
            text = "".join(f"a,{written + n + 1}\n" for n in range(20))
            cut, written = chance.randrange(len(text)), written + 20
            for part in (text[:cut], text[cut:]):
                append(log, part)
                time.sleep(0.01)
            if chance.random() < 0.15:
                rotate(log, chance.choice(["rename", "copytruncate", "compress"]))

    for _ in range(request.config.getoption("--kills")):
        before = len(delays(topics))
        append(log, f"a,{(written := written + 1)}\n")
        with Process("send", log, "--follow", *topics.flags) as sender:
            wait_for(lambda: len(delays(topics)) > before, "the sender")  # noqa: B023
            grow(chance.randrange(10, 40))
            assert sender.stop(signal.SIGKILL) == -signal.SIGKILL
        grow(15)
    with Process("send", log, "--follow", *topics.flags) as sender:
        arrives(topics, range(1, written + 1))
        assert sender.stop() == 0 and "gone" not in sender.log
    assert len(delays(topics)) == written


def test_one_sender_at_a_time_and_starting_over(topics, write):
    command = ["send", write("links,delay_ms\na,1\na,2\n"), "--follow", *topics.flags]
    with Process(*command) as sender:
        arrives(topics, [1, 2])
        second = sak_process(*command)
        assert second.code == 2 and "another sender is using" in second.err
        assert sender.stop() == 0
    with Process(*command, "--from-start"):
        arrives(topics, [1, 2, 1, 2])


def test_with_nowhere_to_save_its_place_it_sends_and_says_so(topics, write):
    log = write("links,delay_ms\na,1\n")
    with Process(
        "send", log, "--follow", *topics.flags, env={"XDG_STATE_HOME": str(log)}
    ) as sender:
        arrives(topics, [1])
        assert "a restart will send it all again" in sender.log
