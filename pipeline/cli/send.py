"""`sak send`: logs or a live pipe to `sak serve` or Kafka."""

import asyncio
import sys
from argparse import Namespace
from collections.abc import AsyncIterator, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from pipeline.cli.arguments import read_options_from
from pipeline.cli.prometheus import server_from
from pipeline.cli.sending import channels_from, deliver, encoded, on_this_host, open_outbox
from pipeline.errors import InputError, SakError
from pipeline.records.batch import Batch
from pipeline.tasks import cancel_all, in_background, stop_on_signals, until_set
from producers.delivery.courier import Courier, Input, Item
from producers.delivery.outbox import Outbox
from producers.pacing import paced
from producers.readers.io.byte_stream import can_follow
from producers.readers.io.following import Follower
from producers.readers.io.progress import Progress, beyond
from producers.readers.logs import Logs
from producers.readers.metrics.prometheus_server import Server

_ROW_BYTES = 200  # a generous guess
_LAST_WORDS_SECONDS = 2.0  # Ctrl-C also reaches the prober, which may still have results to write


def main(arguments: Namespace) -> None:
    if arguments.from_start and not arguments.follow:
        raise InputError("--from-start needs --follow")
    if arguments.follow and arguments.format == "parquet":
        arguments.follow = False  # it cannot grow
    server = server_from(arguments)
    if server and server.live:
        asyncio.run(_follow_server(arguments, server))
        return
    followed = [name for name in arguments.files if arguments.follow and can_follow(name)]
    others = [name for name in arguments.files if name not in followed]
    logs = server or Logs(others, read_options_from(arguments, live=True))
    if followed or logs.live:
        asyncio.run(_send_live(arguments, followed, logs))
        return
    delivered, interrupted = asyncio.run(deliver(arguments, _batches(arguments, iter(logs))))
    if interrupted:
        raise SakError(f"stopped before the end; {delivered:,} samples were delivered")
    _conclude(logs.tally.summary("sent"), delivered, logs.names, interrupted)
    logs.tally.require_most_read()


async def _send_live(arguments: Namespace, followed: list[str], others: Logs) -> None:
    """Each followed file has an outbox of its own, so that it keeps its place in any company."""
    channel, stop = channels_from(arguments, arguments.source), stop_on_signals()
    options = read_options_from(arguments, live=True)
    inputs: dict[Courier, AsyncIterator[Item]] = {}
    tallies = []
    with ExitStack() as stack:
        for name in dict.fromkeys(followed):
            # The log's own name may be a link that rotation moves; its folder's is one place.
            place = Path(name).parent.resolve() / Path(name).name
            outbox = open_outbox(arguments, str(place), followed=True)
            stack.enter_context(closing(outbox))
            saved = {} if arguments.from_start else outbox.place
            follower = Follower(Path(name), saved, options.encoding)
            outbox.place = follower.place(*follower.start)
            outbox.commit()
            logs = Logs(
                [name], replace(options, format=options.format or follower.format), follower
            )
            batches = _batches(arguments, beyond(*follower.start, iter(logs)))
            courier = Courier(
                channel(on_this_host(str(place))), outbox, Input.FOLLOWED, arguments.timeout
            )
            inputs[courier] = _placed(arguments, batches, follower, outbox)
            tallies.append((logs.tally, "read"))
        if others.names:
            name = " ".join(others.names)
            outbox = stack.enter_context(closing(open_outbox(arguments, name)))
            batches = until_set(stop, _batches(arguments, iter(others)), _LAST_WORDS_SECONDS)
            kind = Input.FLEETING if others.live else Input.FOLLOWED
            courier = Courier(channel(on_this_host(name)), outbox, kind, arguments.timeout)
            inputs[courier] = ((encoded(arguments, batch), {}) async for batch in batches)
            tallies.append((others.tally, "sent"))
        runs = [asyncio.create_task(courier.run(items, stop)) for courier, items in inputs.items()]
        try:
            await asyncio.gather(*runs)
        finally:
            await cancel_all(runs)
    summary, dropped = [], sum(courier.dropped for courier in inputs)
    for tally, verb in tallies:
        # "Sent" and "0 lost" would seem to deny a drop, though the second counts only probes.
        summary += tally.summary("read", "unanswered") if dropped else tally.summary(verb)
    _conclude(summary, sum(courier.delivered for courier in inputs), others.names, stop.is_set())
    if dropped:
        far_end = courier.channel.name
        raise SakError(f"{dropped:,} samples were dropped while {far_end} did not answer")


async def _follow_server(arguments: Namespace, server: Server) -> None:
    if arguments.speed:
        raise InputError("--speed cannot pace a server that is followed")
    channel, stop = channels_from(arguments), stop_on_signals()
    name = f"{server.names[0]} {arguments.query or ''}".strip()
    with closing(open_outbox(arguments, name, followed=True)) as outbox:
        placed = server.placed({} if arguments.from_start else outbox.place)
        courier = Courier(channel(on_this_host(name)), outbox, Input.FOLLOWED, arguments.timeout)
        items = ((encoded(arguments, batch), at) async for batch, at in in_background(placed))
        await courier.run(items, stop)
    _conclude(server.tally.summary("read"), courier.delivered, server.names, stop.is_set())


def _batches(arguments: Namespace, read: Iterator[Batch]) -> AsyncIterator[Batch]:
    batches = in_background(read)
    return paced(batches, arguments.speed) if arguments.speed else batches


async def _placed(
    arguments: Namespace, batches: AsyncIterator[Batch], follower: Follower, outbox: Outbox
) -> AsyncIterator[Item]:
    """An item is saved whole, so it must be small beside the buffer."""
    progress, rows = Progress(*follower.start), max(outbox.most_bytes // 20 // _ROW_BYTES, 1)
    async for batch in batches:
        # Never just before an announcement, which may share the place of the row before it.
        cuts = np.flatnonzero(~batch.is_announcement)[rows::rows].tolist()
        for first, stop in pairwise([0, *cuts, len(batch)]):
            progress.advance(part := batch[first:stop])
            yield encoded(arguments, part), follower.place(progress.line, progress.count)


def _conclude(summary: list[str], delivered: int, names: list[str], interrupted: bool) -> None:
    print(*summary, f"{delivered:,} samples acknowledged", sep="\n", file=sys.stderr)
    if not delivered and not interrupted:
        raise InputError(f"nothing usable in {', '.join(names)}")
