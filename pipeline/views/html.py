"""Builds the page as one self-contained file."""

import base64
import hashlib
from importlib.resources import files
from string import Template

import orjson

from pipeline.arrays import Json
from pipeline.views.board import Board
from pipeline.views.slim import slim

_SCRIPTS = (
    *("dom.js", "format.js", "model.js", "selection.js", "routes.js", "summary.js"),
    *("incidents.js", "map_layout.js", "map.js", "intervals.js", "period.js", "axes.js"),
    *("chart.js", "history.js", "pointing.js", "detail.js", "paths.js", "matrix.js"),
    *("table.js", "keyboard.js", "live.js", "main.js"),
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
    older = board.past_alerts() if view["has_older"] else []
    past = {"history": board.history.for_report(links, paths), "older": older}
    return _page({"title": title, "view": slim(view)} | past)


def _page(data: Json | None) -> bytes:
    folder = files("pipeline.views") / "page"
    script = "".join((folder / name).read_text("utf-8") for name in _SCRIPTS)
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    page = Template((folder / "index.html").read_text("utf-8")).substitute(
        allowed_scripts=f"'sha256-{digest}'",
        style=(folder / "style.css").read_text("utf-8"),
        # With no "<" left, no name can close the element that holds the data.
        data=to_json(data).decode().replace("<", "\\u003c"),
        script=script,
    )
    return page.encode()
