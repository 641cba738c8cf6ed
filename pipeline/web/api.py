"""The routes that answer programs with JSON."""

import math
from collections.abc import Callable, Mapping
from typing import Any, Literal

import orjson
from aiohttp import web

from pipeline.arrays import Json
from pipeline.records.names import quoted
from pipeline.records.snapshots import encode_whole
from pipeline.runtime.status import Status
from pipeline.views.board import Board
from pipeline.web.refusals import built_in_thread, refusal

WAITING = "Waiting for the first snapshot."
_USUAL_POINTS, _MOST_POINTS = 1000, 100_000
_STATES = ("firing", "resolved", "open")
_LATEST_SECONDS = 1e11  # a time beyond this is in milliseconds


class Api:
    def __init__(
        self, status: Status, boards: Mapping[str, Board], trouble: Callable[[str], str | None]
    ) -> None:
        self._status, self._boards, self._trouble = status, boards, trouble

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/networks", self._networks),
            web.get("/api/snapshot", self._snapshot),
            web.get("/api/alerts", self._alerts),
            web.get("/api/history", self._history),
            web.get("/history", self._history_in_columns),
        ]

    def asked_for(self, request: web.Request) -> str:
        return request.query.get("network") or next(iter(self._status.networks or self._boards))

    async def _networks(self, _: web.Request) -> web.Response:
        networks = [{"network": name, "trouble": self._trouble(name)} for name in self._boards]
        return await _json(lambda: networks)

    async def _snapshot(self, request: web.Request) -> web.Response:
        snapshot = self._served(request)
        return await _json(lambda: snapshot, encode_whole)

    async def _alerts(self, request: web.Request) -> web.Response:
        _allow_only(request, "since", "state")
        since, state = _time(request, "since"), request.query.get("state")
        if state is not None and state not in _STATES:
            raise _bad(f"state must be one of {', '.join(_STATES)}, not {quoted(state)}.")
        snapshot, board = self._served(request), self._board(request)
        if state == "open":
            alerts = [a for a in snapshot["alerts"] if since is None or (a["ts"] or 0) >= since]
        elif since is None and state is None:
            alerts = list(board.alerts)
        else:
            firing = state == "firing" if state else None
            return await _json(lambda: board.history.alerts(since, firing))
        return await _json(lambda: alerts)

    async def _history(self, request: web.Request) -> web.Response:
        _allow_only(request, "link", "path", "since", "until", "points")
        if ("link" in request.query) == ("path" in request.query):
            raise _bad("Give either link or path.")
        since, until, points = _time(request, "since"), _time(request, "until"), _points(request)
        span = -math.inf if since is None else since, math.inf if until is None else until
        if span[0] > span[1]:
            raise _bad("since is later than until.")
        board, (kind, name) = self._board(request), _subject(request)
        if self.asked_for(request) not in self._status.networks:
            self._served(request)  # a standby's history has stopped

        def intervals() -> list[Json]:
            if (found := board.history.intervals(kind, name, *span, points)) is not None:
                return found
            if limit := board.history.limit_reached(kind):
                why = f"history is kept for {limit:,} {kind}s, and {quoted(name)} is not among them"
                raise refusal(web.HTTPNotFound, f"No history: {why}.")
            if not board.shows(kind, name):
                raise refusal(web.HTTPNotFound, f"No such {kind}: {quoted(name)}.")
            return []

        return await _json(intervals)

    async def _history_in_columns(self, request: web.Request) -> web.Response:
        """What the page of earlier releases asked for."""
        board = self._board(request)
        return await _json(lambda: board.history.in_columns(*_subject(request), board.snapshot))

    def _board(self, request: web.Request) -> Board:
        if (name := self.asked_for(request)) not in self._boards:
            raise refusal(web.HTTPNotFound, "No such network.")
        return self._boards[name]

    def _served(self, request: web.Request) -> Json:
        """The latest snapshot, unless that may be out of date."""
        self._board(request)
        network = self._status.networks.get(name := self.asked_for(request))
        if not (network and network.snapshot):
            raise refusal(web.HTTPServiceUnavailable, self._trouble(name) or WAITING)
        return network.snapshot


def _subject(request: web.Request) -> tuple[Literal["link", "path"], str]:
    query = request.query
    return ("path", query["path"]) if "path" in query else ("link", query.get("link", ""))


def _allow_only(request: web.Request, *names: str) -> None:
    known = "network", *names
    for name in request.query:
        if name not in known:
            raise _bad(f"Unknown parameter {quoted(name)}; there are {', '.join(known)}.")
        if len(request.query.getall(name)) > 1:
            raise _bad(f"{name} is given twice.")


def _time(request: web.Request, name: str) -> float | None:
    if (text := request.query.get(name)) is None:
        return None
    if not abs(seconds := _number(text)) < _LATEST_SECONDS:
        raise _bad(f"{name} must be a time in Unix seconds, not {quoted(text)}.")
    return seconds


def _points(request: web.Request) -> int:
    text = request.query.get("points", str(_USUAL_POINTS))
    if not (1 <= (points := _number(text)) <= _MOST_POINTS and points.is_integer()):
        raise _bad(f"points must be a whole number from 1 to {_MOST_POINTS}, not {quoted(text)}.")
    return int(points)


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def _bad(reason: str) -> web.HTTPError:
    return refusal(web.HTTPBadRequest, reason)


async def _json(
    answer: Callable[[], Any], encode: Callable[[Any], bytes] = orjson.dumps
) -> web.Response:
    body = await built_in_thread(lambda: encode(answer()))
    return web.Response(body=body, content_type="application/json")
