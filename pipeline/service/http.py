"""The read-only HTTP side of the service: the page, metrics and health."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from aiohttp import web
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest

from pipeline.arrays import Json
from pipeline.errors import SakError
from pipeline.service.consumer import Job
from pipeline.service.metrics import Metrics
from pipeline.service.status import Status
from pipeline.views.board import Board
from pipeline.views.html import live_page, to_json

log = logging.getLogger(__name__)

_HISTORY_SECONDS = 6 * 3600.0


class Site:
    """Anything that grows with the network is built in a thread, away from the heartbeat."""

    def __init__(self, status: Status, jobs: list[Job], most_series: int) -> None:
        self._status, self._page = status, live_page()
        self._boards = {job.name: Board(job.topology.endpoints, _HISTORY_SECONDS) for job in jobs}
        self._registry = CollectorRegistry()
        self._registry.register(Metrics(status, most_series))
        ProcessCollector(registry=self._registry)

    def committed(self, snapshot: Json, alerts: list[Json]) -> None:
        board = self._boards[snapshot["network"]]
        board.add_alerts(alerts)
        board.add(snapshot)

    @asynccontextmanager
    async def serving(self, host: str, port: int) -> AsyncIterator[None]:
        app = web.Application()
        app.router.add_get("/", self._index)
        app.router.add_get("/view", self._view)
        app.router.add_get("/history", self._history)
        app.router.add_get("/metrics", self._metrics)
        app.router.add_get("/healthz", self._health)
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
        await runner.setup()
        try:
            try:
                await web.TCPSite(runner, host, port).start()
            except OSError as error:
                raise SakError(f"cannot serve on {host}:{port}: {error.strerror}") from None
            log.info("the page is at http://%s:%d/", host, runner.addresses[0][1])
            yield
        finally:
            await runner.cleanup()

    async def _index(self, _: web.Request) -> web.Response:
        return web.Response(body=self._page, content_type="text/html", charset="utf-8")

    async def _view(self, request: web.Request) -> web.Response:
        name = request.query.get("network") or next(iter(self._status.networks or self._boards))
        board = self._board(name)
        changed = board.snapshot and str(board.snapshot["seq"]) != request.query.get("after")
        answer = {"network": name, "networks": list(self._boards), "trouble": self._trouble(name)}
        body = await asyncio.to_thread(lambda: to_json(answer | {"view": changed and board.view()}))
        return web.Response(body=body, content_type="application/json")

    async def _history(self, request: web.Request) -> web.Response:
        history = self._board(request.query.get("network", "")).history(
            request.query.get("link", "")
        )
        return web.Response(body=to_json(history), content_type="application/json")

    async def _metrics(self, _: web.Request) -> web.Response:
        body = await asyncio.to_thread(generate_latest, self._registry)
        return web.Response(
            body=body, headers={"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}
        )

    async def _health(self, _: web.Request) -> web.Response:
        problem = self._status.problem()
        return web.Response(text=f"{problem or 'ok'}\n", status=503 if problem else 200)

    def _board(self, name: str) -> Board:
        if name not in self._boards:
            raise web.HTTPNotFound(text="no such network\n")
        return self._boards[name]

    def _trouble(self, name: str) -> str | None:
        if problem := self._status.problem():
            return f"The service is not healthy: {problem}."
        if name not in self._status.networks:
            return "Another instance owns this network."
        return None if self._boards[name].snapshot else "Waiting for the first snapshot."
