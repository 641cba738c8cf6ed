"""A row of figures for each hop, as mtr in all its forms, WinMTR and pathping give them."""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from pipeline.errors import InputError
from producers.readers.results import Hop, Reply

_USUAL_PROBES = 10
SILENT_HOP = Hop([None], _USUAL_PROBES, 0)

_HOST = re.compile(
    r"(?:AS(?P<asn>\d+)\S*\s+|AS\?+\s+)?"
    r"(?:(?:\?\?\?|[A-Z]{2}|[\d.:a-f]+/\d+|[\d-]{10}|arin|ripencc|apnic|lacnic|afrinic)\s+)*"  # -y
    r"(?P<name>[^\s(]+)(?: [(\[](?P<address>[^\s()]+)[)\]]| \(\S*| \[.*)?"
)


def hop_from(host: str, figures: Mapping[str, Any]) -> Hop:
    """The figures go by mtr's titles. A row with no replies shows 0.0, which is no measurement."""
    try:
        if "Rcv" in figures and "Drop" in figures:
            sent = int(figures.get("Snt") or int(figures["Rcv"]) + int(figures["Drop"]))
        else:
            sent = int(figures.get("Snt") or _USUAL_PROBES)
        if "Rcv" in figures:
            received = int(figures["Rcv"])
        elif "Drop" in figures:
            received = sent - int(figures["Drop"])
        else:
            received = sent - round(sent * (_number(figures.get("Loss%", 0)) / 100))
        average = _number(figures["Avg"])
    except KeyError:
        raise InputError("the report has no Avg column") from None
    except (ValueError, OverflowError):
        raise InputError("the row's figures cannot be read") from None
    if not received or not (node := _node(host)):
        return Hop([None], sent, 0)
    return Hop([Reply(node[0], average, node[1], node[2])], sent, received)


def _number(figure: str | float) -> float:
    return float(figure.rstrip("%").replace(",", ".") if isinstance(figure, str) else figure)


@lru_cache(maxsize=65_536)
def _node(host: str) -> tuple[str, str | None, int | None] | None:
    """The address, host name and AS number. Words in place of a host are an error message."""
    found = _HOST.fullmatch(host.strip())
    if not found or found["name"] == "???":
        return None
    asn = int(found["asn"]) if found["asn"] else None
    return found["address"] or found["name"], found["address"] and found["name"], asn
