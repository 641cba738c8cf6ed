"""An alert in one line."""

from pipeline.arrays import Json
from pipeline.records.names import printable
from pipeline.records.times import utc_text

_NAMES_SHOWN = 8


def alert_line(alert: Json) -> str:
    names = alert.get("paths") or alert["links"]
    more = f" and {len(names) - _NAMES_SHOWN} more" if len(names) > _NAMES_SHOWN else ""
    where = (", " if alert["kind"] == "silence" else " or ").join(names[:_NAMES_SHOWN]) + more
    sizes = {"delay": "{:+.1f} ms", "loss": "{:+.1%}", "silence": "for {:,.0f} s"}
    size = sizes.get(alert["kind"], "{}").format(alert["change"])
    detail = size if alert["state"] == "firing" else f"({alert.get('reason')})"
    when = "" if alert["ts"] is None else f" at {utc_text(alert['ts'])}"
    return printable(
        f"{alert['state'].upper()} {alert['kind']} on {where or 'the whole input'} {detail}{when}"
    )
