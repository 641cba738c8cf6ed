"""Tells which target an unfinished trace was meant for."""

from producers.readers.results import Trace, addresses

_MOST_TARGETS = 100_000


class Targets:
    """A log may call its target by a name and the last hop by an address, or the other way."""

    def __init__(self) -> None:
        self._last_hops: dict[tuple[str | None, str], str] = {}

    def resolved(self, trace: Trace) -> Trace:
        """The trace, with its target called as it was when it last answered."""
        if not trace.target:
            return trace
        key = trace.source, trace.target
        if not (trace.hops and (last := addresses(trace.hops[-1]))):
            return trace._replace(target=self._last_hops.get(key, trace.target))
        if key in self._last_hops or len(self._last_hops) < _MOST_TARGETS:
            self._last_hops[key] = last[0]
        return trace._replace(target=None)
