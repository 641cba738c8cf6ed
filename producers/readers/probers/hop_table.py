"""A row of figures for each hop, as mtr in all its forms, WinMTR and pathping give them."""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

from pipeline.errors import InputError
from producers.readers.results import Hop, Host, silent_hop

_USUAL_PROBES = 10
_COUNTS = ("Snt", "Rcv", "Drop", "Loss%")
SILENT_HOP = silent_hop(_USUAL_PROBES)

_HOST = re.compile(
    r"(?:AS(?P<asn>\d+)\S*\s+|AS\?+\s+)?"
    r"(?:(?:\?\?\?|[A-Z]{2}|[\d.:a-f]+/\d+|[\d-]{10}|arin|ripencc|apnic|lacnic|afrinic)\s+)*"  # -y
    r"(?P<name>[^\s(]+)(?: [(\[](?P<address>[^\s()]+)[)\]]| \(\S*| \[.*)?"
)


class HopTable:
    """Reads rows whose figures go by these titles of mtr's."""

    def __init__(self, titles: Sequence[str]) -> None:
        self.width = len(titles)
        position = {title: index for index, title in enumerate(titles, -self.width)}
        self._average = position.get("Avg")
        self._counted = [title for title in _COUNTS if title in position]
        self._counts_at = [position[title] for title in self._counted]
        # The counts recur from row to row, where the times do not.
        self._counts = lru_cache(maxsize=4096, typed=True)(self._sent_and_received)

    def hop(self, host: str, cells: Sequence[Any]) -> Hop:
        """The figures are the last of the cells. With no replies, their 0.0 is no measurement."""
        try:
            sent, received = self._counts(*map(cells.__getitem__, self._counts_at))
            average = None if self._average is None else _number(cells[self._average])
        except (ValueError, OverflowError):
            raise InputError("the row's figures cannot be read") from None
        if average is None:
            raise InputError("the report has no Avg column")
        if not received or not (node := _node(host)):
            return silent_hop(sent)
        return (node,), (average,), sent, received

    def _sent_and_received(self, *counts: Any) -> tuple[int, int]:
        figures = dict(zip(self._counted, counts, strict=True))
        if "Rcv" in figures and "Drop" in figures:
            sent = int(figures.get("Snt") or int(figures["Rcv"]) + int(figures["Drop"]))
        else:
            sent = int(figures.get("Snt") or _USUAL_PROBES)
        if "Rcv" in figures:
            return sent, int(figures["Rcv"])
        if "Drop" in figures:
            return sent, sent - int(figures["Drop"])
        return sent, sent - round(sent * (_number(figures.get("Loss%", 0)) / 100))


hop_table = lru_cache(maxsize=64)(HopTable)


def hop_from(host: str, figures: Mapping[str, Any]) -> Hop:
    return hop_table(tuple(figures)).hop(host, list(figures.values()))


def _number(figure: Any) -> float:
    try:
        return float(figure)
    except ValueError:
        return float(figure.rstrip("%").replace(",", "."))


@lru_cache(maxsize=65_536)
def _node(host: str) -> Host | None:
    """The address, host name and AS number. Words in place of a host are an error message."""
    found = _HOST.fullmatch(host.strip())
    if not found or found["name"] == "???":
        return None
    asn = int(found["asn"]) if found["asn"] else None
    return found["address"] or found["name"], found["address"] and found["name"], asn
