"""`POST /api/records`."""

import asyncio
import gzip
import io
import re
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import orjson
from aiohttp import web
from aiohttp.http import HttpProcessingError

from pipeline.runtime.inlet import Inlet, Numbered, Receipt, TryLater
from pipeline.web.pace import Pace
from pipeline.web.refusals import refusal

MOST_BODY_BYTES = 8 * 2**20
_MOST_HELD_BYTES = 8 * MOST_BODY_BYTES  # of all requests together
_STALLED_SECONDS = 30.0
_LONGEST_SENDER = 64
_SMALL_BYTES = 2**16  # unpacking this takes less time than handing it to a thread

Hold = Callable[[int], None]


class Ingest:
    def __init__(self, inlet: Inlet) -> None:
        self._inlet, self._held, self._unpacking = inlet, 0, asyncio.Lock()
        self._pace = Pace()

    async def post(self, request: web.Request) -> web.Response:
        try:
            numbered = _numbered(request)
            receipt = await self._store(request, numbered)
            gather = numbered and self._pace.gather_seconds(numbered.sender, time.monotonic())
            return web.Response(body=_answer(receipt, gather), content_type="application/json")
        except TryLater as trouble:
            kind = web.HTTPTooManyRequests if trouble.is_backlog else web.HTTPServiceUnavailable
            reason, seconds = str(trouble), "1" if trouble.is_backlog else "5"
            refused = refusal(kind, reason, headers={"Retry-After": seconds})
        except web.HTTPError as error:
            refused = error
        # Not raised: its traceback would keep the body for as long as the connection lasts.
        refused.__traceback__ = refused.__context__ = None
        return web.Response(status=refused.status, body=refused.body, headers=refused.headers)

    async def _store(self, request: web.Request, numbered: Numbered | None) -> Receipt:
        is_packed = _is_packed(request)
        _check_size(request.content_length or 0)
        with self._holding() as hold:
            body = await _read(request, hold)
            if is_packed and (small := _unpacked_if_small(body)):
                hold(len(body := small))
            elif is_packed:
                async with self._unpacking:
                    body = await asyncio.to_thread(_unpacked, body)
                    _check_size(len(body))
                    hold(len(body))
            return await self._inlet.take(body, numbered)

    @contextmanager
    def _holding(self) -> Iterator[Hold]:
        """Bytes count as they come, so a slow sender holds no room that it does not use."""
        mine = 0

        def hold(size: int) -> None:
            nonlocal mine
            if self._held + size - mine > _MOST_HELD_BYTES:
                raise TryLater("Too many records are arriving at once.", is_backlog=True)
            self._held, mine = self._held + size - mine, size

        try:
            yield hold
        finally:
            self._held -= mine


def _answer(receipt: Receipt, gather: float | None) -> bytes:
    remarks = {"repeat": receipt.is_repeat, "conflict": receipt.is_conflict, "gather": gather}
    return orjson.dumps({"records": receipt.records} | {k: v for k, v in remarks.items() if v})


async def _read(request: web.Request, hold: Hold) -> bytes:
    body = io.BytesIO()
    try:
        if request.content.is_eof():  # as a small one is, which then needs no timer
            hold(body.write(request.content.read_nowait()))
        while not request.content.at_eof():
            async with asyncio.timeout(_STALLED_SECONDS):
                body.write(await request.content.readany())
            _check_size(body.tell())
            hold(body.tell())
    except (OSError, HttpProcessingError, web.RequestPayloadError):
        raise TryLater("The body did not arrive whole.", is_backlog=False) from None
    return body.getvalue()


def _unpacked_if_small(body: bytes) -> bytes | None:
    if len(body) < _SMALL_BYTES:
        with suppress(zlib.error):
            stream = zlib.decompressobj(16 + zlib.MAX_WBITS)
            lines = stream.decompress(body, _SMALL_BYTES)
            return lines if stream.eof and not stream.unused_data else None
    return None


def _unpacked(body: bytes) -> bytes:
    try:
        return gzip.GzipFile(fileobj=io.BytesIO(body)).read(MOST_BODY_BYTES + 1)
    except (OSError, EOFError, zlib.error):
        raise refusal(web.HTTPBadRequest, "The body is not gzip, or is cut short.") from None


def _check_size(size: int) -> None:
    if size > MOST_BODY_BYTES:
        reason = f"A body may have {MOST_BODY_BYTES:,} bytes, also once it is unpacked."
        raise refusal(
            web.HTTPRequestEntityTooLarge, reason, max_size=MOST_BODY_BYTES, actual_size=size
        )


def _is_packed(request: web.Request) -> bool:
    encoding = request.headers.get("Content-Encoding", "").lower()
    if encoding not in ("", "identity", "gzip"):
        raise refusal(web.HTTPBadRequest, "Content-Encoding must be gzip, or absent.")
    return encoding == "gzip"


def _numbered(request: web.Request) -> Numbered | None:
    sender, sequence = (request.headers.get(name) for name in ("Sak-Sender", "Sak-Sequence"))
    if sender is None and sequence is None:
        return None
    if not (sender and sender.isprintable() and len(sender) <= _LONGEST_SENDER):
        raise refusal(web.HTTPBadRequest, f"Sak-Sender needs 1 to {_LONGEST_SENDER} characters.")
    if not (sequence and re.fullmatch(r"[0-9]{1,19}", sequence) and int(sequence) < 2**63):
        raise refusal(web.HTTPBadRequest, "Sak-Sequence needs a whole number below 2^63.")
    return Numbered(sender, int(sequence))
