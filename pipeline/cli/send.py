"""`sak send`: logs or a live pipe to Kafka."""

import asyncio
import sys
from argparse import Namespace
from collections.abc import AsyncIterator, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

from pipeline.arrays import Json
from pipeline.cli.arguments import read_options_from
from pipeline.cli.prometheus import server_from
from pipeline.cli.sending import deliver, open_outbox, terms_from
from pipeline.errors import InputError, SakError
from pipeline.records.batch import Batch
from pipeline.tasks import cancel_all, in_background, stop_on_signals, until_set
from producers.delivery.courier import Courier
from producers.pacing import paced
from producers.readers.io.byte_stream import can_follow
from producers.readers.io.following import Follower
from producers.readers.io.progress import Progress, beyond
from producers.readers.logs import Logs
from producers.readers.metrics.prometheus_server import Server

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


async def _send_live(arguments: Namespace, followed: list[str], others: Logs) -> None:
    """Each followed file has an outbox of its own, so that it keeps its place in any company."""
    terms, stop = terms_from(arguments), stop_on_signals()
    options = read_options_from(arguments, live=True)
    inputs: dict[Courier, AsyncIterator[tuple[Batch, Json]]] = {}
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
            inputs[Courier(terms, outbox, can_wait=True)] = _placed(batches, follower)
            tallies.append((logs.tally, "read"))
        if others.names:
            outbox = stack.enter_context(closing(open_outbox(arguments, " ".join(others.names))))
            batches = until_set(stop, _batches(arguments, iter(others)), _LAST_WORDS_SECONDS)
            courier = Courier(terms, outbox, can_wait=not others.live)
            inputs[courier] = ((batch, {}) async for batch in batches)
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
        raise SakError(f"{dropped:,} samples were dropped while Kafka did not answer")


async def _follow_server(arguments: Namespace, server: Server) -> None:
    if arguments.speed:
        raise InputError("--speed cannot pace a server that is followed")
    terms, stop = terms_from(arguments), stop_on_signals()
    name = f"{server.names[0]} {arguments.query or ''}".strip()
    with closing(open_outbox(arguments, name, followed=True)) as outbox:
        placed = server.placed({} if arguments.from_start else outbox.place)
        courier = Courier(terms, outbox, can_wait=True)
        await courier.run(in_background(placed), stop)
    _conclude(server.tally.summary("read"), courier.delivered, server.names, stop.is_set())


def _batches(arguments: Namespace, read: Iterator[Batch]) -> AsyncIterator[Batch]:
    batches = in_background(read)
    return paced(batches, arguments.speed) if arguments.speed else batches


async def _placed(
    batches: AsyncIterator[Batch], follower: Follower
) -> AsyncIterator[tuple[Batch, Json]]:
    progress = Progress(*follower.start)
    async for batch in batches:
        progress.advance(batch)
        yield batch, follower.place(progress.line, progress.count)


def _conclude(summary: list[str], delivered: int, names: list[str], interrupted: bool) -> None:
    print(*summary, f"{delivered:,} samples acknowledged", sep="\n", file=sys.stderr)
    if not delivered and not interrupted:
        raise InputError(f"nothing usable in {', '.join(names)}")
