"""From points to samples: one for a point's replies, and one for its lost probes."""

import logging
import math
import socket
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

from pipeline.errors import AmbiguityError, InputError
from pipeline.records import limits
from pipeline.records.measurements import BatchBuilder, check_probes, check_value
from pipeline.records.names import Route, printable
from pipeline.records.pairs import Pair
from producers.readers.io.source import Source
from producers.readers.metrics import fields
from producers.readers.metrics.points import Labels, Point, gathered, labels_of
from producers.readers.metrics.routes import route_of
from producers.readers.metrics.smokeping_prober import Rounds
from producers.readers.options import ReadOptions
from producers.readers.results import Item, Skip

log = logging.getLogger(__name__)

_POINTS_PER_BATCH = 20_000


@dataclass
class _Series:
    route: Route | Pair
    lost_owed: float = 0.0  # what rounding has left over, so that the share stays right
    had_delay: bool = False
    lacked_delay: bool = False


class Sampler:
    def __init__(
        self, name: str, options: ReadOptions, prober: Callable[[], str], prometheus: bool = False
    ) -> None:
        """`prober` names a missing source. Prometheus has no usual unit or name for a delay."""
        self._name, self._options, self._prober = name, options, prober
        self._prometheus, self._builder = prometheus, BatchBuilder()
        self._series: dict[Labels, _Series] = {}
        self._latest: dict[Route | Pair, Labels] = {}
        self._rounds, self._with_ipv4 = Rounds(), set[Labels]()
        self._warned: set[str] = set()
        self._may_guess = True  # until a well-known delay shows that the rest is something else
        self._delay_among = lru_cache(1024)(self._find_delay)

    def items(self, points: Sequence[Point]) -> Iterator[Item]:
        """Skips, and then one batch."""
        if len(self._series) > limits.ANNOUNCED_ROUTES:
            self._series, self._latest, self._rounds, self._with_ipv4 = {}, {}, Rounds(), set()
        if self._may_guess and any(fields.known_delay(point.fields) for point in points):
            self._may_guess = False
            self._delay_among.cache_clear()
        self._with_ipv4.update(_any_address(p.labels) for p in points if _version(p.labels) == 4)
        for point in filter(None, map(self._as_round, points)):
            try:
                self._add(point)
            except AmbiguityError as error:
                raise AmbiguityError(f"{self._name}: {error}") from None
            except InputError as error:
                yield Skip(point.line, str(error))
        yield self._builder.take()

    def _as_round(self, point: Point) -> Point | None:
        """A name that is pinged over both IP versions is two targets."""
        is_second = _version(point.labels) == 6 and _any_address(point.labels) in self._with_ipv4
        is_counted = fields.SMOKEPING_REPLIES in point.fields or fields.SMOKEPING in point.fields
        pings = self._rounds.of(point) if is_counted else point
        if pings and is_second and "target" in (labels := dict(pings.labels)):
            return pings._replace(labels=labels_of(labels | {"target": f"{labels['target']}/IPv6"}))
        return pings

    def _add(self, point: Point) -> None:
        setup, rtt = map(point.fields.get, (fields.BLACKBOX_SETUP, fields.BLACKBOX_RTT))
        if setup == 0 and not rtt:
            raise InputError("the exporter sent no ping, as when a name does not resolve")
        field, scale = self._delay_among(tuple(point.fields))
        counts = fields.sent_and_lost(point)
        # A failed probe of another kind, such as HTTP, is no lost ping.
        if field is None and (counts is None or fields.SUCCESS in point.fields):
            raise _no_delay(point)
        series = self._series_of(point, field)
        value = math.nan if field is None else point.fields[field]
        zero_is_lost = field == fields.BLACKBOX_RTT or (self._prometheus and not counts)
        timeouts = self._options.timeout_value
        if value < 0 or value in ((0,) * zero_is_lost if timeouts is None else timeouts):
            sent = counts[0] if counts else 1
            counts = sent, sent
        elif counts is None and field != fields.BLACKBOX_RTT:
            self._warn("no field beside the delay tells of loss, so an outage may not show")
        sent, lost = counts or (1, 0)
        check_probes(sent)
        answered = lost < sent and not math.isnan(value)
        if not answered and not (lost and series.had_delay):
            # Without its replies, a series of losses alone would read as one long outage.
            series.lacked_delay |= lost < sent and field is None
            if lost < sent or series.lacked_delay:
                raise _no_delay(point)
        delay = check_value(value * scale, is_delay=True) if answered else math.nan
        whole_lost = sent if lost >= sent else round(lost + series.lost_owed)
        whole_lost = min(max(whole_lost, 0), sent - answered) if lost else 0
        series.lost_owed += lost - whole_lost
        series.had_delay |= answered
        if answered:
            self._builder.add(series.route, delay, point.ts, sent - whole_lost, origin=point.line)
        if whole_lost:
            self._builder.add(series.route, math.nan, point.ts, whole_lost, origin=point.line)

    def _find_delay(self, names: tuple[str, ...]) -> tuple[str | None, float]:
        field = self._options.columns.get("delay_ms") or fields.known_delay(names)
        if field is None and self._may_guess:
            field = fields.guessed_delay(names, any_name=self._prometheus)
        if field is None or field not in names:
            return None, math.nan
        unit = self._options.unit or (None if self._prometheus else "ms")
        return field, fields.milliseconds_per(field, unit)

    def _series_of(self, point: Point, field: str | None) -> _Series:
        series = self._series.get(point.labels)
        if series is None:
            is_blackbox = field is not None and field.startswith("probe_")
            route = route_of(dict(point.labels), is_blackbox, self._options, self._prober)
            series = self._series[point.labels] = _Series(route)
        elif (rival := self._latest[series.route]) != point.labels:
            # They take turns, so this is not one series whose labels were changed.
            differing = sorted({name for name, _ in set(rival) ^ set(point.labels)})
            self._warn(
                f"series that differ in {', '.join(differing)} were read as one route. If that "
                f"tells probers apart, give --column source={differing[0]}; if targets, "
                f"--column target={differing[0]}; otherwise pick one of them with --query"
            )
        self._latest[series.route] = point.labels
        return series

    def _warn(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            log.warning("%s", printable(f"{self._name}: {message}"))


def sampled(
    source: Source, found: Iterable[Point | Skip | None], prometheus: bool = False
) -> Iterator[Item]:
    """A file's points as batches. None marks a pause in a live source."""
    this_machine = socket.gethostname() if source.live else "local"
    sampler = Sampler(source.name, source.options, lambda: source.prober(this_machine), prometheus)
    for points in gathered(map(_dated_now, found) if source.live else found, source.live):
        if isinstance(points, Skip):
            yield points
            continue
        for start in range(0, len(points), _POINTS_PER_BATCH):
            yield from sampler.items(points[start : start + _POINTS_PER_BATCH])


@lru_cache(100_000)
def _version(labels: Labels) -> int | None:
    address = dict(labels).get("ip")
    return None if address is None else 6 if ":" in address else 4


def _any_address(labels: Labels) -> Labels:
    return tuple(label for label in labels if label[0] not in ("ip", "ip_version"))


def _dated_now(entry: Point | Skip | None) -> Point | Skip | None:
    if isinstance(entry, Point) and math.isnan(entry.ts):
        return entry._replace(ts=time.time())
    return entry


def _no_delay(point: Point) -> InputError:
    names = ", ".join(list(point.fields)[:6]) or "no fields"
    return InputError(f"no delay among {names}; --column delay_ms=NAME picks one")
