"""Heartbeats that carry the instance's name, so that Kafka can say when another has taken it.

aiokafka's leave the name out. Kafka then answers "unknown member", and aiokafka joins again
without a word, throwing the other process out in turn.
"""

from typing import Any

from aiokafka import errors
from aiokafka.protocol.api import Request, RequestStruct
from aiokafka.protocol.group import HeartbeatRequest, HeartbeatRequest_v1, HeartbeatResponse_v1
from aiokafka.protocol.types import Schema, String


class _FencedInstanceIdError(errors.BrokerResponseError):  # type: ignore[misc]
    errno = 82
    message = "FENCED_INSTANCE_ID"


_FENCED = errors.kafka_errors.setdefault(_FencedInstanceIdError.errno, _FencedInstanceIdError)


def name_heartbeats(consumer: Any, instance: str) -> None:
    coordinator = consumer._coordinator
    send = coordinator._send_req

    async def send_named(request: Any) -> Any:
        if isinstance(request, HeartbeatRequest):
            request = _NamedHeartbeat(request, instance)
        return await send(request)

    coordinator._send_req = send_named


def says_name_is_taken(error: Exception) -> bool:
    return _FENCED.__name__ in str(error)  # aiokafka passes on only the text


class _Version3(RequestStruct):  # type: ignore[misc]
    API_KEY, API_VERSION = 12, 3
    RESPONSE_TYPE = HeartbeatResponse_v1
    SCHEMA = Schema(
        *zip(HeartbeatRequest_v1.SCHEMA.names, HeartbeatRequest_v1.SCHEMA.fields, strict=True),
        ("group_instance_id", String("utf-8")),
    )


class _NamedHeartbeat(Request[HeartbeatRequest_v1 | _Version3]):  # type: ignore[misc]
    API_KEY = 12

    def __init__(self, plain: Any, instance: str) -> None:
        self._plain, self._instance = plain.build(HeartbeatRequest_v1), instance

    def build(self, request_struct_class: Any) -> Any:
        if request_struct_class is not _Version3:  # the broker is older than instance names
            return self._plain
        return _Version3(**self._plain.to_object(), group_instance_id=self._instance)
