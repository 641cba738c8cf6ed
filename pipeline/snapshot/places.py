"""Where a snapshot's links are, and the devices at their ends."""

from pipeline.arrays import Json
from pipeline.network.chart import NOWHERE, PLACE_FIELDS, Chart
from pipeline.records.json_values import Column

_UNLISTED_SHOWN = 10


class Places:
    """Good for as long as the links and the chart stand."""

    def __init__(self, chart: Chart, links: list[str]) -> None:
        self.chart = chart
        places = list(map(chart.place, links)) if chart.may_place(links) else []
        if any(place != NOWHERE for place in places):
            columns = map(list, zip(*places, strict=True))
            self.columns: dict[str, Column] = dict(zip(PLACE_FIELDS, columns, strict=True))
        else:
            self.columns = dict.fromkeys(("from", "to"), [None] * len(links))
        self.fields: Json = {"devices": chart.devices(end for p in places for end in p[:2])}
        if chart.inventory.ports:
            unlisted = chart.unlisted(links)
            self.fields["unlisted"] = {
                "count": len(unlisted),
                "addresses": unlisted[:_UNLISTED_SHOWN],
            }
