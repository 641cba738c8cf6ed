"""A topic's id, which tells it from an earlier topic of the same name.

Brokers give it from version 10 of the Metadata request (Kafka 2.8); aiokafka stops at version 5.
"""

from io import BytesIO
from typing import Any

from aiokafka.errors import for_code
from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.types import (
    Boolean,
    CompactArray,
    CompactString,
    Int16,
    Int32,
    Schema,
    TaggedFields,
    UnsignedVarInt32,
)

from pipeline.kafka.clients import REQUEST_SECONDS, deadline

_NO_ID = bytes(16)
_TEXT = CompactString("utf-8")


async def topic_id(admin: Any, topic: str) -> str | None:
    """None if the broker keeps no ids."""
    async with deadline(REQUEST_SECONDS, f"identifying {topic}"):
        try:
            response = await admin.ask_any_broker(_IdRequest(topic))
        except NotImplementedError:  # how aiokafka says that the broker lacks the version
            return None
        if response.error_code:
            raise for_code(response.error_code)(topic)
    return None if response.topic_id == _NO_ID else str(response.topic_id.hex())


class _Uuid:
    @staticmethod
    def encode(value: bytes) -> bytes:
        return value

    @staticmethod
    def decode(data: BytesIO) -> bytes:
        return data.read(len(_NO_ID))


class _IdResponse(Response):  # type: ignore[misc]
    """The answer about one topic, as far as its id."""

    API_KEY, API_VERSION = 3, 10
    SCHEMA = Schema(
        ("throttle_time_ms", Int32),
        (
            "brokers",
            CompactArray(
                ("node_id", Int32),
                ("host", _TEXT),
                ("port", Int32),
                ("rack", _TEXT),
                ("tags", TaggedFields),
            ),
        ),
        ("cluster_id", _TEXT),
        ("controller_id", Int32),
        ("topics_plus_one", UnsignedVarInt32),
        ("error_code", Int16),
        ("name", _TEXT),
        ("topic_id", _Uuid),
    )


class _IdQuestion(RequestStruct):  # type: ignore[misc]
    API_KEY, API_VERSION = 3, 10
    FLEXIBLE_VERSION = True
    RESPONSE_TYPE = _IdResponse
    SCHEMA = Schema(
        ("topics", CompactArray(("topic_id", _Uuid), ("name", _TEXT), ("tags", TaggedFields))),
        ("allow_auto_topic_creation", Boolean),
        ("include_cluster_authorized_operations", Boolean),
        ("include_topic_authorized_operations", Boolean),
        ("tags", TaggedFields),
    )


class _IdRequest(Request[_IdQuestion]):  # type: ignore[misc]
    API_KEY = 3

    def __init__(self, topic: str) -> None:
        self._topic = topic

    def build(self, request_struct_class: Any) -> Any:
        return request_struct_class([(_NO_ID, self._topic, {})], False, False, False, {})
