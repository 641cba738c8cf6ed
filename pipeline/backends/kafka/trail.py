"""What a network leaves behind outside its state topic: the group's offsets, and a note on them.

It shows that an empty state topic was not always empty, and which `--fresh` names are used up.
"""

import hashlib
from dataclasses import dataclass
from typing import Any

import orjson
from aiokafka import TopicPartition
from aiokafka.structs import OffsetAndMetadata

from pipeline.arrays import Json
from pipeline.kafka.reading import group_offsets
from pipeline.kafka.topics import partitions_of

_NAMES_IN_NOTE = 200  # brokers allow a note 4,096 bytes


@dataclass(frozen=True)
class Trail:
    offsets: dict[str, int]
    seq: int
    spent: list[str]

    def to_commit(self, network: str) -> dict[Any, Any]:
        note = orjson.dumps({"seq": self.seq, "spent": self.spent[-_NAMES_IN_NOTE:]}).decode()
        return {
            TopicPartition(network, int(p)): OffsetAndMetadata(offset, note if p == "0" else "")
            for p, offset in self.offsets.items()
        }


async def read_trail(admin: Any, group: str, network: str) -> Trail:
    partitions = await partitions_of(admin, network)
    found = await group_offsets(admin, group, partitions)
    offsets = {str(p.partition): at.offset for p, at in found.items() if at.offset > 0}
    try:
        note = orjson.loads(found[partitions[0]].metadata)
        return Trail(offsets, note["seq"], note["spent"])
    except (KeyError, TypeError, ValueError):  # an older release or another tool committed
        return Trail(offsets, 0, [])


def mark_of(name: str) -> str:
    """A `--fresh` name as it is stored: short, however long the name."""
    return hashlib.sha256(name.encode(errors="backslashreplace")).hexdigest()[:12]


def spent_in(head: Json, network: str) -> list[str]:
    """The names that have acted."""
    if "spent" in head or not head["fresh"]:
        return list(head.get("spent", []))
    # An older head holds only the last, and its service took all of TOPIC=NAME for the name.
    return [mark_of(head["fresh"].removeprefix(f"{network}="))]
