"""Senders that restart, or are cloned with their memory."""

import copy

import pytest

from pipeline.cli.parser import parse
from pipeline.cli.sending import channels_from
from producers.delivery.endpoint import Endpoint
from tests.delivery.support import carry, to


async def test_an_id_begins_alike_in_each_run_of_one_sender():
    channel = channels_from(parse(["simulate", "--to", "http://127.0.0.1:1"]))
    first, second, other = [(await channel(name).new_label()).sender.split(".") for name in "aab"]
    assert first[0] == second[0] != other[0] and first[1] != second[1]


@pytest.mark.parametrize("rows", [4, 10, 15])
def test_a_clone_loses_nothing(serve, rows, caplog):
    original, link = to(serve), f"twin{rows}"
    carry(original, None, link, 1, 10)
    clone = copy.copy(original)
    clone._endpoint = Endpoint(serve.url)
    carry(original, None, link, 11, 20)
    carry(clone, None, link, 21, 20 + rows)
    carry(original, None, link, 21 + rows, 22 + rows)
    carry(clone, None, link, 23 + rows, 50)
    serve.has_once(link, 50)
    assert caplog.text.count("taking a new one") == 1


def test_its_own_repeat_is_not_taken_for_a_clones(serve, relay, caplog):
    relay.loses_answer = lambda: len(relay.requests) < 2
    carry(to(relay), None, "alone", 1, 10)
    serve.has_once("alone", 10)
    assert len(relay.requests) == 2 and "taking a new one" not in caplog.text
