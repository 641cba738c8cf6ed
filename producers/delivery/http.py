"""The channel to `sak serve`."""

import hashlib
import logging
import os
import secrets
import time
from collections.abc import Iterator

import orjson

from pipeline.records.durations import retry_after
from pipeline.records.names import printable
from producers.delivery.channel import (
    Busy,
    HttpLabel,
    Label,
    Record,
    Refusal,
    Trouble,
    Unauthorized,
)
from producers.delivery.endpoint import Answer, Endpoint
from producers.delivery.packing import halves

log = logging.getLogger(__name__)

_REQUEST_BYTES = 2**20  # before compression; more than any parcel
_REFUSED_SECONDS = 2.0
_LONGEST_GATHER_SECONDS = 5.0


class HttpChannel:
    """Each run has a sender id of its own, and a spool keeps only that of the parcel in flight.

    With a lasting id, a spool that was restored or cloned would use its numbers a second time,
    and the server would take new records for repeats. Only the id's first part lasts, as a digest
    of `owner`, and tells the server not to wait for the earlier run.
    """

    _next: HttpLabel
    _furthest: range  # the rows of the request with the highest number

    def __init__(self, endpoint: Endpoint, token: str | None, owner: str = "") -> None:
        self.name, self.gather_seconds = endpoint.name, 0.0
        self._endpoint, self._token = endpoint, token
        self._prefix = f"{hashlib.sha256(os.fsencode(owner)).hexdigest()[:16]}." if owner else ""
        self._take_new_id(_REQUEST_BYTES)

    async def connect(self) -> None:
        """Nothing: a server that is down may be just starting."""

    async def new_label(self) -> Label:
        return self._next

    async def write(self, label: Label, parcel: list[Record]) -> Label | None:
        """A request is numbered by its last row. So when a parcel must be cut finer, the parts of
        what is stored already are repeats."""
        if not isinstance(label, HttpLabel):
            return self._next
        sequence, is_ours = label.sequence, label.sender == self._next.sender
        for part in _parts(parcel, label.request_bytes):
            rows = range(sequence, sequence := sequence + _rows(part))
            if is_ours and sequence > self._furthest.stop:
                self._furthest = rows
            body = b"".join(record.value + b"\n" for record in part)
            headers = {"Sak-Sender": label.sender, "Sak-Sequence": str(sequence)}
            if self._token:
                headers["Authorization"] = f"Bearer {self._token}"
            answer = await self._endpoint.post(body, headers)
            if answer.status == 413 and _rows(part) > 1:
                if self._next.request_bytes == _REQUEST_BYTES:
                    log.info("%s limits the size of a request; sending smaller ones", self.name)
                self._next = self._next._replace(request_bytes=len(body) // 2)
                return label._replace(request_bytes=len(body) // 2)
            if answer.status != 200 or type(_field(answer, "records")) is not int:
                raise self._trouble(answer)
            self.gather_seconds = _gather_seconds(answer)
            # This run has sent nothing beyond these rows, so what the server has is another's.
            if is_ours and rows == self._furthest and _field(answer, "conflict"):
                log.warning("another sender has this one's id, as after cloning; taking a new one")
                self._take_new_id(label.request_bytes)
                return self._next
        if is_ours:
            self._next = self._next._replace(sequence=sequence)
        return None

    async def close(self) -> None:
        self._endpoint.close()

    def _take_new_id(self, request_bytes: int) -> None:
        self._next = HttpLabel(self._prefix + secrets.token_hex(16), 0, request_bytes)
        self._furthest = range(0)

    def _trouble(self, answer: Answer) -> Trouble:
        status, pause = answer.status, retry_after(answer.headers.get("Retry-After"), time.time())
        said = f"{self._endpoint.route} answered {status}"
        if isinstance(error := _field(answer, "error"), str):
            said += f" ({self._shown(error)})"
        if status == 429:
            return Busy(said, pause or 1.0)
        if status == 408 or status >= 500:
            return Trouble(said, pause or 1.0)
        pause = pause or _REFUSED_SECONDS
        if status == 401:
            mistake = "this is not the server's token" if self._token else "it needs a token"
            return Unauthorized(f"{said}: {mistake}; check SAK_TOKEN", pause)
        if status < 300:
            said += ", but not as `sak serve` does: is it another site, or a network's login page?"
        elif status < 400:
            place = self._shown(answer.headers.get("Location", "").partition("?")[0])
            said += f", a redirect to {place}, which is not followed: check --to"
        elif status == 400 and error is None:
            said += ": a server with TLS needs https"
        elif status in (404, 405):
            said += ": --to must be the address of a `sak serve`, with a proxy's path prefix if any"
        elif status == 407:
            said += ": the proxy wants a login, as in http://USER:PASSWORD@HOST:PORT"
        elif status == 413:
            said += " to a single record: raise the proxy's limit on a request's size"
        return Refusal(said, pause)

    def _shown(self, text: str) -> str:
        return printable((text.replace(self._token, "…") if self._token else text)[:200])


def _rows(records: list[Record]) -> int:
    return sum(max(record.samples, 1) for record in records)


def _parts(records: list[Record], most_bytes: int) -> Iterator[list[Record]]:
    """By halving, so that a lower limit keeps every cut of a higher one."""
    if sum(len(record.value) + 1 for record in records) <= most_bytes or _rows(records) == 1:
        yield records
        return
    if len(records) == 1:
        records = halves(records[0])
    yield from _parts(records[: len(records) // 2], most_bytes)
    yield from _parts(records[len(records) // 2 :], most_bytes)


def _field(answer: Answer, name: str) -> object:
    try:
        return orjson.loads(answer.body)[name]
    except (ValueError, LookupError, TypeError):
        return None


def _gather_seconds(answer: Answer) -> float:
    asked = _field(answer, "gather")
    return min(asked, _LONGEST_GATHER_SECONDS) if isinstance(asked, int | float) else 0.0
