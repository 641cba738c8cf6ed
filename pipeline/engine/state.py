"""An engine's whole state, and its stored form.

    "SAKSTATE" | version (u32) | SHA-256 | zstd(header length (u64) | header | arrays)

The header is JSON: everything that is not an array, and each array's name, type and shape.
Numbers are little-endian. The checksum is of what follows it, and from format 3 of the version too.
"""

import hashlib
import struct
from dataclasses import dataclass, field, fields
from itertools import chain

import cramjam
import numpy as np
import orjson

from pipeline.algebra.tables import Arrays
from pipeline.arrays import Bools, Json
from pipeline.errors import SakError
from pipeline.network.layout import Layout
from pipeline.network.stored import FrozenRoutes
from pipeline.records.names import Route

VERSION = 3  # format 2 keeps no traces; 1 has no announced routes, and its own form of incidents
_MAGIC = b"SAKSTATE"
_PREFIX = struct.Struct("<8sI32s")
_LENGTH = struct.Struct("<Q")


class DamagedStateError(SakError):
    """The saved state cannot be trusted."""


@dataclass(frozen=True)
class State:
    """A copy that later samples do not touch, so another thread may read it."""

    settings: Json
    counts: dict[str, int]
    routes: list[Route]
    links: list[str]
    products: list[tuple[str, ...]]
    prior: dict[str, float]
    incidents: list[Json]
    arrays: Arrays
    announced: FrozenRoutes | Json = field(default_factory=dict)  # JSON once it has been stored
    ended: Json = field(default_factory=dict)  # incidents that may yet come back
    faults: Json = field(default_factory=dict)  # where each open one is
    absences: Json = field(default_factory=dict)
    rewiring: Json = field(default_factory=dict)
    format: int = VERSION
    version: int = field(default=-1, compare=False)  # of the routes, within this process
    layout: Layout = field(default_factory=Layout, compare=False)  # made from `announced`
    # What the detector offers to a snapshot.
    alerts: list[Json] = field(default_factory=list, compare=False)
    troubled: Bools | bool = field(default=False, compare=False)  # for each route

    def announced_json(self) -> Json:
        if isinstance(self.announced, FrozenRoutes):
            return dict(orjson.loads(orjson.dumps(self.announced.saved())))
        return self.announced


_NOT_IN_HEADER = ("arrays", "format", "version", "layout", "alerts", "troubled")
_HEADER_FIELDS = [f.name for f in fields(State) if f.name not in _NOT_IN_HEADER]


def encode(state: State) -> bytes:
    arrays = {
        name: np.ascontiguousarray(array, array.dtype.newbyteorder("<"))
        for name, array in state.arrays.items()
    }
    header = {name: getattr(state, name) for name in _HEADER_FIELDS}
    header["arrays"] = [[name, array.dtype.str, array.shape] for name, array in arrays.items()]
    encoded = orjson.dumps(header, default=FrozenRoutes.saved)
    plain = chain([_LENGTH.pack(len(encoded)) + encoded], (a.tobytes() for a in arrays.values()))
    # A frame for each piece keeps the peak memory low; zstd reads them as one stream.
    body = b"".join(bytes(cramjam.zstd.compress(piece, level=1)) for piece in plain if piece)
    return _PREFIX.pack(_MAGIC, VERSION, _digest(VERSION, body)) + body


def _digest(version: int, body: bytes | memoryview) -> bytes:
    digest = hashlib.sha256(bytes([version]) if version > 2 else b"")
    digest.update(body)
    return digest.digest()


def decode(stored: bytes) -> State:
    if len(stored) < _PREFIX.size or not stored.startswith(_MAGIC):
        raise DamagedStateError("it is not a saved state")
    _, version, digest = _PREFIX.unpack_from(stored)
    if not 1 <= version <= VERSION:
        raise DamagedStateError(f"it has format {version}, and this release reads up to {VERSION}")
    body = memoryview(stored)[_PREFIX.size :]
    if _digest(version, body) != digest:
        raise DamagedStateError("its checksum does not match")
    plain = memoryview(cramjam.zstd.decompress(body))
    offset = _LENGTH.size + _LENGTH.unpack_from(plain)[0]
    header = orjson.loads(plain[_LENGTH.size : offset])
    arrays = {}
    for name, dtype, shape in header["arrays"]:
        arrays[name] = np.frombuffer(plain, dtype, int(np.prod(shape)), offset).reshape(shape)
        offset += arrays[name].nbytes
    header["arrays"] = arrays
    header["routes"] = [r if isinstance(r, str) else tuple(r) for r in header["routes"]]
    header["products"] = [tuple(product) for product in header["products"]]
    return State(**header, format=version)
