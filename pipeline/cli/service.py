"""What `sak run` and `sak serve` do alike."""

import asyncio
from argparse import Namespace
from collections.abc import Awaitable, Callable, Mapping
from contextlib import AsyncExitStack
from functools import partial
from typing import TYPE_CHECKING

from pipeline.cli.arguments import settings_from, topology_from
from pipeline.tasks import stop_on_signals

if TYPE_CHECKING:  # these are slow to import, and an early signal must be a clean stop
    from pipeline.runtime.consumer import Job
    from pipeline.runtime.status import Status
    from pipeline.web.site import Site


def until_signalled(serve: Callable[[asyncio.Event, AsyncExitStack], Awaitable[None]]) -> None:
    async def run() -> None:
        async with AsyncExitStack() as stack:
            await serve(stop_on_signals(), stack)

    asyncio.run(run())


def jobs_from(
    arguments: Namespace,
    topologies: Mapping[str, str | None],
    inventories: Mapping[str, str],
    stack: AsyncExitStack,
) -> list["Job"]:
    """The files are given by network. Inventories are watched until the stack is closed."""
    from pipeline.cli.inventory_file import InventoryFile
    from pipeline.runtime.consumer import Job

    settings = settings_from(arguments)
    files = {path: InventoryFile(path) for path in dict.fromkeys(inventories.values())}
    for file in files.values():
        stack.enter_context(file.watched())
    current = {name: files[path].current for name, path in inventories.items()}
    return [
        Job(name, topology_from(path, arguments), settings, arguments.every, current.get(name))
        for name, path in topologies.items()
    ]


def site_for(jobs: list["Job"], status: "Status", arguments: Namespace) -> "Site":
    from pipeline.views.board import Board
    from pipeline.web.site import HISTORY_SECONDS, Site

    boards = {job.name: partial(Board, HISTORY_SECONDS) for job in jobs}
    return Site(status, boards, arguments.max_series, named=jobs[0].is_named)


def warm_up() -> None:
    """Compiling holds the interpreter, so it is done before any heartbeat or answer is owed."""
    from pipeline.cli.compiling import announce_compiling
    from pipeline.engine import engine
    from pipeline.records import decoder

    announce_compiling()
    engine.warm_up()
    decoder.warm_up()
