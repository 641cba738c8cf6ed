"""Starting and stopping aiokafka's clients with deadlines; on their own they can wait forever."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, errors
from aiokafka.errors import KafkaConnectionError, KafkaError

from pipeline.errors import SakError
from pipeline.kafka.connection import Connection, client_options
from pipeline.kafka.failover import Admin, answering_first, limit_silence, network_of

CONNECT_SECONDS = 10.0
REQUEST_SECONDS = 30.0  # outlasts a failover from a hung broker
_STOP_SECONDS = 2.0
# Sequence numbers wrap at 2^31 records, which aiokafka gets wrong.
RECORDS_PER_PRODUCER = 2**30
# Trying again cannot cure these, so they stop the program, where someone will notice.
_PERMANENT = (
    errors.MessageSizeTooLargeError,
    errors.RecordListTooLargeError,
    errors.TopicAuthorizationFailedError,
    errors.GroupAuthorizationFailedError,
    errors.TransactionalIdAuthorizationFailed,
)


class BrokerError(SakError):
    """Kafka could not be reached, or did not do what was asked. Trying again may help."""


@asynccontextmanager
async def deadline(seconds: float, doing: str) -> AsyncIterator[None]:
    """Turn a hang or any Kafka failure into a BrokerError that says what was being done."""
    try:
        async with asyncio.timeout(seconds):
            yield
    except TimeoutError:
        raise BrokerError(f"Kafka did not answer in {seconds:g} s while {doing}") from None
    except _PERMANENT as error:
        raise SakError(f"Kafka refused while {doing}: {error}") from error
    except (KafkaError, OSError) as error:
        raise BrokerError(f"Kafka failed while {doing}: {error}") from error


@asynccontextmanager
async def admin_client(connection: Connection) -> AsyncIterator[Any]:
    """Every command opens this first, so it is where a failed connection gets its explanation."""
    admin = Admin(**await _options(connection))
    complaints = _Complaints()
    logging.getLogger("aiokafka").addHandler(complaints)
    try:
        try:
            await asyncio.wait_for(admin.start(), CONNECT_SECONDS)
        except (KafkaConnectionError, TimeoutError):
            where = f"Kafka at {connection.bootstrap}"
            raise BrokerError(f"cannot connect to {where}: {complaints.cause}") from None
        finally:
            logging.getLogger("aiokafka").removeHandler(complaints)
        if connection.sasl_mechanism == "OAUTHBEARER":
            _follow_token_login(network_of(admin), connection)
        yield admin
    finally:
        await _shut(admin, admin.close)


@asynccontextmanager
async def consumer_client(connection: Connection, **options: Any) -> AsyncIterator[Any]:
    defaults = {
        "enable_auto_commit": False,
        "isolation_level": "read_committed",
        "auto_offset_reset": "none",  # "earliest" would skip expired records without a word
        "fetch_max_wait_ms": 100,
        "fetch_max_bytes": 8 * 2**20,
    }
    consumer = AIOKafkaConsumer(**await _options(connection), **defaults | options)
    limit_silence(network_of(consumer))
    try:
        async with deadline(REQUEST_SECONDS, "connecting"):
            await consumer.start()
        yield consumer
    finally:
        await _shut(consumer, consumer.stop)


@asynccontextmanager
async def producer_client(connection: Connection, **options: Any) -> AsyncIterator[Any]:
    producer = AIOKafkaProducer(
        **await _options(connection), acks="all", enable_idempotence=True, **options
    )
    limit_silence(network_of(producer))
    try:
        async with deadline(REQUEST_SECONDS, "starting a producer"):
            await producer.start()
        yield producer
    finally:
        await _shut(producer, producer.stop)


def _follow_token_login(client: Any, connection: Connection) -> None:
    """aiokafka notices neither that a token was refused, nor that it has expired."""
    if not client.cluster.brokers():
        raise BrokerError(
            f"Kafka at {connection.bootstrap} refused the token; "
            "check its expiry, scope and audience"
        )
    send = client.send

    async def send_again_if_closed(*arguments: Any, **options: Any) -> Any:
        try:
            return await send(*arguments, **options)
        except KafkaConnectionError:  # a broker hangs up on the first request after the expiry
            return await send(*arguments, **options)

    client.send = send_again_if_closed


async def _options(connection: Connection) -> dict[str, Any]:
    return await answering_first(client_options(connection))


class _Complaints(logging.Handler):
    """aiokafka logs why a connection failed, and then raises an error that does not say."""

    cause = f"no answer in {CONNECT_SECONDS:g} s"

    def emit(self, record: logging.LogRecord) -> None:
        if not isinstance(record.args, tuple) or not record.args:
            return
        error = record.args[-1]
        if isinstance(error, ConnectionRefusedError):
            self.cause = "connection refused; is the broker running?"
        elif isinstance(error, KafkaConnectionError | ConnectionResetError):
            self.cause = "the broker closed the connection; check the TLS and SASL settings"
        elif isinstance(error, Exception):
            self.cause = " ".join(str(error).split()) or self.cause


async def _shut(client: Any, stop: Any) -> None:
    stopping = asyncio.ensure_future(stop())
    await asyncio.wait([stopping], timeout=_STOP_SECONDS)
    if stopping.done() and not stopping.cancelled() and not stopping.exception():
        return
    # With the broker gone, the client's background tasks retry for ever and it offers no way
    # to end them. Left alone, they could deliver what was reported as undelivered.
    parts = [client, *vars(client).values()]
    for _ in range(3):
        tasks = [task for task in asyncio.all_tasks() if _runs_method_of(task, parts)]
        for task in tasks:
            task.cancel()
        await asyncio.sleep(0.02)
    with suppress(Exception, asyncio.CancelledError):
        await asyncio.wait_for(network_of(client).close(), _STOP_SECONDS / 2)


def _runs_method_of(task: asyncio.Task[Any], owners: list[Any]) -> bool:
    frame = getattr(task.get_coro(), "cr_frame", None)
    owner = frame.f_locals.get("self") if frame else None
    return owner is not None and any(owner is other for other in owners)


def mark_seen(future: asyncio.Future[Any]) -> None:
    """When many deliveries fail together one error is reported, so asyncio need not log each."""
    if not future.cancelled():
        future.exception()


def hide_abandoned_errors() -> None:
    """aiokafka leaves errors in tasks of its own, after the call that met them has reported."""

    def report(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
        unclosed = "conn" in context  # one that was given up on while connecting
        if not (unclosed or isinstance(context.get("exception"), KafkaError)):
            loop.default_exception_handler(context)

    asyncio.get_running_loop().set_exception_handler(report)
