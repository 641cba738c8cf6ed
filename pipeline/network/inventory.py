"""The operator's own list of which device and port has each address."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple


class Port(NamedTuple):
    device: str
    name: str | None


@dataclass(frozen=True)
class Inventory:
    ports: Mapping[str, Port] = field(default_factory=dict)  # by address, in its usual spelling
    labels: Mapping[str, Mapping[str, str]] = field(default_factory=dict)  # by device
