"""NetBox's table of cables, with the headings of its import or of its export."""

import csv
import io
import logging
import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple
from unicodedata import normalize

from pipeline.errors import InputError
from pipeline.records.names import quoted
from pipeline.topology.maps.cables import End, cable_graph, shared_names, warn_left_out

log = logging.getLogger(__name__)

# Each side's columns by their headings, where {} is a or b.
_HEADINGS = {
    "device": ("side {} device", "device {}", "side {}"),
    "port": ("side {} name", "side {} interface", "termination {}", "interface {}", "port {}"),
    "kind": ("side {} type", "termination {} type"),
    "site": ("side {} site", "site {}"),
}
_HEADER_WITHIN = 20  # lines
_BLANKS = ("", "\N{EM DASH}", "None")
# The export does not say what kind of port a cable ends in, so its name must tell.
_NO_TRAFFIC = re.compile(r"(dcim\.)?(console|power|psu|outlet|con\d*$)", re.IGNORECASE)
_PANEL = re.compile(r"(dcim\.)?(front|rear)", re.IGNORECASE)

Row = dict[str, str]


class _Side(NamedTuple):
    device: str
    port: str
    kind: str
    site: str


def is_netbox(text: str) -> bool:
    return _header(text) is not None


def parse_netbox(text: str, path: Path) -> Any:
    rows = list(_rows(text))
    is_plan = all(_is_planned(row) for _, row in rows)
    left_out: dict[str, list[str]] = defaultdict(list)
    pairs: list[tuple[_Side, _Side]] = []
    for number, row in rows:
        a, b = _side(row, "a"), _side(row, "b")
        if any(map(_NO_TRAFFIC.match, (row.get("type", ""), a.kind or a.port, b.kind or b.port))):
            left_out["power and console cables"].append(f"line {number}")
        elif not (a.device and b.device):
            left_out["rows without a device at both ends"].append(f"line {number}")
        elif _is_planned(row) and not is_plan:
            left_out["cables that are only planned"].append(f"line {number}")
        else:
            pairs += product(_branches(a), _branches(b))
    for what, lines in left_out.items():
        warn_left_out(path, what, lines)
    sides = [side for pair in pairs for side in pair]
    if panel := next((side for side in sides if _PANEL.match(side.kind or side.port)), None):
        log.warning(
            "%s: patch panels such as %s count as devices, since the table does not say "
            "which front port leads to which rear port",
            path,
            quoted(panel.device),
        )
    shared = shared_names((side.device, _words(side.site)) for side in sides)
    if shared:
        name = quoted(min(shared))
        log.warning("%s: a name at several sites, such as %s, is a device at each", path, name)
    return cable_graph((_end(a, shared), _end(b, shared)) for a, b in pairs)


def _header(text: str) -> tuple[int, str] | None:
    """The number of lines above the header, and its delimiter."""
    lines = text.split("\n", _HEADER_WITHIN)[:_HEADER_WITHIN]
    for (above, line), delimiter in product(enumerate(lines), ",;\t|"):
        names = set(map(_words, line.split(delimiter)))
        # In an edge list, `Device A` and `Device B` may be two nodes, which then come again.
        below = (_words(cell) for other in lines[above + 1 :] for cell in other.split(delimiter))
        names_devices = _has(names, "device") and not names.intersection(filter(None, below))
        if names_devices or _has(names, "port") or _has(names, "kind"):
            return above, delimiter
    return None


def _words(cell: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", normalize("NFKC", cell).lower()))


def _has(names: set[str], column: str) -> bool:
    return any({name.format("a"), name.format("b")} <= names for name in _HEADINGS[column])


def _rows(text: str) -> Iterator[tuple[int, Row]]:
    above, delimiter = _header(text) or (0, ",")
    table = io.StringIO(text.split("\n", above)[-1])
    reader = csv.reader(table, delimiter=delimiter, skipinitialspace=True)
    names = list(map(_words, next(reader)))
    if not _has(set(names), "device"):
        raise InputError(
            "this table of cables does not name their devices; export All Data from NetBox, "
            "which has the columns Device A and Device B"
        )
    for cells in reader:
        number, cells = above + reader.line_num, [cell.strip() for cell in cells]
        if any(cells[len(names) :]):
            raise InputError(f"line {number} has more cells than the header")
        if any(map(_words, cells)) and list(map(_words, cells)) != names:
            yield number, {n: c for n, c in zip(names, cells, strict=False) if c not in _BLANKS}


def _side(row: Row, letter: str) -> _Side:
    cells = ((row.get(name.format(letter)) for name in names) for names in _HEADINGS.values())
    return _Side(*(next(filter(None, given), "") for given in cells))


def _is_planned(row: Row) -> bool:
    return row.get("status", "").lower() == "planned"


def _branches(side: _Side) -> list[_Side]:
    """A breakout cable's end lists several devices and ports, in no order that pairs them."""
    devices = side.device.split(",")
    if not 1 < len(devices) <= len(side.port.split(",")):
        return [side]
    return [_Side(device.strip(), "", side.kind, "") for device in devices]


def _end(side: _Side, shared: set[str]) -> End:
    """A device's name need be unique only within its site."""
    return End(f"{side.device}#{side.site}" if side.device in shared else side.device, side.port)
