"""traceroute from Linux, BSD, macOS and BusyBox."""

import re
from collections.abc import Iterator

from producers.readers.io.source import Source
from producers.readers.probers.hop_lines import read_traceroutes
from producers.readers.results import Item, Reply

_HEADER = re.compile(
    r"traceroute6? to (?P<name>[^\s,]+)\s*(\((?P<address>[^\s)]+)\))?"
    r"[^,]*(, (?P<hops>\d{1,3}) hops)?"
)
_HOP = re.compile(r"^ ?\d{1,2}  [^\s*<]\S{0,200}( \(\S{1,60}\))? +\d+\.\d+ ms", re.MULTILINE)
_TOKEN = re.compile(
    r"""
    (?P<lost>\*)
    | (?P<rtt>\d+(\.\d+)?)\ ?ms\b (?P<unreachable>\ !H)?
    | \((?P<address>[^\s()=!]+)\)
    | \[[^]]*\] | <[^>]*> | \([^)]*\) | ![^\s*]* | '-?\d+' | \w+=\S*  # AS numbers, MPLS and flags
    | (?P<name>\S+)
    """,
    re.VERBOSE,
)


def detect(head: str) -> bool:
    return bool(_HEADER.search(head) or _HOP.search(head))


def read(source: Source) -> Iterator[Item]:
    return read_traceroutes(source, _HEADER, _replies)


def _replies(text: str) -> list[Reply | None]:
    """An address holds for the times after it, until the next address."""
    replies: list[Reply | None] = []
    address = None
    for token in _TOKEN.finditer(text):
        # "Host unreachable" comes after the router's own wait for ARP, so its time is no delay.
        if token["lost"] or token["unreachable"]:
            replies.append(None)
        elif token["rtt"] and address:
            replies.append(Reply(address, float(token["rtt"])))
        else:
            address = token["address"] or token["name"] or address
    return replies
