"""What the live page is sent. A network's view is built once, however many people watch."""

import asyncio
import secrets
from collections.abc import Callable

from aiohttp import web

from pipeline.arrays import Json
from pipeline.views.board import Board
from pipeline.views.html import live_page, to_json
from pipeline.views.slim import slim
from pipeline.web.compressed import Compressed
from pipeline.web.refusals import built_in_thread


class Page:
    def __init__(self) -> None:
        self._index = Compressed(live_page(), "text/html")
        self._process = secrets.token_hex(4)  # after a restart, the same `seq` may be other news
        self._latest: dict[str, tuple[Json, Compressed]] = {}

    async def index(self, request: web.Request) -> web.Response:
        return self._index.answer(request)

    async def view(self, request: web.Request, board: Board, heading: Json) -> web.Response:
        """The `heading`, and the view too unless the caller has it.

        The page says which `version` it has, and gets a slim view. Others say `after` which `seq`.
        """
        snapshot, name = board.snapshot, heading["network"]
        version = snapshot and f"{self._process}-{snapshot['seq']}-{len(board.alerts)}"
        heading = heading | {"version": version, "edition": self._index.digest}
        query = request.query
        is_known = version == query.get("version")
        if not snapshot or is_known or str(snapshot["seq"]) == query.get("after"):
            return Compressed(to_json(heading | {"view": False})).answer(request)
        if "version" not in query:
            return (await asyncio.to_thread(_built, board, heading, dict)).answer(request)
        latest = self._latest.get(name)
        if not latest or latest[0] != heading:
            latest = self._latest[name] = (
                heading,
                await asyncio.to_thread(_built, board, heading, slim),
            )
        return latest[1].answer(request)


async def past_incidents(request: web.Request, board: Board) -> web.Response:
    past = await built_in_thread(lambda: Compressed(to_json(board.past_alerts())))
    return past.answer(request)


def _built(board: Board, heading: Json, shaped: Callable[[Json], Json]) -> Compressed:
    return Compressed(to_json(heading | {"view": shaped(board.view())}))
