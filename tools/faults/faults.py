"""The faults: one broker hung by itself, and then many faults at random moments."""

import logging
import random
import signal
import threading
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial

from tools.broker import Broker, Cluster
from tools.faults.deployment import Deployment
from tools.faults.parts import Command, Receiver
from tools.harness import Topics

log = logging.getLogger(__name__)

LONGEST_STALL_SECONDS = 30

_MEAN_GAP_SECONDS = 2.0
_LONGEST_PAUSE_SECONDS = 15.0  # past the sessions of both the group and the brokers
_LONGEST_DOWN_SECONDS = 3.0
_LONGEST_REST_SECONDS = 8.0
_SLOWER_IN_OUTAGE = 6  # with the service down there is little to break

Fault = Callable[[], None]


def hang(deployment: Deployment, topics: Topics, broker: Broker) -> float:
    """The seconds from hanging the broker until new rows of both inputs are in a snapshot."""
    deployment.wait(lambda: _in_sync(topics), "all replicas to catch up", 120)
    deployment.wait_for_rows(120)
    began = time.monotonic()
    broker.send_signal(signal.SIGSTOP)
    try:
        time.sleep(0.5)  # what it had already passed on does not count
        deployment.wait_for_rows(180)
        return time.monotonic() - began
    finally:
        broker.send_signal(signal.SIGCONT)


def strike_at_random(
    deployment: Deployment, moments: int, outage: float, seed: int
) -> Counter[str]:
    """Faults overlap, but a part has one at a time, and the brokers count as one part.

    Halfway, the service is killed for `outage` seconds. Returns how often each fault struck.
    """
    rng, struck = random.Random(seed), Counter[str]()
    parts: list[Cluster | Command | Receiver]
    core = deployment.service.core
    parts = list(dict.fromkeys([core, deployment.receiver, *deployment.commands]))
    busy: dict[object, Future[None]] = {}
    blackout: Future[None] | None = None
    abandoned = threading.Event()

    def free_parts() -> list[Cluster | Command | Receiver]:
        for part in [part for part, fault in busy.items() if fault.done()]:
            busy.pop(part).result()
        return [part for part in parts if part not in busy]

    with ThreadPoolExecutor(len(parts)) as threads, ExitStack() as stack:
        stack.callback(abandoned.set)  # so that Ctrl-C need not wait out the outage
        for moment in range(moments):
            if outage and moment == moments // 2:
                deployment.wait(lambda: core in free_parts(), "the service", 400)
                log.info("the service is down for %g s", outage)
                blackout = threads.submit(_black_out, core, outage, abandoned)
                busy[core] = blackout
            pace = _SLOWER_IN_OUTAGE if blackout and not blackout.done() else 1
            time.sleep(rng.uniform(0, 2 * _MEAN_GAP_SECONDS) * pace)
            deployment.wait(free_parts, "a part to recover", 180)
            part = rng.choice(free_parts())
            name, fault = _choose(deployment, part, rng)
            log.info("%d of %d: %s", moment + 1, moments, name)
            struck[name] += 1
            rest = rng.uniform(0, _LONGEST_REST_SECONDS) if moment < moments - len(parts) else 0
            busy[part] = threads.submit(_strike, fault, rest)
        for running in busy.values():
            running.result()
    return struck


def _in_sync(topics: Topics) -> bool:
    described = topics.admin(lambda admin: admin.describe_topics())
    partitions = [partition for topic in described for partition in topic["partitions"]]
    return all(len(each["isr"]) == len(each["replicas"]) for each in partitions)


def _choose(
    deployment: Deployment, part: Cluster | Command | Receiver, rng: random.Random
) -> tuple[str, Fault]:
    pause, down = rng.uniform(0, _LONGEST_PAUSE_SECONDS), rng.uniform(0, _LONGEST_DOWN_SECONDS)
    if isinstance(part, Receiver):
        return "fail receiver", partial(_fail, part, pause)
    victim = rng.choice(part.brokers) if isinstance(part, Cluster) else part
    faults: dict[str, Fault] = {"pause": partial(_pause, victim, pause)}
    if victim is not deployment.piped:  # a pipe cannot be read again
        faults["kill"] = partial(_restart, victim, signal.SIGKILL, down)
        faults["restart"] = partial(_restart, victim, signal.SIGTERM, down)
    verb = rng.choice(list(faults))
    name = f"broker-{victim.node}" if isinstance(victim, Broker) else victim.name
    return f"{verb} {name}", faults[verb]


def _strike(fault: Fault, rest: float) -> None:
    fault()
    time.sleep(rest)


def _pause(victim: Broker | Command, seconds: float) -> None:
    victim.send_signal(signal.SIGSTOP)
    time.sleep(seconds)
    victim.send_signal(signal.SIGCONT)


def _restart(victim: Broker | Command, how: int, seconds: float) -> None:
    victim.stop(how)
    time.sleep(seconds)
    victim.start()


def _fail(receiver: Receiver, seconds: float) -> None:
    receiver.failing = True
    time.sleep(seconds)
    receiver.failing = False


def _black_out(core: Cluster | Command, seconds: float, abandoned: threading.Event) -> None:
    core.stop()
    if not abandoned.wait(seconds):
        core.start()
