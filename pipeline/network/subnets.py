"""Which hosts share a subnet, and by which gateways they leave it."""

from collections import defaultdict
from typing import NamedTuple

from pipeline.network.addressing import in_subnet_of
from pipeline.network.names import is_address
from pipeline.network.traces import Survey
from pipeline.network.union import Union


class Subnet(NamedTuple):
    hosts: list[str]
    gateways: set[str]
    is_shared: bool  # it has more than the two ends of one cable


def gateways_of(survey: Survey, host: str) -> set[str]:
    return survey.after[host] & survey.routers


def subnets_in(survey: Survey) -> list[Subnet]:
    """Every host that has an address is in one, perhaps alone."""
    hosts = [hop for hop in survey.hops if survey.is_host(hop) and is_address(hop)]
    together: Union[str] = Union()
    first_behind: dict[str, str] = {}
    for host in hosts:
        for other in survey.after[host] - survey.routers:
            if in_subnet_of(host, other, survey.prefixes[host]):
                together.join(host, other)
        if len(gateways := gateways_of(survey, host)) == 1:
            together.join(host, first_behind.setdefault(min(gateways), host))
    members: defaultdict[str, list[str]] = defaultdict(list)
    for host in hosts:
        members[together.find(host)].append(host)
    leaving_unseen = {step.near for step in survey.steps if step.silent}
    subnets = []
    for own in members.values():
        gateways = set().union(*(gateways_of(survey, host) for host in own))
        has_gateway = bool(gateways) or not leaving_unseen.isdisjoint(own)
        subnets.append(Subnet(own, gateways, len(own) + has_gateway > 2))
    return subnets
