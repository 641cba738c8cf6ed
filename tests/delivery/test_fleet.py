"""Many senders on one server."""

import asyncio
import gzip
import json
import resource
from contextlib import ExitStack, closing
from http.client import HTTPConnection

import pytest

from pipeline.web.pace import Pace
from producers.delivery.courier import Courier, Input
from producers.delivery.outbox import Outbox
from tests.delivery.servers import TOKEN, Serve
from tests.delivery.support import to

SAMPLE = b'{"links": ["fleet"], "delay_ms": %d}\n'


def post(connection, sender, sequence, body):
    headers = {"Authorization": f"Bearer {TOKEN}", "Content-Encoding": "gzip"}
    numbers = {"Sak-Sender": str(sender), "Sak-Sequence": str(sequence)}
    connection.request("POST", "/api/records", body, headers | numbers)
    return connection


def answer(connection):
    return json.load(connection.getresponse())


@pytest.mark.slow
def test_a_fleet_stays_connected_and_is_asked_to_gather(tmp_path):
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    with ExitStack() as stack:
        stack.callback(resource.setrlimit, resource.RLIMIT_NOFILE, limits)
        resource.setrlimit(resource.RLIMIT_NOFILE, (1024, limits[1]))  # as under systemd
        server = stack.enter_context(Serve(tmp_path))
        resource.setrlimit(resource.RLIMIT_NOFILE, (min(4096, limits[1]), limits[1]))
        fleet = [
            stack.enter_context(closing(HTTPConnection("127.0.0.1", server.port, timeout=30)))
            for _ in range(1100)
        ]
        answers = []
        for some in range(1), range(1, 600), range(600, 1100):
            asked = [post(fleet[n], n, 1, gzip.compress(SAMPLE % (n + 1))) for n in some]
            answers += map(answer, asked)
        assert answers[0] == {"records": 1} and any("gather" in each for each in answers)
        two_members = gzip.compress(SAMPLE % 1101) + gzip.compress(SAMPLE % 1102)
        assert answer(post(fleet[0], 0, 2, two_members))["records"] == 2
        server.has_once("fleet", 1102)


def test_the_pace_follows_the_size_of_the_fleet():
    pace, asked = Pace(), []
    for phase, senders in enumerate([200, 1000, 5120, 200]):
        for now in range(30 * phase, 30 * phase + 30, 2):
            seconds = {pace.gather_seconds(str(sender), now) for sender in range(senders)}
        asked.append(seconds)
    assert asked == [{None}, {2}, {4}, {None}]


def requests_for(relay, gather, records, pause):
    relay.answer = 200, {}, json.dumps({"records": 1, "gather": gather}).encode()

    async def items():
        for record in records:
            yield [(record, 1)], {}
            await asyncio.sleep(pause)

    courier = Courier(to(relay), Outbox(None, 20_000), Input.FLEETING, timeout=0.9)
    asyncio.run(courier.run(items(), asyncio.Event()))
    assert (courier.delivered, courier.dropped) == (len(records), 0)
    return [when for when, _, _ in relay.requests]


def test_a_sender_gathers_as_asked_and_takes_that_for_no_silence(relay):
    first, second, *rest = requests_for(relay, 1.5, [b"{}"] * 40, 0.05)
    assert second - first > 1 and len(rest) < 5


def test_but_not_with_a_backlog_or_at_the_end(relay, monkeypatch):
    monkeypatch.setattr("producers.delivery.http._LONGEST_GATHER_SECONDS", 3600)
    assert len(requests_for(relay, 3600, [b" " * 5000] * 21, 0)) > 3
