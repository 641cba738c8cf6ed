"""containerlab's topology file."""

import logging
import re
from pathlib import Path
from typing import Any

from pipeline.errors import InputError
from pipeline.records.names import quoted, suggestion
from pipeline.topology.maps.cables import End, cable_graph, warn_left_out

log = logging.getLogger(__name__)

# These stand for the world outside the lab. As nodes they would be short cuts between routers.
_OUTSIDE = ("host", "mgmt-net", "macvlan", "vxlan", "vxlan-stitch", "dummy")
_TEMPLATE = "this is a template; give the containerlab file that it renders to"


def is_containerlab(text: str) -> bool:
    return bool(re.search(r"""(?m)^ *["']?topology["']? *:\s*(#|\{|&|$)""", text))


def parse_containerlab(text: str, path: Path) -> Any:
    topology = _load_yaml(text).get("topology")
    if not isinstance(topology, dict) or not isinstance(topology.get("links"), list):
        raise InputError("a containerlab file lists its cables under topology.links; this has none")
    nodes = set(topology.get("nodes") or ())
    cables, outside = [], []
    for number, link in enumerate(topology["links"], 1):
        try:
            ends = _ends(link)
        except InputError as error:
            raise InputError(f"link {number}: {error}") from None
        inside = [end for end in ends if end.device in nodes or end.device not in _OUTSIDE]
        if len(inside) == 2:
            cables.append((inside[0], inside[1]))
        else:
            outside += [f"{device}:{port}" for device, port in inside]
    warn_left_out(path, "links that lead out of the lab", outside)
    graph = cable_graph(cables)
    if nodes and (stray := next((node for node in graph if node not in nodes), None)):
        hint = suggestion(stray, nodes)
        log.warning("%s: %s has a link but is not among the nodes%s", path, quoted(stray), hint)
    return graph


def _load_yaml(text: str) -> Any:
    import yaml

    # The base loader makes only text, so a node named `no` or `010` keeps its name.
    class Loader(yaml.BaseLoader):
        def construct_mapping(self, node: Any, deep: bool = False) -> Any:
            keys = [key for key, _ in node.value if key.value in ("links", "endpoints")]
            if len(keys) > len({key.value for key in keys}):  # the last would hide the others
                line = keys[-1].start_mark.line + 1
                raise InputError(f"line {line}: {quoted(keys[-1].value)} is given twice")
            return super().construct_mapping(node, deep)

    try:
        return next(yaml.load_all(text, Loader))  # containerlab too reads only the first
    except yaml.YAMLError as error:
        if re.search(r"\{[{%]", text):
            raise InputError(_TEMPLATE) from None
        if isinstance(error, yaml.MarkedYAMLError) and error.problem_mark:
            line = error.problem_mark.line + 1
            raise InputError(f"line {line}: invalid YAML: {error.problem}") from None
        raise InputError(f"invalid YAML: {str(error).splitlines()[0]}") from None


def _ends(link: object) -> list[End]:
    match link:
        case {"endpoints": [first, second]}:
            return [_end(first), _end(second)]
        case {"endpoint": only}:
            return [_end(only)]
    raise InputError('it needs two endpoints, as in endpoints: ["r1:eth1", "r2:eth1"]')


def _end(endpoint: object) -> End:
    match endpoint:
        case {"node": str(node), "interface": str(port)}:
            pass
        case str() if ":" in endpoint:
            node, port = endpoint.split(":", 1)
        case _:
            raise InputError(f"an endpoint needs a node and an interface, not {quoted(endpoint)}")
    if "{{" in node + port:
        raise InputError(_TEMPLATE)
    return End(node.strip(), port.strip())
