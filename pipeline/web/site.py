"""The HTTP side of the service: the page, the API, metrics and health."""

import logging
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager

from aiohttp import web

from pipeline.arrays import Json
from pipeline.runtime.inlet import Inlet
from pipeline.runtime.status import Status
from pipeline.views.board import Board
from pipeline.web.api import WAITING, Api
from pipeline.web.checks import check_routes, verdict
from pipeline.web.ingest import Ingest
from pipeline.web.listening import Listening
from pipeline.web.page import Page, past_incidents
from pipeline.web.pulse import Pulse
from pipeline.web.server import serving

log = logging.getLogger(__name__)

_ENDED = "The input has ended."


class Site:
    """Anything that grows with the network is built in a thread, away from the heartbeat."""

    def __init__(
        self,
        status: Status,
        boards: Mapping[str, Board],
        most_series: int,
        named: bool = True,
    ) -> None:
        self._named = named
        self._status, self._page, self.boards = status, Page(), boards
        self._pulses = {name: Pulse() for name in boards}
        self._api = Api(status, boards, self._trouble)
        self._checks = check_routes(status, most_series)

    def committed(self, snapshot: Json, alerts: list[Json]) -> None:
        board = self.boards[snapshot["network"]]
        board.add_alerts(alerts)
        board.add(snapshot)
        self._pulses[snapshot["network"]].note(snapshot)

    @asynccontextmanager
    async def serving(
        self, listening: Listening, inlet: Inlet | None = None
    ) -> AsyncIterator[None]:
        routes = [
            web.get("/", self._page.index),
            web.get("/view", self._view),
            web.get("/view/past", self._past),
            web.get("/readyz", self._readiness),
            *self._api.routes(),
            *self._checks,
        ]
        if inlet:
            routes.append(web.post("/api/records", Ingest(inlet).post))
        async with serving(listening, routes) as url:
            log.info("the page is at %s", url)
            yield

    async def _view(self, request: web.Request) -> web.Response:
        name = self._api.asked_for(request)
        board, trouble = self._board(name), self._trouble(name)
        heading = {
            "network": name,
            "networks": list(self.boards),
            "title": name if self._named else "",
            "trouble": trouble,
            "ended": trouble == _ENDED,
            "quiet_since": self._pulses[name].quiet_since,
        }
        return await self._page.view(request, board, heading)

    async def _past(self, request: web.Request) -> web.Response:
        return await past_incidents(request, self._board(self._api.asked_for(request)))

    async def _readiness(self, _: web.Request) -> web.Response:
        return verdict(self._status.not_ready())

    def _board(self, name: str) -> Board:
        if name not in self.boards:
            raise web.HTTPNotFound(text="no such network\n")
        return self.boards[name]

    def _trouble(self, name: str) -> str | None:
        if problem := self._status.problem(name):
            return f"The service is not healthy: {problem}."
        if name not in self._status.networks:
            return "Another instance owns this network."
        if self._status.networks[name].ended:
            return _ENDED
        return None if self.boards[name].snapshot else WAITING
