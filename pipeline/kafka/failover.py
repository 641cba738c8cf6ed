"""Getting round a hung broker: one that accepts connections and never answers.

Kafka moves its work to the others in about 12 s, but aiokafka looks for the new leader only once a
request has timed out. Its one setting for that also limits waits that must outlast a failover, so
this module reaches into the client, whose version is pinned.
"""

import asyncio
import random
import time
from contextlib import suppress
from typing import Any

from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.client import AIOKafkaClient, ConnectionGroup
from aiokafka.errors import KafkaError, NodeNotReadyError, RequestTimedOutError

from pipeline.tasks import cancel_all

ANSWER_SECONDS = 3.0
_SLOWEST_ANSWER_SECONDS = 48.0
_HEAD_START_SECONDS = 0.25


def network_of(client: Any) -> Any:
    """The `AIOKafkaClient` within a producer, a consumer or an admin client."""
    return getattr(client, "client", None) or client._client


def limit_silence(client: Any) -> None:
    """Make an `AIOKafkaClient` give up on a silent broker soon, but not on a slow one.

    A request that timed out gets twice as long the next time, so that large records cross a slow
    link. Connecting never does, and connecting again is what a hung broker fails at.
    """
    client._request_timeout_ms = int(ANSWER_SECONDS * 1000)
    send = client.send
    allowed: dict[tuple[int, type], float] = {}

    async def send_in_time(node: int, request: Any, *, group: int = ConnectionGroup.DEFAULT) -> Any:
        kind = node, type(request)
        seconds = allowed.get(kind, ANSWER_SECONDS)
        connection = await client._get_conn(node, group=group)
        if connection is None:
            raise NodeNotReadyError(f"broker {node} cannot be reached")
        connection._request_timeout = seconds
        began = time.monotonic()
        try:
            response = await send(node, request, group=group)
        except RequestTimedOutError:
            allowed[kind] = min(2 * seconds, _SLOWEST_ANSWER_SECONDS)
            raise
        if time.monotonic() - began < ANSWER_SECONDS / 2:
            allowed.pop(kind, None)
        return response

    client.send = send_in_time


async def answering_first(options: dict[str, Any]) -> dict[str, Any]:
    """The client options, narrowed to the first bootstrap address to answer, if any does."""
    addresses = random.sample(options["bootstrap_servers"], len(options["bootstrap_servers"]))
    if len(addresses) == 1:
        return options

    async def greet(address: str, turn: int) -> dict[str, Any]:
        await asyncio.sleep(turn * _HEAD_START_SECONDS)
        narrowed = options | {"bootstrap_servers": [address]}
        client = AIOKafkaClient(**narrowed)
        try:
            await client.bootstrap()
        finally:
            await client.close()
        return narrowed

    greetings = [asyncio.create_task(greet(address, n)) for n, address in enumerate(addresses)]
    try:
        for greeting in asyncio.as_completed(greetings, timeout=ANSWER_SECONDS):
            with suppress(KafkaError, TimeoutError):
                return await greeting
        return options
    finally:
        await cancel_all(greetings)


class Admin(AIOKafkaAdminClient):  # type: ignore[misc]
    """Asks the next broker when one fails, where aiokafka's asks one at random and gives up."""

    _answered: int | None = None

    async def start(self) -> None:
        await super().start()
        limit_silence(self._client)

    async def ask_any_broker(self, request: Any) -> Any:
        return await self._send_request(request)

    async def _send_request(self, request: Any, node_id: int | None = None) -> Any:
        if node_id is not None:
            return await super()._send_request(request, node_id)
        nodes = [broker.nodeId for broker in self._client.cluster.brokers()]
        nodes.sort(key=lambda node: (node != self._answered, random.random()))
        for node in nodes[:-1]:
            with suppress(KafkaError):
                return await self._ask(node, request)
        return await self._ask(nodes[-1] if nodes else None, request)

    async def _ask(self, node: int | None, request: Any) -> Any:
        response = await super()._send_request(request, node)
        self._answered = node
        return response

    async def _send_to_controller(self, request: Any) -> Any:
        """Tries until the caller's deadline: a hung broker is named here until it is dropped."""
        while True:
            with suppress(NodeNotReadyError, RequestTimedOutError, TimeoutError):
                return await super()._send_to_controller(request)
            await self._client.force_metadata_update()
