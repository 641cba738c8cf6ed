"""Which of an inventory's columns hold addresses, the device, the port and labels."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from pipeline.errors import InputError
from pipeline.records.names import quoted
from producers.readers.tables.headings import is_host

# Headings are compared in lower case, with only their letters and digits.
_ADDRESS = re.compile(
    r"(?P<of_device>primary|mgmt|management|oob|loopback|device|host)?(?:interface|port)?"
    r"(?:ip(?:v?[46])?(?:addr|address|addresses|s)?|addr|address|addresses|cidr)(?:cidr|prefix)?"
)
# In order of preference. NetBox says Parent, and in older versions Device/VM.
_DEVICE = (
    *("device", "devicename", "devicevm", "hostname", "host", "node", "nodename", "router"),
    *("switch", "sysname", "systemname", "parent", "virtualmachine", "server", "name"),
)
_PORT = ("port", "portname", "interface", "interfacename", "ifname", "iface", "intf", "int", "nic")
# What NetBox's export says of an address, and not of its device.
_NETBOX_ADDRESS_FACTS = {
    *("id", "vrf", "status", "role", "assigned", "dnsname", "description", "comments", "tags"),
    *("natinside", "natoutside", "created", "lastupdated"),
}


def roles_named(header: Sequence[str]) -> int:
    """How many of address, device and port; 0 unless it has the first two."""
    keys = {_key(heading[:100]) for heading in header}
    if keys.isdisjoint(_DEVICE) or not any(map(_ADDRESS.fullmatch, keys)):
        return 0
    return 2 if keys.isdisjoint(_PORT) else 3


@dataclass(frozen=True)
class InventoryColumns:
    addresses: dict[int, bool]  # with whether the row's port has them
    devices: list[int]  # the first that is filled in counts
    port: int | None
    labels: dict[int, str]

    @classmethod
    def of(cls, name: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> Self:
        keys = list(map(_key, header))
        device, port = (next((key for key in role if key in keys), "") for role in (_DEVICE, _PORT))
        for key in (device, port):
            if key and keys.count(key) > 1:
                raise InputError(f"{name}: two columns are called {quoted(key)}; rename one")
        devices = [keys.index(key) for key in (device, "virtualmachine") if key in keys]
        port_at = keys.index(port) if port else None
        addresses = _address_columns(keys, rows)
        ignored = _NETBOX_ADDRESS_FACTS if device in ("parent", "devicevm") else set()
        labels = {
            at: _label(header[at])
            for at, key in enumerate(keys)
            if key and key not in ignored and at not in (*addresses, *devices, port_at)
        }
        return cls(addresses, devices, port_at, labels)


def _address_columns(keys: list[str], rows: Sequence[Sequence[str]]) -> dict[int, bool]:
    found = {at: match for at, key in enumerate(keys) if (match := _ADDRESS.fullmatch(key))}
    if len(found) > 1:  # beside an IP column, "address" may be the street's
        found = {at: found[at] for at in found if _holds_addresses(at, rows)} or found
    of_ports = [at for at in found if not found[at]["of_device"]] or list(found)
    return {at: at in of_ports for at in found}


def _holds_addresses(at: int, rows: Sequence[Sequence[str]]) -> bool:
    cells = (row[at] for row in rows if at < len(row))
    return any(is_host(word) for cell in cells for word in re.findall(r"[\da-fA-F.:]+", cell))


def _label(heading: str) -> str:
    return "_".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFC", heading).lower()))


def _key(heading: str) -> str:
    return _label(heading).replace("_", "")
