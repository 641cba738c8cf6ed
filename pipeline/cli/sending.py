"""What the commands that send share: from their flags to a channel, an outbox and a courier.

A probing host may have neither numpy nor aiokafka, so what needs them is imported late.
"""

import errno
import hashlib
import logging
import math
import os
import socket
from argparse import Namespace
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from pipeline.errors import InputError, SakError
from pipeline.kafka.connection import MEASUREMENT_TOPIC, Connection, check_topic, tls_context
from pipeline.records.text import read_text
from pipeline.tasks import stop_on_signals
from producers.delivery.channel import Channel
from producers.delivery.courier import TIMEOUT_SECONDS, Courier, Input, Item
from producers.delivery.endpoint import Endpoint
from producers.delivery.http import HttpChannel
from producers.delivery.outbox import Outbox

if TYPE_CHECKING:
    from pipeline.records.batch import Batch

log = logging.getLogger(__name__)

_SAMPLES_PER_RECORD = 1000
_PIECE_ROWS = 20_000
_FINISHED_BYTES = 4_000_000  # what waits of an input that can be sent again


async def deliver(arguments: Namespace, batches: AsyncIterator["Batch"]) -> tuple[int, bool]:
    """For input that can be sent again. Returns the samples acknowledged, and whether a signal
    cut the input short."""
    stop, timeout = stop_on_signals(), arguments.timeout or TIMEOUT_SECONDS
    channel, outbox = channels_from(arguments)(on_this_host("")), Outbox(None, _FINISHED_BYTES)
    courier = Courier(channel, outbox, Input.FINISHED, timeout)
    rows = math.ceil(_PIECE_ROWS / per_record(arguments)) * per_record(arguments)

    async def items() -> AsyncIterator[Item]:
        async for batch in batches:  # in pieces, so that encoding and sending take turns
            for first in range(0, len(batch), rows):
                yield encoded(arguments, batch[first : first + rows]), {}

    await courier.run(items(), stop)
    return courier.delivered, stop.is_set()


def per_record(arguments: Namespace) -> int:
    return arguments.batch or _SAMPLES_PER_RECORD


def encoded(arguments: Namespace, batch: "Batch") -> Iterator[tuple[bytes, int]]:
    from pipeline.records.encoding import encode_records

    return encode_records(batch, per_record(arguments)) if len(batch) else iter(())


def channels_from(arguments: Namespace, source: str | None = None) -> Callable[[str], Channel]:
    """Checks the destination's flags. Each outbox needs a channel of its own, which is made from
    a name that outlasts the run. The `source` of all their records picks Kafka's partition."""
    if not arguments.to:
        try:
            from pipeline.cli.arguments import connection_from
            from producers.delivery.kafka import KafkaChannel
        except ModuleNotFoundError as error:
            raise InputError(f"--bootstrap needs the package {error.name}") from None
        connection, topic = connection_from(arguments), _topic(arguments)
        return lambda _: KafkaChannel(connection, topic, source)
    token, tls = _token(arguments.token_file), None
    if arguments.to.lower().startswith("https"):
        files = {name: getattr(arguments, name) for name in ("tls_ca", "tls_cert", "tls_key")}
        tls = tls_context(Connection(**files))
    if (endpoint := Endpoint(arguments.to, tls)).is_exposed and token:
        log.warning("the token goes to %s unencrypted; use https", endpoint.route)
    if arguments.topic:
        log.warning("--topic only names the spool here: %s has one network", endpoint.name)
    return lambda owner: HttpChannel(Endpoint(arguments.to, tls), token, owner)


def on_this_host(input_name: str) -> str:
    return f"{socket.gethostname()} {input_name}"


def _token(file: str | None) -> str | None:
    token = (read_text(Path(file)) if file else os.environ.get("SAK_TOKEN", "")).strip()
    if (file and not token) or not (token.isascii() and token.isprintable()):
        raise InputError(f"{file or 'SAK_TOKEN'} must be one line of printable ASCII")
    return token or None


def open_outbox(arguments: Namespace, input_name: str, followed: bool = False) -> Outbox:
    """An input's outbox: in --spool, or else in memory. A followed file's has a default folder.

    Its name leaves the destination out, so that what waits goes along when that changes.
    """
    most_bytes = int(arguments.buffer * 1e6)
    if not (arguments.spool or followed):
        return Outbox(None, most_bytes)
    try:
        folder = Path(arguments.spool or _state_folder())
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        path = folder / _spool_name(_topic(arguments), input_name)
        if not os.access(path if path.exists() else folder, os.W_OK):
            raise PermissionError(f"{folder} is not writable")
        if not path.exists():
            path.touch()
    except (OSError, RuntimeError) as error:  # RuntimeError: the user has no home
        if not arguments.spool:
            log.warning(
                "cannot save the place in %s, so a restart will send it all again; "
                "give --spool (%s)",
                *(input_name, error),
            )
        elif getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
            log.warning("cannot use --spool, so this run keeps everything in memory: %s", error)
        else:
            raise InputError(f"cannot use --spool: {error}") from None
        return Outbox(None, most_bytes)
    _point_out_other_topics(path, input_name, most_bytes)
    return Outbox(path, most_bytes)


def _spool_name(topic: str, input_name: str) -> str:
    digest = hashlib.sha256(os.fsencode(f"{topic} {input_name}")).hexdigest()[:16]
    return f"{topic[:100]}-{digest}.spool"


def _point_out_other_topics(own: Path, input_name: str, most_bytes: int) -> None:
    """A move to another destination may drop --topic, and so leave a spool behind."""
    for path in own.parent.glob("*.spool") if not own.stat().st_size else ():
        topic = path.name.rpartition("-")[0]
        if path != own and path.name == _spool_name(topic, input_name):
            with suppress(SakError), closing(Outbox(path, most_bytes)) as other:
                if other.samples:
                    waiting = f"{other.samples:,}"
                    log.warning("%s samples wait in %s for --topic %s", waiting, path, topic)


def _state_folder() -> Path:
    if of_unit := os.environ.get("STATE_DIRECTORY"):  # set by systemd
        return Path(of_unit.split(":")[0])
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state", "sak")


def _topic(arguments: Namespace) -> str:
    return check_topic(arguments.topic or MEASUREMENT_TOPIC)
