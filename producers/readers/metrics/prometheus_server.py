"""A Prometheus server in place of logs: its history, and then what it goes on to scrape."""

import logging
import time
from collections.abc import Iterator

import orjson

from pipeline.arrays import Json
from pipeline.errors import InputError
from pipeline.records.batch import Batch
from producers.readers.logs import Logs
from producers.readers.metrics.points import Point
from producers.readers.metrics.prometheus_api import Access, Api, UnavailableError
from producers.readers.metrics.prometheus_pages import Pages
from producers.readers.metrics.sampler import Sampler
from producers.readers.options import ReadOptions
from producers.readers.tally import Tally

log = logging.getLogger(__name__)

_SINCE_SECONDS = 86_400.0
_POLL_SECONDS = 5.0
_CHANCES = 6  # in 40 s
# A sample is dated when its scrape starts and stored when that ends, so timeouts come last.
_LATEST_MS = 130_000


class _ServerTally(Tally):
    def place(self, origin: int) -> str:
        return self._names[0]


class Server(Logs):
    def __init__(
        self, access: Access, query: str | None, since: float | None, options: ReadOptions
    ) -> None:
        super().__init__([], options)
        self._api = Api(access)
        self._pages, self._since = Pages(self._api, query), since or _SINCE_SECONDS
        self.live, self.names = options.follow, [self._api.name]
        self.tally = _ServerTally(self.names)
        prober = options.source or "local"
        self._sampler = Sampler(self._api.name, options, lambda: prober, prometheus=True)
        self._settled: int | None = None  # all up to this time has been read
        self._reached = 0  # the end of the last page
        self._newest: dict[str, float] = {}  # of each series that has been read beyond it

    @property
    def size(self) -> None:
        return None

    def __iter__(self) -> Iterator[Batch]:
        return (batch for batch, _ in self.placed({}))

    def placed(self, place: Json) -> Iterator[tuple[Batch, Json]]:
        """The batches after a place, each with the place to go on from."""
        self._settled, self._newest = place.get("settled"), dict(place.get("newest", {}))
        if self.live:
            yield from self._follow()
            return
        yield from self._read_once()
        if not (self.tally.usable or self.tally.lost or self.tally.skipped):
            raise InputError(self._nothing_found())

    def _read_once(self) -> Iterator[tuple[Batch, Json]]:
        """A server that has answered gets a few more chances, each time that it falters."""
        failures, reached = 0, self._reached
        while True:
            try:
                yield from self._catch_up()
                return
            except UnavailableError as error:
                failures = failures + 1 if reached == self._reached else 1
                reached = self._reached
                if failures > _CHANCES or not self._api.has_answered:
                    raise
                if failures == 1:
                    log.warning("%s. Trying again", error)
                time.sleep(max(error.asked_wait, _POLL_SECONDS * 2**failures / 16))

    def _follow(self) -> Iterator[tuple[Batch, Json]]:
        trouble, is_first = "", self._settled is None
        while True:
            try:
                yield from self._catch_up()
            except UnavailableError as error:
                if str(error) != trouble:
                    log.warning("%s. Trying again", error)
                trouble = str(error)
                time.sleep(error.asked_wait)
            else:
                if trouble:
                    log.info("%s answers", self._api.name)
                if is_first and not (self.tally.usable or self.tally.lost):
                    log.warning("%s", "; ".join(self.tally.examples[:1]) or self._nothing_found())
                trouble, is_first = "", False
            time.sleep(_POLL_SECONDS)

    def _catch_up(self) -> Iterator[tuple[Batch, Json]]:
        now = self._api.now_ms()
        if self._settled is None:
            self._settled = max(now - round(self._since * 1000), 0)
        for points, reached in self._pages.between(self._settled, now):
            self._reached = max(self._reached, reached)
            new = [point for point in points if self._is_new(point)]
            settled = self._settled = max(self._settled, min(reached, now - _LATEST_MS))
            self._newest = {key: ts for key, ts in self._newest.items() if ts * 1000 > settled}
            for batch in self._batches(self._sampler.items(new)):
                yield batch, {"settled": settled, "newest": dict(self._newest)}

    def _is_new(self, point: Point) -> bool:
        series = orjson.dumps(point.labels).decode()
        if point.ts <= self._newest.get(series, -1):
            return False
        self._newest[series] = point.ts
        return True

    def _nothing_found(self) -> str:
        return (
            f"{self._api.name} has no such probes in the last {self._since / 3600:g} h; "
            "--since reads further back, and --query reads another metric"
        )
