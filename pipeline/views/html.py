"""Builds the page as one self-contained file."""

import base64
import hashlib
from importlib.resources import files
from string import Template

import orjson

from pipeline.arrays import Json
from pipeline.views.board import Board

_ALERTS_A_REPORT = 10_000
_SCRIPTS = (
    *("format.js", "model.js", "incidents.js", "map_layout.js", "map.js", "history.js"),
    *("detail.js", "paths.js", "table.js", "intervals.js", "main.js"),
)


def to_json(data: object) -> bytes:
    return orjson.dumps(data, option=orjson.OPT_SERIALIZE_NUMPY)


def live_page() -> bytes:
    """The page that asks its server for data."""
    return _page(None)


def report(board: Board, title: str) -> bytes:
    view = board.view()
    links = [row["link"] for row in view["snapshot"]["links"] + view["groups"]]
    paths = [path["path"] for path in view["snapshot"].get("paths", ())]
    older = board.history.alerts(None, None, _ALERTS_A_REPORT)[: -len(board.alerts) or None]
    past = {"history": board.history.for_report(links, paths), "older_alerts": older}
    return _page({"title": title, "view": view} | past)


def _page(data: Json | None) -> bytes:
    folder = files("pipeline.views") / "page"
    plotly = (files("plotly") / "package_data" / "plotly.min.js").read_text("utf-8")
    script = "".join((folder / name).read_text("utf-8") for name in _SCRIPTS)
    digests = (
        base64.b64encode(hashlib.sha256(s.encode()).digest()).decode() for s in (plotly, script)
    )
    page = Template((folder / "index.html").read_text("utf-8")).substitute(
        allowed_scripts=" ".join(f"'sha256-{digest}'" for digest in digests),
        style=(folder / "style.css").read_text("utf-8"),
        # With no "<" left, no name can close the element that holds the data.
        data=to_json(data).decode().replace("<", "\\u003c"),
        plotly=plotly,
        script=script,
    )
    return page.encode()
