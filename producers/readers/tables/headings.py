"""What the words of a table's headings say about its columns."""

import re
from collections.abc import Sequence

# For each role, its usual names in order of preference.
NAMES = {
    role: names.split()
    for role, names in {
        "ts": "ts timestamp time_stamp epoch datetime date_time unix_time date time",
        "path": "path path_name path_id",
        "links": "links route link",
        "delay_ms": "delay rtt latency round_trip round_trip_time response_time ping",
        "value": "value",
        "source": "source src from",
        "target": "target dst destination dest to host",
        "probes": "probes",
        "unit": "unit units",
        "hop": "hop hop_number hop_num hop_no hop_index",
    }.items()
}
_ROLE_OF = {name: role for role, names in NAMES.items() for name in names}
_UNITS = {
    "s": ("s", "sec", "secs", "seconds"),
    "ms": ("ms", "msec", "millis", "milliseconds"),
    "us": ("us", "µs", "μs", "usec", "micros", "microseconds"),
    "ns": ("ns", "nsec", "nanos", "nanoseconds"),
}
UNIT_OF = {spelling: unit for unit, spellings in _UNITS.items() for spelling in spellings}


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


_DELAY = _set(
    "delay rtt latency ping fping pingtime roundtrip roundtriptime trip responsetime avgrtt"
)
_MEAN = _set("avg average mean")
_OF_A_DELAY = _DELAY | _MEAN | _set("round response reply time duration elapsed median icmp value")
_NO_DELAY = _set(
    "min minimum best max maximum worst std stddev stdev mdev dev deviation jitter count seq ttl "
    "timeout interval threshold size bytes id number download upload mbps speed p90 p95 p99 "
    "connect ttfb tls lookup uptime timestamp ts epoch unix date"
)
_FILLER = _set("ping icmp packet packets pkt pkts probe probes is num n total code name id of")
_SHARE = _set("pct percent percentage perc rate ratio fraction")
_HOST = _set("ip ipv4 ipv6 ipaddress address addr host hostname server url endpoint domain")
# A heading has the role if it has one of the first words, and no others but the second.
_COMPOUNDS = {
    "ts": (_set("timestamp datetime date time epoch ts created at"), _set(
        "unix utc local iso start log test measured stamp checked logged recorded started tested "
        "collected observed")),
    "loss": (_set("loss packetloss"), _SHARE | _MEAN),
    "lost": (_set("lost dropped failed timeout timeouts timed timedout"),
        _SHARE | {"count", "out"}),
    "sent": (_set("sent snt transmitted"), _set("count")),
    "received": (_set("received recv rcvd"), _set("count")),
    "status": (_set("status state result success successful ok up alive reachable online "
        "connected succeeded error"), _set("connection host reply message msg")),
    "source": (_set("source src from prober probe prb agent vantage monitor client"),
        _HOST | {"point", "node"}),
    "target": (_set("target dst dest destination remote"), _HOST | {"node"}),
    "address": (_HOST, _set("hop reply responder router resolved")),
}  # fmt: skip


def split_unit(heading: str) -> tuple[str, str | None]:
    """ "RTT (µs)" and "rttUs" are both ("rtt", "us")."""
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", heading).lower())
    unit = UNIT_OF.get(words[-1]) if len(words) > 1 else None
    if unit:
        words = words[:-2] if words[-2] == "in" else words[:-1]
    return "_".join(words[:-1] if words[-1:] == ["utc"] else words), unit


def names_a_unit(heading: str) -> bool:
    return not words_of(heading).isdisjoint(UNIT_OF) or split_unit(heading)[1] is not None


def words_of(heading: str) -> set[str]:
    return set(split_unit(heading.replace("%", " pct "))[0].split("_"))


def compound_role(heading: str) -> str | None:
    """The role, other than the delay's, of a heading such as `ping_host` or `Packet Loss %`."""
    words, unit = words_of(heading), split_unit(heading)[1]
    if words & _DELAY and words <= _OF_A_DELAY:
        return None
    for role, (needed, allowed) in _COMPOUNDS.items():
        if words & needed and words <= needed | allowed | _FILLER and (role == "ts" or not unit):
            if role in ("loss", "lost") and words & _SHARE:
                return "loss_ratio" if words & {"ratio", "fraction"} else "loss"
            return role
    return None


def role_of(heading: str) -> str | None:
    return _ROLE_OF.get(split_unit(heading)[0]) or compound_role(heading)


def is_host(text: str) -> bool:
    address = r"\d{1,3}(\.\d{1,3}){3}|[\da-f]*:[\da-f:]*:[\da-f]*|([a-z\d-]+\.)+[a-z]{2,}"
    return re.fullmatch(address, text.strip().lower()) is not None


def delay_subject(heading: str) -> str | None:
    """What a delay is of: "gateway" for `gateway_ms`, "" for `avg_ping`. None if it is no delay."""
    words, unit = words_of(heading), split_unit(heading)[1]
    if words & _NO_DELAY or len(words) > 6 or compound_role(heading) not in (None, "ts"):
        return None
    if words <= _OF_A_DELAY | {"ms"}:
        return "" if unit or words & (_DELAY | _MEAN | {"ms", "time"}) else None
    if not (unit or words & _DELAY or is_host(heading)):
        return None
    parts = re.split(r"[\s_()\[\]]+|(?<=[a-z]{2})(?=[A-Z])", heading)
    dropped = _OF_A_DELAY | UNIT_OF.keys() | {"", "to", "in"}
    return "_".join(part for part in parts if part.lower() not in dropped)


def delay_columns(header: Sequence[str], free: Sequence[int]) -> dict[int, str]:
    """The columns that could be the delay, with their subjects. A mean is preferred."""
    found = {i: subject for i in free if (subject := delay_subject(header[i])) is not None}
    for preferred in (_DELAY | _MEAN, _MEAN):
        better = {found[i] for i in found if words_of(header[i]) & preferred}
        found = {
            i: subject
            for i, subject in found.items()
            if subject not in better or words_of(header[i]) & preferred
        }
    return found
