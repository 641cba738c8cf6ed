"""Records with only the fields that the service reads.

aiokafka's own have eleven, and making them takes longer than applying the samples in them.
"""

from collections import OrderedDict
from dataclasses import dataclass
from typing import Any

from aiokafka.consumer.fetcher import FetchResult


@dataclass(slots=True)
class _Record:
    partition: int
    offset: int
    timestamp: int
    value: bytes | None


def _light(where: Any, record: Any) -> _Record:
    return _Record(where.partition, record.offset, record.timestamp, record.value)


class _Fetched(OrderedDict[Any, Any]):
    """Each partition's latest fetch, which aiokafka unpacks as its records are asked for."""

    def __setitem__(self, partition: Any, result: Any) -> None:
        if isinstance(result, FetchResult):
            result._partition_records._consumer_record = _light
        super().__setitem__(partition, result)


def lighten_records(consumer: Any) -> None:
    """For a consumer that has started, and has no partitions yet. Others are left as they are."""
    consumer._fetcher._records = _Fetched()
