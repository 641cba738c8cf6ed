"""How a prober names the target when it times a router on the way to its peers."""

import re

from pipeline.records.addresses import parsed

_TARGET = re.compile(r"router (\S+)( \(\d+\))?")


def router_target(address: str, way: int = 1) -> str:
    """A router that is reached by several ways is a target of its own for each."""
    return f"router {address}" + (f" ({way})" if way > 1 else "")


def is_router_target(target: str) -> bool:
    match = _TARGET.fullmatch(target)
    return bool(match and parsed(match[1]))
