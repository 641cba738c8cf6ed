"""The routes that monitoring asks for: health and metrics."""

import asyncio

from aiohttp import web
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest

from pipeline.runtime.status import Status
from pipeline.web.metrics import Metrics


def check_routes(status: Status, most_series: int) -> list[web.RouteDef]:
    registry, collecting = CollectorRegistry(), asyncio.Lock()
    registry.register(Metrics(status, most_series))
    ProcessCollector(registry=registry)

    async def metrics(_: web.Request) -> web.Response:
        async with collecting:  # commits need the same pool of threads
            body = await asyncio.to_thread(generate_latest, registry)
        return web.Response(
            body=body, headers={"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}
        )

    async def health(_: web.Request) -> web.Response:
        return verdict(status.health())

    return [web.get("/metrics", metrics), web.get("/healthz", health)]


def verdict(problem: str | None) -> web.Response:
    return web.Response(text=f"{problem or 'ok'}\n", status=503 if problem else 200)
