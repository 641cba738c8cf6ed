"""Joins what devices know of their LLDP neighbours into one map."""

import logging
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pipeline.errors import InputError
from pipeline.records.names import quoted
from pipeline.records.text import read_text
from pipeline.topology.maps.cables import Cable, End, cable_graph, shared_names, warn_left_out
from pipeline.topology.maps.neighbours import Tables, device_in_file_name, neighbour_tables
from pipeline.topology.model import is_json, load_json

log = logging.getLogger(__name__)

Views = dict[str, list[Cable]]  # the cables between two devices, as each reports them


def parse_lldp(tables: Tables, path: Path) -> Any:
    if "" in tables:
        device = device_in_file_name(path)
        log.warning("%s: going by its name, these are the neighbours of %s", path, quoted(device))
        tables = {device: tables[""]}
    return _joined(tables, path)


def read_lldp_folder(folder: Path, encoding: str | None) -> Any:
    try:
        files = sorted(f for f in folder.iterdir() if f.is_file() and not f.name.startswith("."))
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}") from None
    tables: Tables = {}
    others = []
    for file in files:
        document = load_json(file, encoding) if is_json(read_text(file, encoding)) else None
        found = neighbour_tables(document)
        for device, table in found.items():
            tables.setdefault(device or device_in_file_name(file), []).extend(table)
        if not found:
            others.append(file.name)
    if not tables:
        raise InputError("a folder must hold each device's `lldpctl -f json`, and this has none")
    warn_left_out(folder, "files that are not LLDP neighbours in JSON", others)
    return _joined(tables, folder)


def _joined(tables: Tables, path: Path) -> Any:
    by_pair: dict[frozenset[str], Views] = defaultdict(lambda: defaultdict(list))
    heard, crowded = _heard(tables), []
    for near, far_ends in heard.items():
        if len({far.device for far in far_ends}) > 1:
            # Something between them passes LLDP on, as a management bridge does.
            crowded.append(f"{near.device}:{near.port}")
        else:
            far = far_ends[0]
            by_pair[frozenset((near.device, far.device))][near.device].append((near, far))
    warn_left_out(path, "ports with several neighbours, which are not one cable", crowded)
    _warn_of_unheard({far.device for ends in heard.values() for far in ends}, tables, path)
    return cable_graph(cable for views in by_pair.values() for cable in _cables(*views.values()))


def _warn_of_unheard(heard: set[str], tables: Tables, path: Path) -> None:
    """A file that is not named as its device announces itself makes two devices of one."""
    unheard = [device for device in tables if device not in heard]
    if len(tables) > 1 and unheard and heard - tables.keys():
        log.warning(
            "%s: no device hears %s; if it announces another name, such as %s, it is there twice",
            path,
            quoted(unheard[0]),
            quoted(min(heard - tables.keys())),
        )


def _heard(tables: Tables) -> dict[End, list[End]]:
    """The ports that each port hears."""
    everyone = [neighbour for table in tables.values() for neighbour in table]
    own_names = _own_names(list(tables), {neighbour.name for neighbour in everyone})
    shared = shared_names((neighbour.name, neighbour.mac) for neighbour in everyone)
    heard = defaultdict(list)
    for device, table in tables.items():
        for local_port, name, port, mac in table:
            other = own_names[name]
            if name in shared and mac and other not in tables:
                other = f"{name}#{mac}"
            if other and other != device:
                heard[End(device, local_port)].append(End(other, port))
    return heard


def _own_names(devices: list[str], announced: set[str]) -> dict[str, str]:
    """The device that each announced name means, in any case and with or without its domain."""
    spellings = {device.casefold(): device for device in devices}
    heard = {name.casefold(): name for name in sorted(announced)}
    hosts = defaultdict(set)
    for name in spellings | heard:
        host, dot, _ = name.partition(".")
        if dot and not host.isdigit():
            hosts[host].add(name)
    for host, (full, *rivals) in hosts.items():
        if not rivals and (device := spellings.get(full) or spellings.get(host) or heard.get(host)):
            spellings = {host: device, full: device} | spellings
    spellings = heard | spellings
    meant = {name: spellings[name.casefold()] for name in announced}
    return meant | {device: device for device in devices}


def _cables(one_view: list[Cable], other_view: list[Cable] | None = None) -> Iterator[Cable]:
    """The cables between two devices, each once. A device knows its own ports' names best."""
    ours, theirs = [], list(other_view or [])
    for near, far in one_view:
        if twin := next((cable for cable in theirs if cable[0] == far or cable[1] == near), None):
            theirs.remove(twin)
            yield near, twin[0]
        else:
            ours.append((near, far))
    if len(ours) == len(theirs) == 1:
        yield ours[0][0], theirs[0][0]
    else:
        yield from max(ours, theirs, key=len)
