"""Which of a point's fields give its delay and its loss."""

import math
import re
from collections.abc import Collection

from pipeline.errors import AmbiguityError
from pipeline.records.names import quoted
from producers.readers.metrics.points import Point
from producers.readers.options import MILLISECONDS_PER

BLACKBOX_RTT = "probe_icmp_duration_seconds"
BLACKBOX_SETUP = "probe_icmp_setup"  # that metric's phase before the ping is sent
SUCCESS = "probe_success"
SMOKEPING = "smokeping_response_duration_seconds_sum"
SMOKEPING_REPLIES = "smokeping_response_duration_seconds_count"
SMOKEPING_REQUESTS = "smokeping_requests_total"
# ping_exporter's older name says percent, but it too runs from 0 to 1.
_PING_EXPORTER_LOSS = ("ping_loss_ratio", "ping_loss_percent")
_TELEGRAF_LOSS = ("packets_transmitted", "packets_received", "percent_packet_loss", "result_code")
# Each well-known delay, best first, with the fields that tell its loss.
LOSS_BESIDE = {
    BLACKBOX_RTT: (SUCCESS,),
    "ping_rtt_mean_seconds": _PING_EXPORTER_LOSS,
    "ping_rtt_mean_ms": _PING_EXPORTER_LOSS,
    "average_response_ms": _TELEGRAF_LOSS,
    "ping_average_response_ms": tuple(f"ping_{name}" for name in _TELEGRAF_LOSS),
    "probe_duration_seconds": (SUCCESS,),
    SMOKEPING: (SMOKEPING_REPLIES, SMOKEPING_REQUESTS),
}
# A share says nothing of how many probes it is of. This is ping_exporter's default history.
_PROBES_BEHIND_A_SHARE = 10
_WHOLE_LOSS = {
    **dict.fromkeys(_PING_EXPORTER_LOSS, 1),
    **dict.fromkeys(("percent_packet_loss", "ping_percent_packet_loss"), 100),
    **dict.fromkeys(("packet_loss", "loss_percent", "loss_pct", "loss"), 100),
}
_DELAY_WORDS = {"rtt", "latency", "delay", "ping", "avg", "average"}
_OTHER_WORDS = {
    "min", "minimum", "best", "max", "maximum", "worst", "std", "stddev", "mdev", "deviation",
    "jitter", "loss", "packets", "percent", "code", "ttl", "success", "up", "count", "sum",
    "bucket", "total",
}  # fmt: skip
_UNIT_OF_WORD = {
    **{unit: unit for unit in MILLISECONDS_PER},
    **{"seconds": "s", "milliseconds": "ms", "microseconds": "us", "nanoseconds": "ns"},
}


def known_delay(names: Collection[str]) -> str | None:
    return next((name for name in LOSS_BESIDE if name in names), None)


def guessed_delay(names: Collection[str], any_name: bool) -> str | None:
    """With `any_name`, a field that stands alone need not have a delay's name."""
    possible = [name for name in names if not _OTHER_WORDS & set(_words(name))]
    likely = [name for name in possible if _DELAY_WORDS & set(_words(name))]
    if len(likely) > 1:
        raise AmbiguityError(
            f"the delay could be {' or '.join(map(quoted, likely))}; give --column delay_ms=NAME"
        )
    return next(iter(likely or (possible if any_name and len(names) == 1 else ())), None)


def milliseconds_per(field: str, otherwise: str | None) -> float:
    named = [_UNIT_OF_WORD[word] for word in _words(field) if word in _UNIT_OF_WORD]
    if not (unit := named[-1] if named else otherwise):
        raise AmbiguityError(
            f"{quoted(field) if field else 'the result'} names no unit; "
            "if it is a delay, give --unit s, ms, us or ns"
        )
    return MILLISECONDS_PER[unit]


def sent_and_lost(point: Point) -> tuple[int, float] | None:
    """None if the fields do not say. An average of losses need not be whole."""
    fields = point.fields
    sent, received, code = (
        fields.get(name, fields.get(f"ping_{name}", math.nan))
        for name in ("packets_transmitted", "packets_received", "result_code")
    )
    received = fields.get("reply_received", received)  # Windows receives "unreachable" too
    counted = 1 <= sent < math.inf
    if counted and received >= 0:
        return round(sent), max(sent - received, 0)  # duplicates are received too
    for name, whole in _WHOLE_LOSS.items():
        if 0 <= fields.get(name, math.nan) <= whole:
            probes = round(sent) if counted else _PROBES_BEHIND_A_SHARE
            return probes, probes * fields[name] / whole
    if 0 <= fields.get(SUCCESS, math.nan) <= 1:
        return 1, 1 - fields[SUCCESS]
    # The ping could not start. Telegraf's other checks have a result code too, but no `url`.
    return (1, 1) if code > 0 and "url" in dict(point.labels) else None


def _words(name: str) -> list[str]:
    return re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower())
