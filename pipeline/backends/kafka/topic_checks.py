"""Settings with which Kafka would lose what the service stores, reads or publishes."""

import logging
from collections.abc import Collection, Iterator
from typing import Any

from pipeline.errors import SakError
from pipeline.kafka.topics import replicas_of, settings_of

log = logging.getLogger(__name__)

_LARGEST_RECORD_BYTES = 1_000_000


async def require_lasting(admin: Any, state_topic: str) -> None:
    """Refuse a state topic whose records expire: unchanged chunks are not written again."""
    settings = (await settings_of(admin, [state_topic])).get(state_topic, {})
    expires = any(settings.get(f"retention.{limit}", "-1") != "-1" for limit in ("ms", "bytes"))
    if "delete" in (policy := settings.get("cleanup.policy", "")) and expires:
        raise SakError(
            f"{state_topic} has cleanup.policy={policy}, so Kafka would delete the saved state; "
            "set cleanup.policy=compact on that topic"
        )


async def warn_of_risks(admin: Any, topics: Collection[str], states: Collection[str]) -> None:
    settings = await settings_of(admin, topics)
    if hidden := [topic for topic in topics if topic not in settings]:
        log.warning(
            "cannot check the settings of %s without the right DescribeConfigs; "
            "a state topic must have cleanup.policy=compact",
            ", ".join(hidden),
        )
    for topic in settings:
        for risk in _risks(settings[topic], topic in states):
            log.warning("%s %s", topic, risk)
    brokers, replicas = await replicas_of(admin, topics)
    if brokers > 1 and (single := [topic for topic in replicas if replicas[topic] == 1]):
        log.warning(
            "only one replica of %s in a cluster of %d brokers: losing one broker can lose them",
            *(", ".join(single), brokers),
        )


def _risks(settings: dict[str, str], is_state: bool) -> Iterator[str]:
    compacted = "compact" in settings.get("cleanup.policy", "")
    if compacted and not is_state:
        yield "is compacted, so records can vanish unread; set cleanup.policy=delete"
    if is_state and not compacted:
        yield "is not compacted, so old states pile up; set cleanup.policy=compact"
    if settings.get("unclean.leader.election.enable") == "true":
        yield "has unclean.leader.election.enable=true, so a failover can lose committed records"
    largest = int(settings.get("max.message.bytes", _LARGEST_RECORD_BYTES))
    if largest < _LARGEST_RECORD_BYTES:
        yield f"has max.message.bytes={largest}, and a large network needs {_LARGEST_RECORD_BYTES}"
