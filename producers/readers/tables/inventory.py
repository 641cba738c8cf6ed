"""The operator's table of addresses, devices and ports, as people save it."""

import logging
import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterator
from ipaddress import ip_interface

from pipeline.errors import InputError
from pipeline.network.inventory import Inventory, Port
from pipeline.records.addresses import canonical, parsed
from pipeline.records.names import check_name, differing_only_in_case, printable, quoted
from producers.readers.io.source import Source
from producers.readers.options import ReadOptions
from producers.readers.tables.cells import DELIMITERS, numbered_rows
from producers.readers.tables.columns import TITLE_LINES
from producers.readers.tables.inventory_columns import InventoryColumns, roles_named
from producers.readers.tables.rows import cell_text
from producers.readers.tables.workbook import opened, warn_of_other_sheets

log = logging.getLogger(__name__)

Rows = list[tuple[int, list[str]]]  # each with the number of its line

_NOTHING = re.compile(r"[-\u2013\u2014:=+?\s]*|#?n/a|none|null", re.IGNORECASE)
_NO_ADDRESS = {"dhcp", "unnumbered", "unassigned", "tbd", "na", "nan"}
_INVISIBLE = dict.fromkeys(map(ord, "\0\u200b\u200e\u200f"))
_GAPS = (r"\s{2,}", r"\s+")  # between columns that are lined up with spaces
_NEEDS = "no header row names both an address and a device, as in address,device,port"


def read_inventory(name: str, encoding: str | None = None) -> Inventory:
    source = Source(name, ReadOptions(encoding=encoding))
    is_workbook = source.stream.starts_with(b"PK\x03\x04")
    (_, header), *rows = _sheet_rows(source) if is_workbook else _text_rows(source)
    rows = [(line, [*map(_content, row)]) for line, row in rows if _is_entry(row, header)]
    columns = InventoryColumns.of(source.name, header, [row for _, row in rows])
    entries = _Entries(source.name, columns)
    for line, row in rows:
        try:
            if any(row[len(header) :]):
                raise InputError(
                    f"the row has more cells than the header's {len(header)}; "
                    "put a cell that holds the delimiter in quotes"
                )
            entries.add(line, row + [""] * (len(header) - len(row)))
        except InputError as error:
            raise InputError(f"{source.name}, line {line}: {error}") from None
    return entries.inventory()


def _sheet_rows(source: Source) -> Rows:
    with opened(source) as (book, _):
        for name in book.sheet_names:
            cells = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            rows = [(line, [*map(cell_text, row)]) for line, row in enumerate(cells, 1)]
            if table := _from_header(rows):
                warn_of_other_sheets(source, book, name)
                return table
    raise InputError(f"{source.name}: {_NEEDS}")


def _text_rows(source: Source) -> Rows:
    lines = b"".join(source.chunks()).decode().split("\n")

    def split(delimiter: str, count: int | None = None) -> Rows:
        if delimiter not in _GAPS:
            return list(numbered_rows(lines[:count], 1, delimiter))
        return [(n, re.split(delimiter, line.strip())) for n, line in enumerate(lines[:count], 1)]

    # Spaces come last, since they would also split a title or a heading.
    for delimiters in (DELIMITERS, *([gap] for gap in _GAPS)):
        delimiter = max(delimiters, key=lambda d: max(_scores(split(d, TITLE_LINES)), default=0))
        if table := _from_header(split(delimiter)):
            if delimiter in _GAPS:
                _require_full_rows(source.name, table)
            return table
    raise InputError(f"{source.name}: {_NEEDS}")


def _scores(rows: Rows) -> list[int]:
    return [roles_named(row) for _, row in rows[:TITLE_LINES]]


def _from_header(rows: Rows) -> Rows:
    """From the row that names the most roles: a title above it may mention some too."""
    scores = _scores(rows)
    return rows[scores.index(max(scores)) :] if any(scores) else []


def _require_full_rows(name: str, table: Rows) -> None:
    """Between spaces, an empty cell would shift its neighbours into the wrong columns."""
    (_, header), *rows = table
    for line, row in rows:
        if len(row) != len(header) and _is_entry(row, header):
            raise InputError(
                f"{name}, line {line}: spaces divide the row into {len(row)} cells, but the header "
                f"into {len(header)}; write - for an empty cell, or separate the cells with commas"
            )


def _is_entry(row: list[str], header: list[str]) -> bool:
    """Not blank, a rule, a comment, or the header again."""
    return any(map(_content, row)) and row != header and not re.match(r"\s*#(?!N/A|\d+$)", row[0])


def _content(cell: str) -> str:
    text = " ".join(cell.translate(_INVISIBLE).split())
    return "" if _NOTHING.fullmatch(text) else text


def _addresses(cell: str) -> Iterator[str]:
    """Each address, less its prefix length, mask and zone."""
    text = re.sub(" ?/ ?", "/", unicodedata.normalize("NFKC", cell))
    for word in re.findall(r"""[^ ,;|\[\]'"]+""", text):
        if word.lower() in _NO_ADDRESS:
            continue
        try:
            address = str(ip_interface(re.sub(r"%.*?(?=/\d+$|$)", "", word, count=1)).ip)
        except ValueError:
            raise InputError(f"{quoted(word)} is not an IP address") from None
        if not address.startswith("255."):  # a mask
            yield canonical(address)[0]


def _is_on_many_devices(address: str) -> bool:
    """Such as fe80::1 and 127.0.0.1, which are not meant to be unique."""
    number = parsed(address)
    return bool(number and (number.is_link_local or number.is_loopback or number.is_unspecified))


class _Entries:
    def __init__(self, name: str, columns: InventoryColumns) -> None:
        self._name, self._columns = name, columns
        self._owners: dict[str, tuple[str, int]] = {}  # by address: the device, and its line
        self._ports: dict[str, set[str]] = defaultdict(set)
        self._values: dict[tuple[str, str], dict[str, int]] = defaultdict(dict)  # each with a line
        self._shared: dict[str, int] = {}
        self._without_device: list[int] = []

    def add(self, line: int, row: list[str]) -> None:
        columns = self._columns
        if not (device := next(filter(None, (row[at] for at in columns.devices)), None)):
            self._without_device.append(line)
            return
        # A host's name is the same with a final dot, or in full-width letters.
        device = check_name(unicodedata.normalize("NFKC", device).removesuffix("."), "device")
        port = "" if columns.port is None else row[columns.port]
        for at, is_of_port in columns.addresses.items():
            for address in _addresses(row[at]):
                self._claim(address, device, line)
                if port and is_of_port:
                    self._ports[address].add(check_name(port, "port"))
        for at, label in columns.labels.items():
            if row[at]:
                self._values[device, label].setdefault(row[at], line)

    def inventory(self) -> Inventory:
        ports = {
            address: Port(device, _only(self._ports[address]))
            for address, (device, _) in self._owners.items()
            if address not in self._shared
        }
        if not ports:
            raise InputError(f"{self._name}: no row has both an address and a device")
        labels: dict[str, dict[str, str]] = {}
        for (device, label), values in self._values.items():
            if value := _only(values):
                labels.setdefault(device, {})[label] = value
        for doubt in self._doubts():
            log.warning("%s: %s", printable(self._name), doubt)
        return Inventory(ports, labels)

    def _claim(self, address: str, device: str, line: int) -> None:
        owner, first_line = self._owners.setdefault(address, (device, line))
        if owner == device:
            return
        if not _is_on_many_devices(address):
            raise InputError(
                f"{address} is given to {quoted(device)}, "
                f"but line {first_line} gives it to {quoted(owner)}"
            )
        self._shared.setdefault(address, line)

    def _doubts(self) -> Iterator[str]:
        if lines := self._without_device:
            yield f"rows with no device are left out: {len(lines):,}, the first on line {lines[0]}"
        if self._shared:
            address, line = next(iter(self._shared.items()))
            yield (
                f"local addresses that several devices have are left out: {len(self._shared):,}, "
                f"such as {address} on line {line}"
            )
        mixed = {key: values for key, values in self._values.items() if len(values) > 1}
        if mixed:
            (device, label), values = next(iter(mixed.items()))
            (one, line), (other, other_line), *_ = values.items()
            names = ", ".join(dict.fromkeys(label for _, label in mixed))
            yield (
                f"a device whose rows disagree on a label does not get it ({names}): the {label} "
                f"of {quoted(device)} is {quoted(one)} on line {line} "
                f"and {quoted(other)} on line {other_line}"
            )
        if twins := differing_only_in_case(device for device, _ in self._owners.values()):
            yield "{} and {} differ only in case, and count as two devices".format(
                *map(quoted, twins)
            )


def _only(values: Collection[str]) -> str | None:
    return next(iter(values)) if len(values) == 1 else None
