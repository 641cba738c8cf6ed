"""traceroute from Linux, BSD, macOS, BusyBox and Cisco, and tracepath."""

import re
from collections.abc import Iterator

from producers.readers.io.source import Source
from producers.readers.probers.date_lines import undated
from producers.readers.probers.hop_lines import read_traceroutes
from producers.readers.results import Item, Reply

_HEADER = re.compile(
    r"(?:traceroute6?|Tracing the route) to (?P<name>[^\s,]+)\s*(\((?P<address>[^\s)]+)\))?"
    r"[^,]*(, (?P<hops>\d{1,3}) hops)?|^1\?: +\[LOCALHOST\]"
)
_HOP = re.compile(
    r"^\d{1,2}(:  |  | (?=.* msec))[^\s*<]\S{0,200}( \(\S{1,60}\))? +\d+(\.\d+ ?ms| msec)",
    re.MULTILINE,
)
_AS_NUMBER = re.compile(r"\[AS ?(\d{1,10})")
_TOKEN = re.compile(
    r"""
    (?P<lost>\*|no\ reply|send\ failed|\?(?!\S))
    | (?P<rtt>-?\d+(\.\d+)?)\ ?ms(ec)?\b (?P<unreachable>\ !H)?
    | \((?P<address>[^\s()=!]+)\)
    | \[[^]]*\] | <[^>]*> | \([^)]*\) | ![^\s*]* | '-?\d+' | \w+=\S*  # AS numbers, MPLS and flags
    | (?P<name>\S+)
    """,
    re.VERBOSE,
)


def detect(head: str) -> bool:
    return bool(_HEADER.search(head) or _HOP.search(undated(head)))


def read(source: Source) -> Iterator[Item]:
    return read_traceroutes(source, _HEADER, _replies)


def _replies(text: str) -> list[Reply | None]:
    """An address holds for the times after it, until the next address."""
    replies: list[Reply | None] = []
    address = name = None
    asn = int(found[1]) if (found := _AS_NUMBER.search(text)) else None
    for token in _TOKEN.finditer(text):
        # "Host unreachable" comes after the router's own wait for ARP, so its time is no delay.
        if token["lost"] or token["unreachable"]:
            replies.append(None)
        elif token["rtt"] and address:
            if (rtt := float(token["rtt"])) >= 0:  # the clock may step back during a probe
                replies.append(Reply(address, rtt, name, asn))
        elif token["address"]:
            address, name = token["address"], address
        elif token["name"]:
            address, name, asn = token["name"], None, None if address else asn
    return replies
