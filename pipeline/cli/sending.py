"""What the commands that send share: delivering batches until done or told to stop."""

import hashlib
import logging
import os
from argparse import Namespace
from collections.abc import AsyncIterator
from pathlib import Path

from pipeline.cli.arguments import connection_from
from pipeline.errors import InputError
from pipeline.kafka.connection import MEASUREMENT_TOPIC, check_topic
from pipeline.records.batch import Batch
from pipeline.tasks import stop_on_signals, until_set
from producers.delivery.courier import Terms
from producers.delivery.outbox import Outbox
from producers.sender import TIMEOUT_SECONDS, Sender, send_batches

log = logging.getLogger(__name__)

_SAMPLES_PER_RECORD = 1000


async def deliver(arguments: Namespace, batches: AsyncIterator[Batch]) -> tuple[int, bool]:
    """For input that can be sent again. Returns the samples acknowledged, and whether a signal
    cut the input short."""
    stop, timeout = stop_on_signals(), arguments.timeout or TIMEOUT_SECONDS
    async with Sender(connection_from(arguments), _topic(arguments), timeout=timeout) as sender:
        await send_batches(sender, until_set(stop, batches), arguments.batch or _SAMPLES_PER_RECORD)
    return sender.delivered, stop.is_set()


def terms_from(arguments: Namespace) -> Terms:
    return Terms(
        connection_from(arguments),
        _topic(arguments),
        arguments.batch or _SAMPLES_PER_RECORD,
        int(arguments.buffer * 1e6),
        arguments.timeout,
    )


def open_outbox(arguments: Namespace, input_name: str, followed: bool = False) -> Outbox:
    """An input's outbox: in --spool, or else in memory. A followed file's has a default folder."""
    if not (arguments.spool or followed):
        return Outbox(None)
    topic = _topic(arguments)
    digest = hashlib.sha256(os.fsencode(f"{topic} {input_name}")).hexdigest()[:16]
    try:
        folder = Path(arguments.spool or _state_folder())
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        path = folder / f"{topic[:100]}-{digest}.spool"
        if not os.access(path if path.exists() else folder, os.W_OK):
            raise PermissionError(f"{folder} is not writable")
    except (OSError, RuntimeError) as error:  # RuntimeError: the user has no home
        if arguments.spool:
            raise InputError(f"cannot use --spool: {error}") from None
        log.warning(
            "cannot save the place in %s, so a restart will send it all again; give --spool (%s)",
            *(input_name, error),
        )
        return Outbox(None)
    return Outbox(path)


def _state_folder() -> Path:
    if of_unit := os.environ.get("STATE_DIRECTORY"):  # set by systemd
        return Path(of_unit.split(":")[0])
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state", "sak")


def _topic(arguments: Namespace) -> str:
    return check_topic(arguments.topic or MEASUREMENT_TOPIC)
