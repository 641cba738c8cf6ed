"""How links and hops are named. This is the one place that reads a name's parts."""

from pipeline.records.addresses import node_name, parsed
from pipeline.records.names import Route

WAY_BACK = "back from "  # begins the name of a direction that no prober has seen

Ends = tuple[str, str]


def one_way(start: str, end: str) -> str:
    return f"{start}>{end}"


def ends_in(link: str) -> Ends | None:
    """The two ends of a link named FROM>TO."""
    return _around(link, ">")


def cable_ends_in(link: str) -> Ends | None:
    """The two ends of a link named A--B."""
    return _around(link, "--")


def segment_ends(route: Route) -> Ends | None:
    """The two ends of a route that is one link, named FROM>TO."""
    return ends_in(route[0]) if isinstance(route, tuple) and len(route) == 1 else None


def is_direct_link(link: str) -> bool:
    """Whether it has the form of the one link that stands for a named prober's whole way."""
    if not (ends := ends_in(link)) or is_address(ends[0]):
        return False
    return ends[1] == node_name(unmarked(ends[1]), ends[0])


def path_ends(path: str) -> Ends | None:
    """The source and target of a path named A:B."""
    return _around(path, ":")


def marked(address: str, source: str) -> str:
    """A private address, as that of one source's own network."""
    return f"{address}@{source}"


def unmarked(hop: str) -> str:
    return hop.partition("@")[0]


def mark_of(hop: str) -> str:
    return hop.partition("@")[2]


def is_address(hop: str) -> bool:
    return parsed(unmarked(hop)) is not None


def _around(link: str, sign: str) -> Ends | None:
    start, _, end = link.partition(sign)
    return (start, end) if start and end and sign not in end else None
