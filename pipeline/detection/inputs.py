"""What the detector is given."""

from typing import NamedTuple, Protocol

from pipeline.algebra.labels import Labels
from pipeline.algebra.system import System
from pipeline.arrays import Bools, Floats, Ints
from pipeline.records.names import Route


class NamedSystem(Protocol):
    """The routing matrix, with the names of its rows and columns."""

    @property
    def system(self) -> System: ...
    @property
    def routes(self) -> Labels[Route]: ...
    @property
    def links(self) -> Labels[str]: ...
    def label(self, row: int) -> str:
        """What alerts call the route."""


class Samples(NamedTuple):
    """A batch as kernels read it, with each route as its row and the clock beside each sample."""

    route: Ints
    value: Floats
    ts: Floats
    now: Floats
    probes: Ints
    is_delay: Bools
    late: Bools  # too old to say anything about the present
