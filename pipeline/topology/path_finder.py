"""Finds the path between two nodes, by the names of a topology's paths."""

from collections import Counter
from collections.abc import Iterator, Mapping
from functools import cached_property, lru_cache

from pipeline.network.given_map import GivenMap
from pipeline.records.names import suggestion
from pipeline.topology.model import Topology, alias_key

Row = Mapping[str, float]

_key_of = lru_cache(1 << 16)(alias_key)


class PathFinder:
    """A path named A:B leads from A to B. Unless B:A is given too, it also leads back.

    The way back keeps a name of its own, so that each end's prober is watched by itself.
    """

    def __init__(self, topology: Topology) -> None:
        self._paths = topology.paths
        self._aliases = {
            alias_key(alias): node
            for node, aliases in topology.aliases.items()
            for alias in (node, *aliases)
        }

    @property
    def is_empty(self) -> bool:
        return not self._paths

    @property
    def graph(self) -> GivenMap | None:
        """What traces are laid over, if the topology is a graph."""
        return None

    def path_between(self, source: str, target: str) -> str | None:
        path = f"{self._node(source)}:{self._node(target)}"
        return path if self.row(path) else None

    def row(self, path: str) -> Row | None:
        """The path's links with their weights, if there is such a path."""
        if path in self._paths:
            return self._paths[path]
        return next(filter(None, (self._between(*ends) for ends in splits(path))), None)

    def doubt(self, path: str) -> str | None:
        """A reason why probes might not take this path."""
        return None

    def hint(self, source: str, target: str) -> str:
        """For a pair that has no path, a clause with the nearest name that has."""
        for name in (source, target):
            if self._node(name) not in self._nodes:
                near = suggestion(name, [*self._nodes, *self._aliases])
                return near or "; name paths SOURCE:TARGET, and give other names under `aliases`"
        return suggestion(f"{self._node(source)}:{self._node(target)}", self._paths)

    def _node(self, name: str) -> str:
        key = _key_of(name)
        return self._aliases.get(key) or self._node_by_key.get(key) or name

    @cached_property
    def _node_by_key(self) -> dict[str, str]:
        """Nodes that differ only in case must be spelled exactly."""
        counts = Counter(map(alias_key, self._nodes))
        return {key: node for node in self._nodes if counts[key := alias_key(node)] == 1}

    def _between(self, start: str, end: str) -> Row | None:
        return self._paths.get(f"{end}:{start}")

    @cached_property
    def _nodes(self) -> dict[str, None]:
        return dict.fromkeys(node for path in self._paths for ends in splits(path) for node in ends)


def splits(path: str) -> Iterator[tuple[str, str]]:
    """Each way to read the name as A:B. A node's own name may hold colons, as IPv6 addresses do."""
    return ((path[:at], path[at + 1 :]) for at, mark in enumerate(path) if mark == ":")
