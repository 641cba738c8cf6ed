"""The incidents that have ended, a line each."""

from collections import deque

from pipeline.arrays import Json
from pipeline.records.names import printable
from pipeline.records.times import utc_text
from pipeline.views.alerts import MERGED, alert_place, alert_size

_KEPT = 20
_ENDINGS = {
    "accepted": "accepted as normal, not recovered",
    "rerouted": "rerouted, may still be broken",
    "removed": "no longer measured",
    "merged": MERGED,
}


class PastIncidents:
    """The size is the peak or, in older records, that of the last firing."""

    def __init__(self) -> None:
        self.count = 0
        self.lines: deque[str] = deque(maxlen=_KEPT)  # the latest first
        self._firing: dict[str, Json] = {}

    def add(self, alert: Json) -> None:
        if alert["state"] == "firing":
            self._firing[alert["id"]] = alert
        else:
            self.count += 1
            self.lines.appendleft(_line(self._firing.pop(alert["id"], None), alert))


def _line(firing: Json | None, resolved: Json) -> str:
    told, reason = firing or resolved, resolved.get("reason", "ended")
    size = f" {alert_size(firing)}" if firing and firing["kind"] != "silence" else ""
    if resolved.get("peak"):
        size = f" up to {alert_size(resolved, 'peak')}"
    ended = resolved.get("ended") or resolved["ts"]
    began, when = told.get("began") or told.get("started"), ""
    if began is not None and ended is not None:
        when = f" from {utc_text(began)} for {_duration(max(ended - began, 0))}"
    ending = _ENDINGS.get(reason, reason)
    return printable(f"past {told['kind']} on {alert_place(told)}{size}{when}: {ending}")


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:,.1f} h"
