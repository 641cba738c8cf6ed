"""What the detector is told of the network."""

from typing import Protocol

from pipeline.algebra.labels import Labels
from pipeline.algebra.system import System
from pipeline.network.chart import Chart
from pipeline.network.lanes import Lane
from pipeline.network.names import Ends
from pipeline.records.names import Route


class NamedSystem(Protocol):
    """The routing matrix, with the names and places of its rows and columns."""

    @property
    def system(self) -> System: ...
    @property
    def routes(self) -> Labels[Route]: ...
    @property
    def links(self) -> Labels[str]: ...
    @property
    def chart(self) -> Chart: ...
    @property
    def revision(self) -> object:
        """It differs whenever any of this does."""

    def label(self, row: int) -> str:
        """What alerts call the route."""

    def ends(self, row: int) -> Ends | None:
        """Its prober and its target, where they are known."""

    def all_ends(self, row: int) -> set[Ends]:
        """Those of each pair that takes it."""

    def halves(self, row: int) -> dict[Lane, int]:
        """The halves of its round trip that cross each lane. Empty unless it was traced."""
