"""Shares input topics among the members of a consumer group, a whole topic to each.

The group only elects owners. An owner reads through its own consumer, and is kept safe by
transactional fencing, so a rebalance need not interrupt it.
"""

import asyncio
import hashlib
import time
from collections import Counter
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager
from typing import Any

import orjson
from aiokafka.coordinator.protocol import (
    ConsumerProtocolMemberAssignment,
    ConsumerProtocolMemberMetadata,
)

from pipeline.kafka.clients import BrokerError, consumer_client, deadline
from pipeline.kafka.connection import Connection
from pipeline.kafka.heartbeat import name_heartbeats, says_name_is_taken

SESSION_SECONDS = 10
_HEARTBEAT_SECONDS = 1


class NameTakenError(BrokerError):
    """Another process has joined the group under this one's instance name."""


def share_topics(
    wanted: dict[str, list[str]], held: dict[str, dict[str, float]]
) -> dict[str, list[str]]:
    """Give each topic to a member that wants it, moving one only to even out the load.

    `held` says when each member got the topics it believes it owns. The latest claim wins, so a
    member that slept through a takeover does not get its topic back.
    """
    owner: dict[str, str] = {}
    takers = {
        topic: sorted(member for member in wanted if topic in wanted[member])
        for topic in sorted({topic for topics in wanted.values() for topic in topics})
    }
    for topic, members in takers.items():
        if claims := [(held[m][topic], m) for m in members if topic in held[m]]:
            owner[topic] = max(claims)[1]
    load = Counter(owner.values())
    for topic in sorted(takers, key=lambda topic: topic in owner):
        idlest = min(takers[topic], key=load.__getitem__)
        if topic not in owner or load[owner[topic]] > load[idlest] + 1:
            load.subtract([owner[topic]] if topic in owner else [])
            owner[topic] = idlest
            load[idlest] += 1
    return {member: [topic for topic in owner if owner[topic] == member] for member in wanted}


class Membership:
    """This process's place in the group. It is also the group's partition assignor."""

    name = "sak-whole-topics"

    def __init__(self) -> None:
        self.owned: dict[str, float] = {}
        self.joined = False
        self.consumer: Any = None

    async def keep_alive(self) -> None:
        """Wait a moment, and raise if the group has failed."""
        try:
            async with deadline(6 * SESSION_SECONDS, "taking part in the group"):
                await self.consumer.getmany(timeout_ms=0)
        except BrokerError as error:
            if says_name_is_taken(error):
                raise NameTakenError("another process has the same --instance") from error
            raise
        await asyncio.sleep(0.1)

    async def await_heartbeat(self) -> None:
        """Raise if the group has failed, having given it the time to say so."""
        await asyncio.sleep(1.5 * _HEARTBEAT_SECONDS)
        await self.keep_alive()

    def metadata(self, topics: Iterable[str]) -> Any:
        return ConsumerProtocolMemberMetadata(0, list(topics), orjson.dumps(self.owned))

    def assign(self, _cluster: Any, members: dict[str, Any]) -> dict[str, Any]:
        shares = share_topics(
            {member: list(said.subscription) for member, said in members.items()},
            {member: orjson.loads(said.user_data) for member, said in members.items()},
        )
        # No partitions are assigned, so this consumer fetches nothing.
        return {
            member: ConsumerProtocolMemberAssignment(0, [], orjson.dumps(topics))
            for member, topics in shares.items()
        }

    def on_assignment(self, assignment: Any) -> None:
        topics = orjson.loads(assignment.user_data)
        self.owned = {topic: self.owned.get(topic, time.time()) for topic in topics}
        self.joined = True


@asynccontextmanager
async def join_group(
    connection: Connection, group: str, topics: list[str], instance: str | None
) -> AsyncIterator[Membership]:
    membership = Membership()
    if instance:
        # A known member gets its old share back unasked, so other topics need another name.
        instance += "-" + hashlib.sha256(orjson.dumps([instance, sorted(topics)])).hexdigest()[:8]
    async with consumer_client(
        connection,
        group_id=group,
        group_instance_id=instance,
        partition_assignment_strategy=[membership],
        session_timeout_ms=SESSION_SECONDS * 1000,
        heartbeat_interval_ms=_HEARTBEAT_SECONDS * 1000,
    ) as consumer:
        membership.consumer = consumer
        if instance:
            name_heartbeats(consumer, instance)
        consumer.subscribe(topics)
        yield membership
