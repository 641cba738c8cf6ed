"""One replay, from its first record to its summary."""

import asyncio
import logging
import sys
from argparse import Namespace
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from threading import Event
from typing import TYPE_CHECKING

from pipeline.arrays import Json
from pipeline.backends.files.backend import FileBackend
from pipeline.backends.files.feeder import Outputs
from pipeline.backends.files.reading import Reading
from pipeline.cli.replay_display import Display, progress
from pipeline.cli.replay_files import ReplayFiles
from pipeline.errors import InputError
from pipeline.records.names import differing_only_in_case, quoted
from pipeline.runtime.consumer import Consumer, Job
from pipeline.runtime.status import NetworkStatus, Status
from producers.readers.options import LOGS_READ

if TYPE_CHECKING:
    from pipeline.cli.replay_outlets import Outlets
    from pipeline.history.history import History
    from pipeline.views.board import Board
    from pipeline.web.listening import Listening

log = logging.getLogger(__name__)


class Replay:
    def __init__(
        self,
        arguments: Namespace,
        reading: Reading,
        files: ReplayFiles,
        stop: Event,
        may_go_on: bool,
        listening: "Listening | None",
    ) -> None:
        self._listening = listening
        self._arguments, self._reading, self._logs = arguments, reading, reading.logs
        self._files, self._stop, self._may_go_on = files, stop, may_go_on
        self._history, self._board = _page_parts(arguments)
        self._display = Display(arguments, reading.logs)
        self._network = NetworkStatus(on_commit=self._committed)

    async def run(self, job: Job) -> None:
        self._outlets = outlets = self._outlets_for(Status({job.name: self._network}, trouble=None))
        async with outlets.running() if outlets else nullcontext():
            await self._consume(replace(job, history=self._history))
            self._conclude()
            if outlets:
                await outlets.finish()
            if not self._logs.live and not self._reading.inbox.ended:
                log.warning("stopped before the end of the input")
                raise KeyboardInterrupt
            if not self._stop.is_set():
                self._logs.tally.require_most_read()
            if self._arguments.http and not self._logs.live and not self._stop.is_set():
                self._files.check_report()
                log.info("the input has ended; the page stays up until Ctrl-C")
                while not self._stop.is_set():
                    await asyncio.sleep(0.2)

    async def _consume(self, job: Job) -> None:
        outputs = Outputs(self._arguments.every, self._display.show, self._add_alerts)
        with self._display, progress(self._logs, hidden=self._may_go_on) as advance:
            is_served = self._outlets is not None
            self._backend = FileBackend(self._reading, outputs, self._stop, is_served, advance)
            await Consumer(job, self._backend, self._network).run(self._backend.ended)
        self._backend.fed.finish()
        self._network.polled, self._network.ended = None, True

    def _add_alerts(self, alerts: list[Json]) -> None:
        self._files.add_alerts(alerts)
        self._display.show_alerts(alerts)
        if self._board and self._history:
            self._board.add_alerts(alerts)
            self._history.commit(None, alerts)  # a followed log's past is in no commit

    def _committed(self, snapshot: Json, news: list[Json]) -> None:
        if self._outlets:
            self._outlets.committed(snapshot, news, self._backend.is_in_the_past)
        if self._backend.ended.is_set():
            return
        if self._board and self._arguments.http:
            self._board.add(snapshot)
        if self._logs.live:
            self._display.refresh(snapshot)

    def _conclude(self) -> None:
        logs, final = self._logs, self._network.snapshot
        assert final
        if not logs.tally.usable and not logs.tally.lost:
            print(*logs.tally.summary("applied"), sep="\n", file=sys.stderr)
            if self._stop.is_set():
                raise KeyboardInterrupt
            raise InputError(f"nothing usable in {', '.join(logs.names)}; {LOGS_READ}")
        if labels := logs.node_labels:
            final["nodes"] = labels
        if self._board:
            self._board.add(final)
            self._files.write_report(self._board, ", ".join(Path(name).name for name in logs.names))
        self._display.printer.show(final)
        if twins := differing_only_in_case(link["link"] for link in final["links"]):
            log.warning(
                "%s and %s differ only in case, and count as two links", *map(quoted, twins)
            )
        print(*logs.tally.summary("applied"), sep="\n", file=sys.stderr)
        if (fired := self._files.fired) and not self._arguments.alerts:
            print(f"alerts fired: {fired:,}; --alerts FILE lists them", file=sys.stderr)

    def _outlets_for(self, status: Status) -> "Outlets | None":
        arguments = self._arguments
        notify = bool(arguments.alertmanager or arguments.slack or arguments.webhook)
        if notify and not self._may_go_on:
            # The addresses may be in the environment, for a service. An old log must page nobody.
            log.warning("alerts are sent only from a pipe or with --follow")
            notify = False
        if not (notify or arguments.http):
            return None
        from pipeline.cli.replay_outlets import Outlets

        return Outlets(arguments, self._listening, status, self._board, notify)


def _page_parts(arguments: Namespace) -> "tuple[History | None, Board | None]":
    if not (arguments.report or arguments.http):
        return None, None
    from pipeline.history.history import History
    from pipeline.views.board import Board

    history = History()
    return history, Board(history)
