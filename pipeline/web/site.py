"""The HTTP side of the service: the page, the API, metrics and health."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable, Iterator, Mapping
from contextlib import asynccontextmanager, contextmanager
from typing import Any

import orjson
from aiohttp import web

from pipeline.arrays import Json
from pipeline.records.snapshots import encode_whole
from pipeline.runtime.inlet import Inlet
from pipeline.runtime.status import Status
from pipeline.views.board import Board
from pipeline.views.html import live_page, to_json
from pipeline.web.checks import check_routes, verdict
from pipeline.web.ingest import Ingest
from pipeline.web.listening import Listening
from pipeline.web.refusals import refusal
from pipeline.web.server import serving

log = logging.getLogger(__name__)

HISTORY_SECONDS = 6 * 3600.0
_WAITING = "Waiting for the first snapshot."


class Site:
    """Anything that grows with the network is built in a thread, away from the heartbeat."""

    def __init__(
        self,
        status: Status,
        new_boards: Mapping[str, Callable[[], Board]],
        most_series: int,
        named: bool = True,
    ) -> None:
        self._named = named
        self._status, self._page, self._new_boards = status, live_page(), new_boards
        self._boards = {name: new_board() for name, new_board in new_boards.items()}
        self._checks = check_routes(status, most_series)

    def committed(self, snapshot: Json, alerts: list[Json]) -> None:
        self.add_alerts(alerts)
        self._boards[snapshot["network"]].add(snapshot)

    def add_alerts(self, alerts: list[Json]) -> None:
        for alert in alerts:
            self._boards[alert["network"]].add_alerts([alert])

    @contextmanager
    def rebuilding(self, name: str) -> Iterator[Board]:
        """An empty board to fill with the past. It then replaces the page's."""
        shown, board = self._boards[name], self._new_boards[name]()
        before = {id(alert): alert for alert in shown.alerts}
        yield board
        meanwhile = [alert for alert in shown.alerts if id(alert) not in before]
        board.add_alerts([alert for alert in meanwhile if alert not in board.alerts])
        latest = shown.snapshot
        if latest and (not board.snapshot or latest["seq"] > board.snapshot["seq"]):
            board.add(latest)
        self._boards[name] = board

    @asynccontextmanager
    async def serving(
        self, listening: Listening, inlet: Inlet | None = None
    ) -> AsyncIterator[None]:
        routes = [
            web.get("/", self._index),
            web.get("/view", self._view),
            web.get("/history", self._history),
            web.get("/readyz", self._readiness),
            web.get("/api/networks", self._api_networks),
            web.get("/api/snapshot", self._api_snapshot),
            web.get("/api/alerts", self._api_alerts),
            *self._checks,
        ]
        if inlet:
            routes.append(web.post("/api/records", Ingest(inlet).post))
        async with serving(listening, routes) as url:
            log.info("the page is at %s", url)
            yield

    async def _index(self, _: web.Request) -> web.Response:
        return web.Response(body=self._page, content_type="text/html", charset="utf-8")

    async def _view(self, request: web.Request) -> web.Response:
        name = self._asked_for(request)
        board = self._board(name)
        changed = board.snapshot and str(board.snapshot["seq"]) != request.query.get("after")
        answer = {"network": name, "networks": list(self._boards), "trouble": self._trouble(name)}
        answer["title"] = name if self._named else ""
        body = await asyncio.to_thread(lambda: to_json(answer | {"view": changed and board.view()}))
        return web.Response(body=body, content_type="application/json")

    async def _history(self, request: web.Request) -> web.Response:
        board, query = self._board(request.query.get("network", "")), request.query
        if "path" in query:
            history = board.path_history(query["path"])
        else:
            history = board.history(query.get("link", ""))
        return web.Response(body=to_json(history), content_type="application/json")

    async def _readiness(self, _: web.Request) -> web.Response:
        return verdict(self._status.not_ready())

    async def _api_networks(self, _: web.Request) -> web.Response:
        return await _json(
            [{"network": name, "trouble": self._trouble(name)} for name in self._boards]
        )

    async def _api_snapshot(self, request: web.Request) -> web.Response:
        return await _json(self._served(request)[1], encode_whole)

    async def _api_alerts(self, request: web.Request) -> web.Response:
        return await _json(list(self._boards[self._served(request)[0]].alerts))

    def _served(self, request: web.Request) -> tuple[str, Json]:
        """The network that is asked for and its latest snapshot, unless that may be out of date."""
        name = self._asked_for(request)
        if name not in self._boards:
            raise refusal(web.HTTPNotFound, "No such network.")
        network = self._status.networks.get(name)
        if not (network and network.snapshot):
            raise refusal(web.HTTPServiceUnavailable, self._trouble(name) or _WAITING)
        return name, network.snapshot

    def _asked_for(self, request: web.Request) -> str:
        return request.query.get("network") or next(iter(self._status.networks or self._boards))

    def _board(self, name: str) -> Board:
        if name not in self._boards:
            raise web.HTTPNotFound(text="no such network\n")
        return self._boards[name]

    def _trouble(self, name: str) -> str | None:
        if problem := self._status.problem(name):
            return f"The service is not healthy: {problem}."
        if name not in self._status.networks:
            return "Another instance owns this network."
        if self._status.networks[name].ended:
            return "The input has ended."
        return None if self._boards[name].snapshot else _WAITING


async def _json(answer: Any, encode: Callable[[Any], bytes] = orjson.dumps) -> web.Response:
    body = await asyncio.to_thread(encode, answer)
    return web.Response(body=body, content_type="application/json")
