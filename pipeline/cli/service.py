"""What `sak run` and `sak serve` do alike."""

import asyncio
from argparse import Namespace
from collections.abc import Awaitable, Callable, Mapping
from contextlib import AsyncExitStack
from typing import TYPE_CHECKING

from pipeline.cli.arguments import settings_from, topology_from
from pipeline.tasks import stop_on_signals

if TYPE_CHECKING:  # these are slow to import, and an early signal must be a clean stop
    from pipeline.history.history import History
    from pipeline.runtime.consumer import Job
    from pipeline.runtime.status import Status
    from pipeline.web.site import Site

# Longer than a last commit may take, and shorter than systemd waits. Commits are atomic, so being
# cut short is no worse than a crash.
_STOP_SECONDS = 80


def until_signalled(serve: Callable[[asyncio.Event, AsyncExitStack], Awaitable[None]]) -> None:
    async def run() -> None:
        async with AsyncExitStack() as stack:
            await serve(stop_on_signals(within=_STOP_SECONDS), stack)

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


async def site_for(
    histories: Mapping[str, "History"], status: "Status", arguments: Namespace, named: bool
) -> "Site":
    from pipeline.views.board import MOST_ALERTS, Board
    from pipeline.web.site import Site

    boards = {name: Board(history) for name, history in histories.items()}
    for board in boards.values():
        board.add_alerts(await asyncio.to_thread(board.history.alerts, None, None, MOST_ALERTS))
    return Site(status, boards, arguments.max_series, named)


def warm_up(with_history: bool) -> None:
    """Compiling holds the interpreter, so it is done before any heartbeat or answer is owed."""
    from pipeline.cli.compiling import announce_compiling
    from pipeline.engine import engine
    from pipeline.history.history import History
    from pipeline.records import decoder

    announce_compiling()
    recorder = History().recorder() if with_history else None
    engine.warm_up(recorder)
    if recorder:
        recorder.settle(3600.0)
    decoder.warm_up()
