"""An alert in one line."""

from pipeline.arrays import Json
from pipeline.records.names import printable
from pipeline.records.times import utc_text
from pipeline.views.places import alert_places

_NAMES_SHOWN = 8


def alert_line(alert: Json) -> str:
    detail = alert_size(alert) if alert["state"] == "firing" else f"({alert.get('reason')})"
    if alert.get("rerouted"):
        detail += " after a reroute"
    return printable(
        f"{alert['state'].upper()} {alert['kind']} on {alert_place(alert)} {detail}{_when(alert)}"
    )


def _when(alert: Json) -> str:
    """Every view dates an incident by the start of its trouble, not by its detection."""
    if alert["ts"] is None:
        return ""
    if alert["state"] != "firing":
        return f" at {utc_text(alert['ts'])}"
    return f" since {utc_text(alert.get('began') or alert.get('started') or alert['ts'])}"


def alert_place(alert: Json) -> str:
    if alert["kind"] != "silence" and alert.get("device"):
        links = f" ({some_of(alert['links'], _NAMES_SHOWN)})" if alert["links"] else ""
        return f"device {alert['device']}{links}"
    on_paths = alert["kind"] == "silence" or not alert["links"]
    names = alert.get("paths", []) if on_paths else list(map(str, alert_places(alert)))
    where = some_of(names, _NAMES_SHOWN)
    if names and alert["kind"] != "silence" and on_paths:
        where = f"{'path' if len(names) == 1 else 'paths'} {where}"
    return where or "the whole input"


def some_of(names: list[str], most: int) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def alert_size(alert: Json) -> str:
    sizes = {"delay": "{:+.1f} ms", "loss": "{:+.1%}", "silence": "for {:,.0f} s"}
    return sizes.get(alert["kind"], "{}").format(alert["change"])
