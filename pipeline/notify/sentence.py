"""An alert as a sentence that a person can act on, and the address of its evidence."""

from urllib.parse import urlencode, urlsplit

from pipeline.arrays import Json
from pipeline.records.names import printable
from pipeline.records.times import utc_text
from pipeline.views.alerts import (
    has_eased,
    hurt_traffic,
    hurt_way,
    scope_sides,
    some_of,
    whole_at_fault,
)
from pipeline.views.places import alert_places

_NAMES_SHOWN = 5
_ENDINGS = {
    "recovered": "is back to normal",
    "accepted": "has not recovered: it is still up by {size}, which now counts as normal",
    "rerouted": "can no longer be seen, because the probes go another way; it may not be mended",
    "removed": "can no longer be seen, because its paths have left the network",
    "merged": "is now part of another incident, which goes on",
}


def sentence(alert: Json) -> str:
    if alert["kind"] == "silence":
        return printable(_silence(alert))
    links, paths = alert["links"], alert.get("paths", [])
    subject = f"{alert['kind'].capitalize()} on {_place(alert)}"
    if traffic := hurt_traffic(alert):
        subject += f", only for {traffic},"
    if alert["state"] != "firing":
        ending = _ENDINGS.get(alert.get("reason", ""), "has ended").format(size=size(alert))
        if alert.get("reason") == "recovered" and alert.get("ended"):
            ending += f" since {utc_text(alert['ended'])}"
        return printable(f"{subject} {ending}.")
    text = f"{subject} is up by {size(alert)}"
    if has_eased(alert):
        text += f" ({size(alert, 'peak')} at its peak)"
    if began := alert.get("began") or alert["started"]:
        text += f" since {utc_text(began)}"
    if alert.get("rerouted"):
        text += ", after a reroute"
    if not (links or whole_at_fault(alert)):
        text += ", and no single link explains it"
    elif paths:
        text += f", which hurts {_named('path', paths)}"
    if alert.get("before") is not None and alert.get("now") is not None:
        before, now = (_level(alert["kind"], alert[field]) for field in ("before", "now"))
        text += f" (normally {before}, {now} at the alert)"
    if way := hurt_way(alert):
        text += f". It is {way}"
    return printable(text + ".")


def evidence_url(page: str, alert: Json) -> str:
    choice = {"incident": alert["id"], "network": alert["network"]}
    parts = urlsplit(page)  # Alertmanager refuses a fragment that follows the host at once
    return parts._replace(path=parts.path or "/", fragment=urlencode(choice)).geturl()


def size(alert: Json, field: str = "change") -> str:
    return _level(alert["kind"], alert[field])


def _silence(alert: Json) -> str:
    paths = alert.get("paths")
    where = f"on {_named('path', paths)}" if paths else "on any path"
    if alert["state"] == "firing":
        suspects = "the probers" if paths else "the probers, and the server's own health"
        return f"No probe has been reported {where} for {size(alert)}; check {suspects}."
    if alert.get("reason") == "merged":
        return f"The silence {where} {_ENDINGS['merged']}."
    if alert.get("reason") != "recovered":
        return f"Probes are no longer expected {where}; they have not come back."
    return f"Probes are being reported again {where}." if paths else "Probes are coming in again."


def _place(alert: Json) -> str:
    if whole := whole_at_fault(alert):
        links = f" ({_named('link', alert['links'])})" if alert["links"] else ""
        article = "the " if alert.get("device") or len(scope_sides(alert)) > 1 else ""
        return article + whole + links
    places = alert_places(alert)
    if len(places) > 1:
        return f"one or more of {_named('link', list(map(str, places)))}"
    if places:
        return f"the {'stretch' if places[0].stretch and places[0].words() else 'link'} {places[0]}"
    return _named("path", alert.get("paths", []))


def _named(noun: str, names: list[str]) -> str:
    return f"the {noun}{'s' * (len(names) != 1)} {some_of(names, _NAMES_SHOWN)}"


def _level(kind: str, value: float) -> str:
    return {"delay": "{:,.1f} ms", "loss": "{:.1%}"}.get(kind, "{:,.0f} s").format(value)
