"""The topology: named paths over links, and the starting guess."""

import json
import logging
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import accumulate
from numbers import Real
from pathlib import Path
from typing import Any, Self, cast

from pipeline.arrays import Json, Sparse
from pipeline.errors import InputError
from pipeline.records import limits
from pipeline.records.addresses import canonical
from pipeline.records.names import check_links, check_name, quoted, suggestion
from pipeline.records.text import read_text

log = logging.getLogger(__name__)

MAPS_READ = (
    "the maps that are read are containerlab YAML, Graphviz DOT, NetBox's cables as CSV, "
    "`lldpctl -f json`, Rocketfuel, GraphML, GML, node-link JSON, and lines of NODE NODE [WEIGHT]"
)
_FIELDS = ("paths", "prior", "moment_prior", "endpoints", "ports", "aliases")


class Topology:
    """Named paths, each a list of links or a map of link to weight.

    `prior` is each link's starting guess, and `moment_prior` that of a product of links; both
    default to 0. `endpoints` gives a link's two nodes, so that it can be drawn, and `ports` its
    port at each of them, or None.

    A path named `A:B` is the route between the nodes A and B. It serves B to A too, unless `B:A`
    is given. `aliases` gives a node's other names and addresses.
    """

    def __init__(
        self,
        paths: Mapping[str, Sequence[str] | Mapping[str, float]] | None = None,
        prior: Mapping[str, float] | None = None,
        *,
        moment_prior: Mapping[tuple[str, ...], float] | None = None,
        endpoints: Mapping[str, Sequence[str]] | None = None,
        ports: Mapping[str, Sequence[str | None]] | None = None,
        aliases: Mapping[str, Sequence[str]] | None = None,
    ) -> None:
        self.paths = {
            check_name(name, "path"): _row(name, row) for name, row in _items(paths, "paths")
        }
        self.prior = {
            check_name(link, "link"): _number(value, f"the prior of {quoted(link)}")
            for link, value in _items(prior, "prior")
        }
        self.moment_prior = {
            tuple(sorted(check_links(links))): _number(value, "a moment's prior")
            for links, value in _items(moment_prior, "moment_prior")
        }
        self.endpoints = {link: _pair(link, ends) for link, ends in _items(endpoints, "endpoints")}
        self.ports = {link: _ports(link, pair) for link, pair in _items(ports, "ports")}
        self.aliases = {
            check_name(node, "node"): _aliases(node, names)
            for node, names in _items(aliases, "aliases")
        }
        _check_aliases_differ(self.aliases)

    @cached_property
    def links(self) -> list[str]:
        """Every link on a path, in order of first use."""
        return list(dict.fromkeys(link for row in self.paths.values() for link in row))

    def matrix(self) -> Sparse:
        """The routing matrix as a scipy CSR array, in the order of `paths` and `links`."""
        import scipy.sparse

        column = {link: index for index, link in enumerate(self.links)}
        rows = self.paths.values()
        weights = [weight for row in rows for weight in row.values()]
        columns = [column[link] for row in rows for link in row]
        starts = [0, *accumulate(map(len, rows))]
        return scipy.sparse.csr_array((weights, columns, starts), shape=(len(rows), len(column)))

    @classmethod
    def load(cls, path: str | Path, encoding: str | None = None) -> Self:
        """Read a topology file."""
        document = load_json(Path(path), encoding)
        try:
            topology = cls.from_dict(document)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        links = set(topology.links)
        unused = [link for link in topology.prior if link not in links]
        if unused and links:
            hint = suggestion(unused[0], links)
            log.warning("%s: no path uses %s, which has a prior%s", path, quoted(unused[0]), hint)
        if twins := _alike(topology.links):
            log.warning("%s: %s and %s look alike, but are two links", path, *map(quoted, twins))
        return topology

    @classmethod
    def from_dict(cls, document: object) -> Self:
        if not isinstance(document, dict) or not document.keys() & _FIELDS:
            raise InputError('a topology is a JSON object such as {"paths": {"p1": ["a", "b"]}}')
        for field in document.keys() - set(_FIELDS):
            if hint := suggestion(field, _FIELDS):
                log.warning("the topology's field %s is ignored%s", quoted(field), hint)
        try:
            moments = {tuple(m["links"]): m["value"] for m in document.get("moment_prior") or []}
        except (TypeError, KeyError):
            raise InputError('moment_prior is a list of {"links": [...], "value": ...}') from None
        return cls(
            document.get("paths"),
            document.get("prior"),
            moment_prior=moments,
            endpoints=document.get("endpoints"),
            ports=document.get("ports"),
            aliases=document.get("aliases"),
        )

    def to_dict(self) -> Json:
        paths = {
            name: list(row) if set(row.values()) == {1} else row for name, row in self.paths.items()
        }
        optional = {
            "prior": self.prior,
            "moment_prior": [{"links": list(k), "value": v} for k, v in self.moment_prior.items()],
            "endpoints": {link: list(ends) for link, ends in self.endpoints.items()},
            "ports": {link: list(pair) for link, pair in self.ports.items()},
            "aliases": self.aliases,
        }
        return {"paths": paths} | {field: value for field, value in optional.items() if value}


def is_json(text: str) -> bool:
    """By its start. A template may begin with a brace too, and a table with a bracket."""
    return bool(re.match(r"\s*(\[\s*)?\{(?![{%#])", text))


def load_json(path: Path, encoding: str | None = None) -> Any:
    text = read_text(path, encoding)
    try:
        return parse_json(text)
    except InputError as error:
        hint = "" if text.lstrip()[:1] in '{["' else "; `sak topology` makes one from a graph"
        raise InputError(f"{path}: {error}{hint}") from None


def parse_json(text: str) -> Any:
    """Refuses a repeated key rather than dropping one of its values."""
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        where = f"line {error.lineno}, column {error.colno}"
        raise InputError(f"{where}: invalid JSON: {error.msg}") from None
    except RecursionError:
        raise InputError("the JSON is nested too deeply") from None
    except ValueError as error:
        raise InputError(str(error)) from None


def _alike(names: Sequence[str]) -> tuple[str, str] | None:
    """Two names that differ only in their spaces."""
    by_words: dict[str, str] = {}
    for name in names:
        if (other := by_words.setdefault(" ".join(name.split()), name)) != name:
            return other, name
    return None


def _without_repeats(pairs: list[tuple[str, Any]]) -> Json:
    document = dict(pairs)
    if len(document) < len(pairs):
        ((key, _),) = Counter(key for key, _ in pairs).most_common(1)
        raise ValueError(f"the key {quoted(key)} appears twice")
    return document


def _items(mapping: object, field: str) -> list[tuple[Any, Any]]:
    if mapping is None:
        return []
    if not isinstance(mapping, Mapping):
        raise InputError(f"{field} must be an object, not {quoted(mapping)}")
    return list(mapping.items())


def _number(value: object, what: str, most: float = 1e150) -> float:
    if (
        isinstance(value, bool)
        or not isinstance(value, Real)
        or not -most <= cast(float, value) <= most
    ):
        raise InputError(f"{what} must be a number within ±{most:g}, not {quoted(value)}")
    return float(value)


def _pair(link: str, ends: object) -> tuple[str, str]:
    if not isinstance(ends, list | tuple) or len(ends) != 2:
        raise InputError(f"the endpoints of {quoted(link)} must be a list of two nodes")
    return check_name(ends[0], "node"), check_name(ends[1], "node")


def _ports(link: str, pair: object) -> tuple[str | None, str | None]:
    if not isinstance(pair, list | tuple) or len(pair) != 2:
        raise InputError(f"the ports of {quoted(link)} must be a list of two, each a name or null")
    first, second = (None if port is None else check_name(port, "port") for port in pair)
    return first, second


def _aliases(node: str, names: object) -> list[str]:
    if not isinstance(names, list | tuple | str):
        raise InputError(f"the aliases of {quoted(node)} must be a list of names and addresses")
    return [check_name(name, "node") for name in ([names] if isinstance(names, str) else names)]


def _check_aliases_differ(aliases: Mapping[str, list[str]]) -> None:
    owners: dict[str, str] = {}
    for node, names in aliases.items():
        for name in (node, *names):
            if (owner := owners.setdefault(alias_key(name), node)) != node:
                raise InputError(f"{quoted(name)} names both {quoted(owner)} and {quoted(node)}")


def alias_key(name: str) -> str:
    """An address is the same however it is written, and a host name in any case."""
    return canonical(name.strip())[0].casefold().removesuffix(".")


def _row(name: str, row: object) -> dict[str, float]:
    try:
        if not isinstance(row, Mapping):
            return route_weights(check_links(row))
        weights = {
            link: _number(row[link], f"the weight of {quoted(link)}", limits.WEIGHT)
            for link in check_links(list(row))
        }
        if any(0 < abs(weight) < 1 / limits.WEIGHT for weight in weights.values()):
            raise InputError(f"a weight is neither 0 nor at least {1 / limits.WEIGHT:g}")
        if not any(weights.values()):
            raise InputError("every weight is zero")
    except InputError as error:
        raise InputError(f"path {quoted(name)}: {error}") from None
    return {link: weight for link, weight in weights.items() if weight}


def route_weights(links: Sequence[str]) -> dict[str, float]:
    """A link listed twice counts twice."""
    weights = dict.fromkeys(links, 1.0)
    if len(weights) < len(links):
        return {link: float(count) for link, count in Counter(links).items()}
    return weights
