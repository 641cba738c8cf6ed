"""The page, metrics and notifiers beside a replay."""

import asyncio
from argparse import Namespace
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager

from pipeline.arrays import Json
from pipeline.cli.notifiers import notifiers_from
from pipeline.errors import SakError
from pipeline.notify.memory_log import MemoryLog
from pipeline.notify.notifiers import Notifiers
from pipeline.runtime.status import Status
from pipeline.tasks import cancel_all
from pipeline.views.board import Board
from pipeline.web.listening import Listening
from pipeline.web.site import Site

_LAST_POSTS_SECONDS = 10.0


class Outlets:
    def __init__(
        self,
        arguments: Namespace,
        listening: Listening | None,
        status: Status,
        board: Board | None,
        notify: bool,
    ) -> None:
        self._listening, self._site = listening, None
        if listening and board:
            boards = dict.fromkeys(status.networks, board)
            self._site = Site(status, boards, arguments.max_series, named=False)
        self._notifiers = notifiers_from(arguments, named=False) if notify else Notifiers([], [])
        self._alerts, status.receivers = (
            MemoryLog(self._notifiers.webhooks),
            self._notifiers.receivers,
        )

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        async with AsyncExitStack() as stack:
            if self._site and self._listening:
                await stack.enter_async_context(self._site.serving(self._listening))
            posting = asyncio.create_task(self._notifiers.run(self._alerts))
            stack.push_async_callback(cancel_all, [posting])
            yield

    def committed(self, snapshot: Json, news: list[Json], is_in_the_past: bool) -> None:
        for alert in news:
            self._alerts.add(alert)
            self._notifiers.note_alert(alert)
        if not is_in_the_past:
            self._notifiers.note_snapshot(snapshot)

    async def finish(self) -> None:
        if failed := await self._notifiers.catch_up(self._alerts, _LAST_POSTS_SECONDS):
            raise SakError(f"some alerts were not delivered to {' and '.join(failed)}")
