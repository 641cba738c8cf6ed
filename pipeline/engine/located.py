"""Adds to an alert where its links are."""

from pipeline.arrays import Json
from pipeline.network.chart import NOWHERE, Chart, LinkKind

_MOST_PLACES = 50


def located(alert: Json, chart: Chart) -> Json:
    alert = dict(alert)
    is_turned = alert.pop("is_turned", None)
    places = {link: chart.place(link) for link in alert["links"][:_MOST_PLACES]}
    known = [{"link": link} | place.fields() for link, place in places.items() if place != NOWHERE]
    devices = [place[end] for place in known for end in ("from", "to")]
    devices += [alert["device"]] if "device" in alert else []
    labels = {name: dict(found) for name in devices if (found := chart.inventory.labels.get(name))}
    if len(known) == len(alert["links"]) == 1:
        (place,) = places.values()
        if place.kind is LinkKind.DIRECTION or is_turned is not None:
            alert["from"], alert["to"], *_ = place.turned() if is_turned else place
    return alert | {name: value for name, value in (("places", known), ("labels", labels)) if value}
