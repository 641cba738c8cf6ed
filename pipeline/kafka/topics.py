"""Creating topics and finding their partitions and settings."""

import asyncio
from collections.abc import Collection, Mapping
from typing import Any

from aiokafka import TopicPartition
from aiokafka.admin import NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.errors import (
    TopicAlreadyExistsError,
    TopicAuthorizationFailedError,
    UnknownTopicOrPartitionError,
    for_code,
)

from pipeline.kafka.clients import REQUEST_SECONDS, BrokerError, deadline


async def ensure_topics(admin: Any, topics: Mapping[str, Mapping[str, str]]) -> None:
    """Create the missing topics, each with one partition and its given configuration."""
    async with deadline(REQUEST_SECONDS, "creating topics"):
        # Asking about a topic by name could make the broker create it with its own defaults.
        existing = set(await admin.list_topics())
        missing = [_new_topic(name, topics[name]) for name in topics if name not in existing]
        if not missing:
            return
        for name, code, message in (await admin.create_topics(missing)).topic_errors:
            if code not in (0, TopicAlreadyExistsError.errno):
                reason = message or for_code(code).__name__
                raise BrokerError(f"cannot create the topic {name}: {reason}")
        while not set(topics) <= set(await admin.list_topics()):
            await asyncio.sleep(0.05)


async def partitions_of(admin: Any, topic: str) -> list[Any]:
    async with deadline(REQUEST_SECONDS, f"describing {topic}"):
        (description,) = await admin.describe_topics([topic])
        if not description["partitions"]:
            raise for_code(description["error_code"] or UnknownTopicOrPartitionError.errno)(topic)
    numbers = sorted(partition["partition"] for partition in description["partitions"])
    return [TopicPartition(topic, number) for number in numbers]


async def settings_of(admin: Any, topics: Collection[str]) -> dict[str, dict[str, str]]:
    """The configuration of each topic, leaving out those that the login may not see."""
    resources = [ConfigResource(ConfigResourceType.TOPIC, topic) for topic in topics]
    settings = {}
    async with deadline(REQUEST_SECONDS, "reading the topics' settings"):
        (response,) = await admin.describe_configs(resources)
        for code, _, _, topic, entries in response.resources:
            if not code:
                settings[topic] = {name: value for name, value, *_ in entries if value is not None}
            elif code != TopicAuthorizationFailedError.errno:
                raise for_code(code)(topic)
    return settings


async def replicas_of(admin: Any, topics: Collection[str]) -> tuple[int, dict[str, int]]:
    """How many brokers there are, and the fewest replicas of any partition of each topic."""
    async with deadline(REQUEST_SECONDS, "counting replicas"):
        brokers = (await admin.describe_cluster())["brokers"]
        descriptions = await admin.describe_topics(list(topics))
    return len(brokers), {
        topic["topic"]: min((len(each["replicas"]) for each in topic["partitions"]), default=0)
        for topic in descriptions
    }


def _new_topic(name: str, config: Mapping[str, str]) -> Any:
    topic = NewTopic(name, 1, 1, topic_configs=dict(config))
    topic.replication_factor = -1  # the broker's default, which the constructor refuses
    return topic
