"""A snapshot as one table, with a row for each link, group and path that has figures."""

from typing import Any

from pipeline.arrays import Json
from pipeline.views.groups import group_rows

_DELAYS = ("current", "normal", "median", "mean", "stderr", "jitter")
_FIGURES = (*_DELAYS, "loss", "recent_loss")
_FIELDS = ("kind", "name", *_FIGURES, "down", "stale", "samples")


def figure_columns(snapshot: Json) -> dict[str, list[Any]]:
    """An undetermined link has no delays here, so it has a row only if its loss is known."""
    groups = group_rows(snapshot)
    grouped = {name for group in groups for name in group["links"]}
    rows = [
        link
        | {"kind": "link", "name": link["link"]}
        | dict.fromkeys(() if link["identifiable"] else _DELAYS)
        for link in snapshot["links"]
        if link["link"] not in grouped
    ]
    rows += [group | {"kind": "group", "name": group["link"]} for group in groups]
    rows += [path | {"kind": "path", "name": path["path"]} for path in snapshot["paths"]]
    rows = [row for row in rows if any(row.get(field) is not None for field in _FIGURES)]
    return {field: [row.get(field) for row in rows] for field in _FIELDS}
