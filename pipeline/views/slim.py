"""A view as the page takes it. Columns of short numbers compress to half of what rows do."""

from pipeline.arrays import Json

_FIGURES = {"mean", "median", "normal", "current", "stderr", "jitter", "loss", "recent_loss"}
_TIMES = {"first_seen", "last_seen"}
_UNSHOWN = {"from", "to", "sum"}  # the view has them as `ends` and `mean`


def slim(view: Json) -> Json:
    snapshot = view["snapshot"]
    tables = {part: _columns(snapshot.get(part, [])) for part in ("links", "paths")}
    unused = dict.fromkeys(("groups", "distributions"))
    return view | {"snapshot": snapshot | tables | unused, "groups": _columns(view["groups"])}


def _columns(rows: list[Json]) -> Json:
    names = sorted(set[str]().union(*rows) - _UNSHOWN)
    columns = {name: [row.get(name) for row in rows] for name in names}
    for name in columns.keys() & _FIGURES:
        columns[name] = [value and _as_shown(value) for value in columns[name]]
    for name in columns.keys() & _TIMES:
        columns[name] = [value and int(value) for value in columns[name]]
    return columns


def _as_shown(value: float) -> float:
    """The digits that page/format.js writes."""
    size = abs(value)
    return float(f"{value:.2g}") if size < 0.01 else round(value, 3 if size < 1 else 2)
