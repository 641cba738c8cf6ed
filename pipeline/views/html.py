"""Builds the page as one self-contained file."""

import base64
import hashlib
from importlib.resources import files
from string import Template

import orjson

from pipeline.arrays import Json
from pipeline.views.board import Board
from pipeline.views.paths import undetermined_paths

_SCRIPTS = (
    *("format.js", "model.js", "incidents.js", "map_layout.js", "map.js", "history.js"),
    *("detail.js", "paths.js", "table.js", "main.js"),
)


def to_json(data: object) -> bytes:
    return orjson.dumps(data, option=orjson.OPT_SERIALIZE_NUMPY)


def live_page() -> bytes:
    """The page that asks its server for data."""
    return _page(None)


def report(board: Board, title: str) -> bytes:
    view = board.view()
    history = [board.history(link["link"]) for link in view["snapshot"]["links"] + view["groups"]]
    paths = [path["path"] for path in undetermined_paths(board.snapshot or view["snapshot"])]
    history += map(board.path_history, paths)
    # A link's frames are nearly always the latest ones, so the times are given once.
    times: list[float] = max((entry["ts"] for entry in history), key=len, default=[])
    for entry in history:
        if entry["ts"] == times[len(times) - len(entry["ts"]) :]:
            del entry["ts"]
    past = {"times": times, "history": history, "paths": paths}  # the paths' histories come last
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
