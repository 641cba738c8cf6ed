"""The libraries' private parts that we use are where we expect them.

Setting an attribute that has moved raises nothing, so these check that each setting takes effect.
"""

import asyncio
import re
import ssl
import tomllib
from asyncio import sslproto
from importlib.metadata import version

import numpy as np
import pytest
from aiokafka import AIOKafkaProducer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.consumer.group_coordinator import GroupCoordinator
from numba.core.errors import NumbaError
from packaging.requirements import Requirement

from pipeline.jit import inlined
from pipeline.kafka.clients import admin_client, consumer_client
from pipeline.kafka.connection import Connection
from pipeline.kafka.failover import ANSWER_SECONDS, network_of
from pipeline.kafka.light_records import lighten_records
from pipeline.web.connections import Connections
from tests.support import ROOT
from tools.harness import Topics


def requirement(name):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    return next(each for each in map(Requirement, project["dependencies"]) if each.name == name)


@pytest.mark.parametrize("name", ["aiokafka", "numba"])
def test_the_library_has_an_upper_bound(name):
    allowed = requirement(name).specifier
    assert version(name) in allowed
    assert any(bound.operator == "<" for bound in allowed)


def test_the_light_install_has_the_same_bounds():
    manual = "".join(page.read_text() for page in ROOT.glob("docs/**/*.md"))
    advised = re.findall(r"pip install .*(aiokafka[^\s'\"]*)", manual)
    assert {Requirement(each).specifier for each in advised} == {requirement("aiokafka").specifier}


def test_kernels_count_no_references():
    with pytest.raises(NumbaError, match="NRT"):
        inlined(lambda: np.zeros(3))()


async def test_tls_buffers_are_small(monkeypatch):
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)

    def buffer_size():
        loop = asyncio.get_running_loop()
        protocol = sslproto.SSLProtocol(loop, asyncio.Protocol(), context, None, server_side=True)
        return len(protocol.get_buffer(-1))

    monkeypatch.setattr(sslproto.SSLProtocol, "max_size", 2**18)
    Connections(context, has_senders=False)
    assert buffer_size() == 2**15


@pytest.mark.parametrize(
    ("kind", "method"),
    [
        (AIOKafkaAdminClient, "_send_request"),
        (AIOKafkaAdminClient, "_send_to_controller"),
        (GroupCoordinator, "_send_req"),
    ],
)
def test_the_methods_that_we_replace_exist(kind, method):
    assert asyncio.iscoroutinefunction(getattr(kind, method))


async def test_a_hung_request_is_given_up_after_our_time(bootstrap):
    async with admin_client(Connection(bootstrap)) as admin:
        network = network_of(admin)
        node = next(iter(network.cluster.brokers())).nodeId
        await network.close()
        # A new connection takes its limit from the client's.
        assert (await network._get_conn(node))._request_timeout == ANSWER_SECONDS


async def test_records_are_light(bootstrap):
    partition = TopicPartition(Topics(bootstrap).input, 0)
    async with AIOKafkaProducer(bootstrap_servers=bootstrap) as producer:
        await producer.send_and_wait(partition.topic, b"one", partition=0)
    async with consumer_client(Connection(bootstrap), auto_offset_reset="earliest") as consumer:
        lighten_records(consumer)
        consumer.assign([partition])
        record = await asyncio.wait_for(consumer.getone(), 30)
    assert record.value == b"one"
    assert not hasattr(record, "headers")
