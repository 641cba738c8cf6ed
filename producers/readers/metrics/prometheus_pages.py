"""A query's samples over a span of time, in pages that the server can manage."""

import logging
import re
from collections.abc import Iterator

from pipeline.errors import InputError
from producers.readers.metrics.fields import BLACKBOX_RTT, LOSS_BESIDE, SMOKEPING, SUCCESS
from producers.readers.metrics.points import Point, in_time_order
from producers.readers.metrics.prometheus import points_in
from producers.readers.metrics.prometheus_api import Api, TooMuchError

log = logging.getLogger(__name__)

_PINGS = (
    BLACKBOX_RTT,
    "ping_rtt_mean_seconds",
    "ping_rtt_mean_ms",
    "ping_average_response_ms",
    SMOKEPING,
)
_QUOTED = r""""(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|`[^`]*`"""
_SELECTOR = re.compile(rf"""([A-Za-z_:][\w:]*)?\s*(?:\{{((?:{_QUOTED}|[^{{}}"'`])*)\}})?""")
_SHORTEST_MS, _FIRST_MS, _LONGEST_MS = 1000, 600_000, 7_200_000
_POINTS_WANTED = 50_000
_PAGES_BEFORE_GROWING = 8  # since the server may only have had a bad moment


class Pages:
    def __init__(self, api: Api, query: str | None) -> None:
        self._api, self._span, self._longest = api, _FIRST_MS, _LONGEST_MS
        self._good_pages = 0
        query = (query or "").strip()
        # A range selector gives the samples as stored. A range query would repeat or drop some.
        if selector := _SELECTOR.fullmatch(query):
            self._before, self._after = f"{_with_loss(selector[1], selector[2] or '')}[", "ms]"
        elif re.search(r"\[\w+\]$", query):
            raise InputError("--query takes no range at its end; --since says how far back to read")
        else:
            self._before, self._after = f"({query}\n)[", "ms:]"
            log.warning(
                "--query is more than a metric and its labels, so the server works it out at its "
                "evaluation interval, which may repeat or miss probes"
            )

    def between(self, start_ms: int, end_ms: int) -> Iterator[tuple[list[Point], int]]:
        """The points after the start and up to the end, each page with the time that it reaches."""
        while start_ms < end_ms:
            span = min(self._span, end_ms - start_ms)
            try:
                points = self._page(start_ms, start_ms + span)
            except TooMuchError:
                if span <= _SHORTEST_MS:
                    self._span, self._longest = _FIRST_MS, _LONGEST_MS  # so size was not the cause
                    raise
                self._span = self._longest = max(span // 2, _SHORTEST_MS)
                self._good_pages = 0
                continue
            start_ms += span
            self._good_pages += 1
            if self._good_pages % _PAGES_BEFORE_GROWING == 0:
                self._longest = min(2 * self._longest, _LONGEST_MS)
            yield points, start_ms
            if len(points) > _POINTS_WANTED:
                self._span = max(span // 2, _SHORTEST_MS)
            elif len(points) < _POINTS_WANTED / 2:
                self._span = min(self._span * 2, self._longest)

    def _page(self, start_ms: int, end_ms: int) -> list[Point]:
        result = self._api.query(f"{self._before}{end_ms - start_ms}{self._after}", end_ms)
        try:
            points = in_time_order(points_in(0, result))
        except (LookupError, TypeError, ValueError, AttributeError):
            raise self._api.not_prometheus() from None
        # Before version 3 a range includes its start. Probes that are not pings have a success too.
        return [
            point
            for point in points
            if start_ms < round(point.ts * 1000) <= end_ms and point.fields.keys() != {SUCCESS}
        ]


def _with_loss(metric: str | None, matchers: str) -> str:
    """A selector that also takes the metrics that tell a known delay's loss."""
    if (metric and metric not in LOSS_BESIDE) or (not metric and "__name__" in matchers):
        return f"{metric or ''}{{{matchers}}}"
    delays = (metric,) if metric else _PINGS
    names = dict.fromkeys(name for delay in delays for name in (delay, *LOSS_BESIDE[delay]))
    return f'{{__name__=~"{"|".join(names)}",phase=~"rtt|setup|",{matchers}}}'
