"""Reads every partition of one input topic, and accounts for offsets that are gone."""

import logging
import time
from typing import Any

from aiokafka.errors import KafkaError, OffsetOutOfRangeError, RecordTooLargeError

from pipeline.arrays import Json
from pipeline.backends.kafka.merger import Merger
from pipeline.errors import SakError
from pipeline.kafka.clients import REQUEST_SECONDS, BrokerError, deadline
from pipeline.kafka.identity import topic_id
from pipeline.kafka.reading import offset_range
from pipeline.kafka.topics import partitions_of

log = logging.getLogger(__name__)

_RECORDS_PER_POLL = 10_000
_GAPS_KEPT = 100
_STALL_SECONDS = 30.0  # outlasts a failover from a hung broker


class ReplacedInputError(SakError):
    """The saved offsets are another topic's. Whether its records are new is for a person to say."""


class Intake:
    def __init__(self, admin: Any, consumer: Any, topic: str) -> None:
        self._admin, self._consumer, self._topic = admin, consumer, topic
        self._partitions: list[Any] = []
        self._found: list[Any] = []
        self._next: dict[int, int] = {}
        self._gaps: list[Json] = []
        self._merger = Merger()
        self._well: dict[int, float] = {}  # when each partition last delivered, or had nothing to
        self._answered: dict[int, int | None] = {}
        self.stall: str | None = None
        self.topic_id: str | None = None

    async def resume(self, bookmark: Json | None) -> None:
        self.topic_id = bookmark.get("topic_id") if bookmark else None
        await self.check_identity()
        if bookmark:
            self._next = {int(number): offset for number, offset in bookmark["offsets"].items()}
            self._gaps = bookmark["gaps"]
        await self.look_for_partitions()
        await self._assign(added_later=bookmark is not None)

    async def check_identity(self) -> None:
        """Raise unless all that was polled so far came from the topic that the state began with."""
        found = await topic_id(self._admin, self._topic)
        if self.topic_id and found and found != self.topic_id:
            raise ReplacedInputError(f"the topic {self._topic} was deleted and made again")
        self.topic_id = found or self.topic_id

    async def look_for_partitions(self) -> None:
        self._found = await partitions_of(self._admin, self._topic)

    async def poll(self, seconds: float) -> list[Any]:
        if len(self._found) > len(self._partitions) > 0:
            log.info("%s now has %d partitions", self._topic, len(self._found))
            await self._assign(added_later=True)
        wanted = [p for p in self._partitions if not self._merger.holds(p.partition)]
        patient = len(wanted) == len(self._partitions) or any(map(self._is_behind, wanted))
        try:
            fetched = await self._consumer.getmany(
                *wanted, timeout_ms=seconds * 1000 * patient, max_records=_RECORDS_PER_POLL
            )
        except OffsetOutOfRangeError as error:
            for partition, offset in error.args[0].items():
                await self._cross_gap(partition, offset)
            return []
        except RecordTooLargeError as error:  # aiokafka has stepped over it; start again instead
            raise BrokerError(f"a record of {self._topic} is too large to fetch") from error
        except KafkaError as error:
            raise BrokerError(f"Kafka failed while reading {self._topic}: {error}") from error
        for partition in self._partitions:
            # The position, unlike the last record's offset, has passed any transaction markers.
            self._next[partition.partition] = await self._consumer.position(partition)
        self._look_for_stalls([p for p in wanted if p not in fetched])
        behind = {p.partition for p in self._partitions if self._is_behind(p)}
        return self._merger.release(
            {p.partition: records for p, records in fetched.items()}, behind
        )

    def bookmark(self) -> Json:
        offsets = {str(number): offset for number, offset in self._unread().items()}
        return {"offsets": offsets, "gaps": list(self._gaps), "topic_id": self.topic_id}

    async def reaches(self, offsets: dict[str, int]) -> bool:
        """Whether the topic has come as far as these offsets."""
        async with deadline(REQUEST_SECONDS, f"finding the end of {self._topic}"):
            found = await self._consumer.end_offsets(self._partitions)
        ends = {str(partition.partition): end for partition, end in found.items()}
        return all(offset <= ends.get(number, 0) for number, offset in offsets.items())

    def lag(self) -> int:
        ends = ((self._consumer.highwater(p) or 0, p.partition) for p in self._partitions)
        unread = self._unread()
        return sum(max(end - unread[number], 0) for end, number in ends)

    def _look_for_stalls(self, empty: list[Any]) -> None:
        """`empty` are the partitions that were asked for records, and gave none."""
        now, stalls, well = time.monotonic(), [], {}
        for partition in empty:
            number, answered = partition.partition, self._consumer.last_poll_timestamp(partition)
            waiting = (self._consumer.highwater(partition) or 0) - self._next[number]
            is_answering = answered != self._answered.get(number)
            self._answered[number] = answered
            well[number] = now if is_answering and waiting <= 0 else self._well.get(number, now)
            if now - well[number] > _STALL_SECONDS:
                cause = f"{waiting:,} records wait" if waiting > 0 else "no broker answers for it"
                if waiting > 0 and not self._is_behind(partition):
                    cause += " behind an open transaction"
                stalls.append(f"partition {number} of {self._topic} has stalled: {cause}")
        if stalls and not self.stall:
            log.warning("%s", "; ".join(stalls))
        elif self.stall and not stalls:
            log.info("every partition of %s is read again", self._topic)
        self._well, self.stall = well, "; ".join(stalls) or None

    def _unread(self) -> dict[int, int]:
        return self._next | self._merger.first_held()

    def _is_behind(self, partition: Any) -> bool:
        end = self._consumer.last_stable_offset(partition)
        return end is None or self._next[partition.partition] < end

    async def _assign(self, added_later: bool) -> None:
        self._partitions = self._found
        self._consumer.assign(self._partitions)
        new = [p for p in self._partitions if p.partition not in self._next]
        if new and added_later:  # all that it ever held is ours to read
            self._next |= {partition.partition: 0 for partition in new}
        elif new:
            async with deadline(REQUEST_SECONDS, f"finding the start of {self._topic}"):
                firsts = await self._consumer.beginning_offsets(new)
            self._next |= {partition.partition: first for partition, first in firsts.items()}
        for partition in self._partitions:
            self._consumer.seek(partition, self._next[partition.partition])

    async def _cross_gap(self, partition: Any, offset: int) -> None:
        first, end = await offset_range(self._consumer, partition)
        number = partition.partition
        if offset > end:
            raise ReplacedInputError(
                f"partition {number} of {self._topic} ends at offset {end}, before the saved "
                f"offset {offset}, so the topic was made again or has lost records"
            )
        if offset < first:
            gap = {"partition": number, "from": offset, "to": first}
            self._gaps = [*self._gaps, gap][-_GAPS_KEPT:]
            log.warning(
                "%s: gap in partition %d: offsets %d to %d were deleted before they were read",
                *(self._topic, number, offset, first - 1),
            )
        self._next[number] = max(offset, first)
        self._consumer.seek(partition, self._next[number])
