"""`sak serve`: the service with no Kafka."""

import asyncio
from argparse import Namespace
from contextlib import AsyncExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

from pipeline.cli.listening import listening_from
from pipeline.cli.service import jobs_from, site_for, until_signalled, warm_up
from pipeline.errors import InputError
from pipeline.kafka.connection import MEASUREMENT_TOPIC

_NETWORK = MEASUREMENT_TOPIC  # as in `sak run`, so that a move to Kafka changes no label


def main(arguments: Namespace) -> None:
    if not (arguments.data and arguments.http):
        raise InputError("sak serve needs --data FOLDER and --http HOST:PORT")
    until_signalled(partial(_serve, arguments))


async def _serve(arguments: Namespace, stop: asyncio.Event, stack: AsyncExitStack) -> None:
    from pipeline.backends.sqlite.service import open_service
    from pipeline.cli.notifiers import notifiers_from
    from pipeline.runtime.status import Status

    listening = listening_from(arguments, takes_records=True)
    inventories = {_NETWORK: arguments.inventory} if arguments.inventory else {}
    (job,) = jobs_from(arguments, {_NETWORK: arguments.topology}, inventories, stack)
    job, status = replace(job, is_named=False, first_commit=0.0), Status()
    notifiers = notifiers_from(arguments, named=False)
    service = await stack.enter_async_context(
        open_service(Path(arguments.data), arguments.fresh, job, status, notifiers)
    )
    site = await site_for({job.name: service.backend.history}, status, arguments, named=False)
    warm_up(with_history=True)
    async with site.serving(listening, service.backend):
        await service.run(stop, site.committed)
