"""What `sak send` and `sak simulate` share: delivering batches until done or told to stop."""

from argparse import Namespace
from collections.abc import AsyncIterator

from pipeline.cli.arguments import connection_from
from pipeline.kafka.connection import MEASUREMENT_TOPIC
from pipeline.records.batch import Batch
from pipeline.tasks import stop_on_signals, until_set
from producers.sender import Sender, send_batches

_SAMPLES_PER_RECORD = 1000


async def deliver(arguments: Namespace, batches: AsyncIterator[Batch]) -> tuple[int, bool]:
    """Returns the samples acknowledged, and whether a signal cut the input short."""
    stop = stop_on_signals()
    return await deliver_all(arguments, until_set(stop, batches)), stop.is_set()


async def deliver_all(arguments: Namespace, batches: AsyncIterator[Batch]) -> int:
    """For a source that ends by itself on a signal. Returns the samples acknowledged."""
    topic = arguments.topic or MEASUREMENT_TOPIC
    async with Sender(connection_from(arguments), topic, timeout=arguments.timeout) as sender:
        await send_batches(sender, batches, arguments.batch or _SAMPLES_PER_RECORD)
    return sender.delivered
