"""Which of a series' labels give its route."""

import re
from collections.abc import Callable, Mapping

from pipeline.errors import InputError
from pipeline.records.names import Route, check_links, check_name, quoted
from pipeline.records.pairs import Pair
from producers.readers.options import ReadOptions

_TARGETS = ("target", "url", "destination", "dest", "dst", "to", "address", "ip", "domain")
_SOURCES = ("source", "src", "prober", "from")
_WITH_PORT = re.compile(r"(?:([^:/]+)|\[(.+)\]):\d+")
_LOOPBACK = ("localhost", "127.0.0.1", "::1")


def route_of(
    labels: Mapping[str, str], is_blackbox: bool, options: ReadOptions, prober: Callable[[], str]
) -> Route | Pair:
    """`prober` names the source of a series that does not."""
    chosen = {
        role: _label(labels, options.columns[role])
        for role in ("path", "links", "source", "target")
        if role in options.columns
    }
    if "path" in chosen:
        return check_name(chosen["path"], "path")
    if "links" in chosen:
        return check_links([link.strip() for link in chosen["links"].split("|")])
    free = {name: value for name, value in labels.items() if name not in options.columns.values()}
    # Where `instance` has a port it is the exporter, and blackbox's ICMP targets have none.
    exporter = _WITH_PORT.fullmatch(free.get("instance", ""))
    first = ("instance",) if is_blackbox and not exporter else ()
    target = chosen.get("target") or _take(free, *first, *_TARGETS, "instance", "host")
    if not target:
        raise InputError(f"no label names the target; give --column target=LABEL{_among(labels)}")
    source = chosen.get("source") or _take(free, *_SOURCES, *(() if is_blackbox else ("host",)))
    if not source and exporter and "instance" in free and not options.source:
        host = exporter[1] or exporter[2]
        source = None if host in _LOOPBACK else host
    return Pair.checked(source or prober(), target)


def _take(labels: dict[str, str], *names: str) -> str | None:
    return next((labels.pop(name) for name in names if name in labels), None)


def _label(labels: Mapping[str, str], name: str) -> str:
    if name not in labels:
        raise InputError(f"the series has no label {quoted(name)}{_among(labels)}")
    return labels[name]


def _among(labels: Mapping[str, str]) -> str:
    return f" (it has {', '.join(labels) or 'none'})"
