"""Whether the alerts that followed a fault are the right ones."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from pipeline.arrays import Json

NAMING_SECONDS = 15


@dataclass(frozen=True)
class Fault:
    kind: str
    is_named_by: Callable[[Json], bool]
    began: float
    ended: float


def addresses_in(links: list[str]) -> set[str]:
    """The address that each link's name holds, or else the whole name."""
    return {found[0] if (found := re.search(r"\d+(\.\d+){3}", link)) else link for link in links}


def names_addresses(needed: set[str], allowed: set[str]) -> Callable[[Json], bool]:
    return lambda alert: needed <= addresses_in(alert["links"]) <= allowed


def names_direction(start: str, end: str) -> Callable[[Json], bool]:
    return lambda alert: (alert.get("from"), alert.get("to")) == (start, end)


def names_device(device: str) -> Callable[[Json], bool]:
    """Or some of its cables, while the others have not shown yet."""

    def is_right(alert: Json) -> bool:
        if alert["state"] == "resolved" or "device" in alert:
            return alert.get("device") == device
        return all(device in (place["from"], place["to"]) for place in alert.get("places", ()))

    return is_right


def problems(fault: Fault, alerts: list[Json]) -> list[str]:
    """What is wrong with these alerts, which are all that arrived for the fault."""
    firing = [alert for alert in alerts if alert["state"] == "firing"]
    if not firing:
        return ["missed: no alert"]
    found = []
    if (delay := firing[0]["arrived"] - fault.began) > NAMING_SECONDS:
        found.append(f"slow: {delay:.1f} s, where {NAMING_SECONDS} are allowed")
    latest = {alert["id"]: alert for alert in alerts}
    if len(latest) > 1:
        found.append(f"split: {len(latest)} incidents")
    for alert in alerts:
        if alert["kind"] != fault.kind or not fault.is_named_by(alert):
            found.append(f"misplaced: {alert['kind']} on {', '.join(alert['links']) or 'no link'}")
    for alert in latest.values():
        if alert.get("reason") != "recovered":
            found.append("never recovered")
        elif alert["arrived"] < fault.ended:
            found.append("cleared while the fault lasted")
    return list(dict.fromkeys(found))
