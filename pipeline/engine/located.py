"""Adds to an alert where its links are."""

from pipeline.arrays import Json
from pipeline.network.chart import NOWHERE, Chart, LinkKind

_MOST_PLACES = 50


def located(alert: Json, chart: Chart) -> Json:
    places = {link: chart.place(link) for link in alert["links"][:_MOST_PLACES]}
    known = [{"link": link} | place.fields() for link, place in places.items() if place != NOWHERE]
    devices = [place[end] for place in known for end in ("from", "to")]
    devices += [alert["device"]] if "device" in alert else []
    labels = {name: dict(found) for name in devices if (found := chart.inventory.labels.get(name))}
    if len(known) == len(alert["links"]) == 1 and known[0]["kind"] == LinkKind.DIRECTION:
        alert = alert | {end: known[0][end] for end in ("from", "to")}
    return alert | {name: value for name, value in (("places", known), ("labels", labels)) if value}
