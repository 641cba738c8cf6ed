"""An alert in one line."""

import re

from pipeline.arrays import Json
from pipeline.records.names import printable
from pipeline.records.times import utc_text
from pipeline.views.places import alert_places

MERGED = "merged into another incident, not recovered"
_NAMES_SHOWN = 8
_EASED = 0.8  # of its peak; nearer than that, the gap is mostly noise
_DEAD = 0.95  # of probes lost
_TWO_SIDES = re.compile(r"((.+?) .+) and (\2 .+)")


def alert_line(alert: Json) -> str:
    detail = alert_size(alert)
    if alert["state"] != "firing":
        reason = alert.get("reason")
        detail = f"({MERGED if reason == 'merged' else reason})"
    elif has_eased(alert):
        detail += f" (peak {alert_size(alert, 'peak')})"
    if alert.get("rerouted"):
        detail += " after a reroute"
    if way := hurt_way(alert):
        detail += f", {way}"
    if traffic := hurt_traffic(alert):
        detail += f", only for {traffic}"
    return printable(
        f"{alert['state'].upper()} {alert['kind']} on {alert_place(alert)} {detail}{_when(alert)}"
    )


def hurt_way(alert: Json) -> str:
    """Such as `slow from r1 to r2`, while one direction is at fault. Its link may serve both."""
    if alert["state"] != "firing" or alert["kind"] == "silence":
        return ""
    if not (alert.get("from") and alert.get("to")):
        return ""
    lossy = "dead" if alert["change"] >= _DEAD else "lossy"
    return f"{'slow' if alert['kind'] == 'delay' else lossy} from {alert['from']} to {alert['to']}"


def hurt_traffic(alert: Json) -> str:
    """The packets that suffer, if plain ones do not."""
    size, dscp = alert.get("ip_size"), alert.get("ip_dscp")
    marks = [f"of {size} bytes or more"] * bool(size) + [f"with DSCP {dscp}"] * (dscp is not None)
    return " ".join(["packets", *marks]) if marks else ""


def _when(alert: Json) -> str:
    """Every view dates an incident by its trouble, not by when that was noticed."""
    if alert["ts"] is None:
        return ""
    if alert["state"] != "firing":
        return f" at {utc_text(alert.get('ended') or alert['ts'])}"
    return f" since {utc_text(alert.get('began') or alert.get('started') or alert['ts'])}"


def alert_place(alert: Json) -> str:
    if alert["kind"] != "silence" and (whole := whole_at_fault(alert)):
        links = f" ({some_of(alert['links'], _NAMES_SHOWN)})" if alert["links"] else ""
        return whole + links
    on_paths = alert["kind"] == "silence" or not alert["links"]
    names = alert.get("paths", []) if on_paths else list(map(str, alert_places(alert)))
    where = some_of(names, _NAMES_SHOWN)
    if names and alert["kind"] != "silence" and on_paths:
        where = f"{'path' if len(names) == 1 else 'paths'} {where}"
    return where or "the whole input"


def whole_at_fault(alert: Json) -> str:
    """The device or the scope that the alert names, if any."""
    if alert.get("device"):
        return f"device {alert['device']}"
    return ("paths between " if len(scope_sides(alert)) > 1 else "") + (alert.get("scope") or "")


def scope_sides(alert: Json) -> list[str]:
    """One label with its value, such as `site ams`, or the two between which the trouble is."""
    if not (scope := alert.get("scope")):
        return []
    return [two[1], two[3]] if (two := _TWO_SIDES.fullmatch(scope)) else [scope]


def has_eased(alert: Json) -> bool:
    return bool(alert.get("peak") and alert["change"] < _EASED * alert["peak"])


def some_of(names: list[str], most: int) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def alert_size(alert: Json, field: str = "change") -> str:
    sizes = {"delay": "{:+.1f} ms", "loss": "{:+.1%}", "silence": "for {:,.0f} s"}
    return sizes.get(alert["kind"], "{}").format(alert[field])
