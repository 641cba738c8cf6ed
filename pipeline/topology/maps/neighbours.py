"""One file of LLDP neighbours, as lldpd or NAPALM writes it in JSON."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from pipeline.errors import InputError

UNNAMED = (
    "it holds the LLDP neighbours of several devices without saying whose they are; "
    "give a folder with a file for each device, named after it"
)
_MAC = re.compile(r"([0-9a-f]{2}[:-]){5}[0-9a-f]{2}|([0-9a-f]{4}\.){2}[0-9a-f]{4}", re.IGNORECASE)
_FILLER = r"(lldp(d|ctl|cli)?|topo(logy)?|show|get|neighbou?rs?|details?|napalm|json0?|txt|out)"
_NAPALM_WRAPPER = re.compile(r"(get_|napalm_)?lldp_neighbors(_detail)?")


class Neighbour(NamedTuple):
    local_port: str
    name: str
    port: str  # empty if unknown
    mac: str  # the chassis's, or empty


# The neighbours of each device, under "" where the file does not say whose they are.
Tables = dict[str, list[Neighbour]]


def neighbour_tables(document: object) -> Tables:
    """Nothing, if the document has another shape."""
    if isinstance(document, list):
        parts = [neighbour_tables(part) for part in document]
        if len(parts) > 1 and any("" in part for part in parts):
            raise InputError(UNNAMED)
        return {device: table for part in parts for device, table in part.items()}
    if not isinstance(document, dict):
        return {}
    if (table := _table(document)) is not None:
        return {_own_name(document): table}
    tables = {device: _table(part) for device, part in document.items()}
    return {device: table for device, table in tables.items() if table is not None}


def device_in_file_name(path: Path) -> str:
    """The name less the words that say what the file is.

    >>> device_in_file_name(Path("lldp-leaf-1.example.net.json"))
    'leaf-1.example.net'
    >>> device_in_file_name(Path("lldp.json"))
    'lldp'
    """
    pattern = rf"^({_FILLER}([-_. ]+|$))+|([-_. ]+{_FILLER})+$"
    return re.sub(pattern, "", path.name, flags=re.IGNORECASE) or path.stem


def _table(document: object) -> list[Neighbour] | None:
    if not isinstance(document, dict) or not document:
        return None
    if "lldp" in document:
        return list(_lldpd(document["lldp"]))
    ports = next((document[key] for key in document if _NAPALM_WRAPPER.fullmatch(key)), document)
    if not isinstance(ports, dict) or not all(isinstance(seen, list) for seen in ports.values()):
        return None
    entries = [(port, entry) for port, seen in ports.items() for entry in seen]
    if not all(isinstance(e, dict) and e.keys() & {"hostname", "remote_port"} for _, e in entries):
        return None
    return [_napalm(port, entry) for port, entry in entries] or None


def _own_name(document: dict[str, Any]) -> str:
    for local in _objects(document.get("local-chassis")):
        for name, _ in _named(local.get("chassis")):
            return name
    return _value(document.get("hostname"))


def _napalm(local_port: str, entry: dict[str, Any]) -> Neighbour:
    return _neighbour(
        local_port,
        name=_value(entry.get("hostname") or entry.get("remote_system_name")),
        chassis_id=_value(entry.get("remote_chassis_id")),
        port_id=_value(entry.get("port") or entry.get("remote_port")),
        description=_value(entry.get("remote_port_description")),
    )


def _lldpd(lldp: object) -> Iterator[Neighbour]:
    for part in _objects(lldp):
        for local_port, entry in _named(part.get("interface")):
            port = next(iter(_objects(entry.get("port"))), {})
            for name, chassis in _named(entry.get("chassis")):
                ids = _value(chassis.get("id")), _value(port.get("id"))
                yield _neighbour(local_port, name, *ids, _value(port.get("descr")))


def _neighbour(
    local_port: str, name: str, chassis_id: str, port_id: str, description: str
) -> Neighbour:
    # Linux identifies a port by its MAC address and Junos by an index. Both describe it by name.
    is_code = not port_id or port_id.isdigit() or _MAC.fullmatch(port_id)
    port = description if is_code and len(description.split()) == 1 else port_id
    mac = chassis_id.lower() if _MAC.fullmatch(chassis_id) else ""
    return Neighbour(local_port, name or chassis_id, port, mac)


def _objects(value: object) -> list[dict[str, Any]]:
    """lldpd's `json` drops the list around a single item, and its `json0` keeps it."""
    items = value if isinstance(value, list) else [value]
    return [item for item in items if isinstance(item, dict)]


def _named(value: object) -> Iterator[tuple[str, dict[str, Any]]]:
    """`json` keys an object by its name, if it has one; `json0` puts the name inside."""
    for item in _objects(value):
        if item.keys() & {"name", "id", "chassis"}:
            yield _value(item.get("name")), item
        else:
            yield from ((name, part) for name, parts in item.items() for part in _objects(parts))


def _value(field: object) -> str:
    for item in _objects(field):
        return _value(item.get("value"))
    return str(field).strip() if isinstance(field, str | int) else ""
