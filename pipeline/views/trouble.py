"""Which links and paths are in trouble. page/model.js has these rules, and marks silent paths."""

from pipeline.arrays import Json
from pipeline.network.traffic import marks, split_link
from pipeline.records.probes import Traffic

TROUBLES = ("alerting", "raised", "")  # the worst first
_RAISED_MS, _RAISED_SHARE, _RAISED_LOSS = 2.0, 0.2, 0.05


def link_troubles(snapshot: Json, rows: list[Json]) -> dict[str, str]:
    alerting = _alerting(snapshot, "links") | set(alerting_extras(snapshot))
    return {
        row["link"]: "alerting"
        if alerting.intersection(row.get("links", [row["link"]]))
        else _raised(row, snapshot.get("unit"))
        for row in rows
    }


def path_troubles(snapshot: Json, paths: list[Json]) -> dict[str, str]:
    hurt = _alerting(snapshot, "paths")
    return {
        path["path"]: "alerting" if path["path"] in hurt else _raised(path, snapshot.get("unit"))
        for path in paths
    }


def is_extra(row: Json) -> bool:
    """Its figures are what one size or class of probes gets beyond plain ones."""
    return all(split_link(name)[1] for name in row.get("links") or [row.get("link", "")])


def alerting_extras(snapshot: Json) -> list[str]:
    """An alert about one size or class names the plain link, but its figures are in these."""
    return [
        link + mark
        for alert in snapshot.get("alerts", [])
        if alert["kind"] != "silence"
        for mark in marks(Traffic(alert.get("ip_size"), alert.get("ip_dscp")))
        for link in alert["links"]
    ]


def change_of(row: Json) -> float | None:
    known = _has_normal(row) and row.get("current") is not None
    return row["current"] - row["normal"] if known else None


def _alerting(snapshot: Json, field: str) -> set[str]:
    faults = (alert for alert in snapshot.get("alerts", []) if alert["kind"] != "silence")
    return {name for alert in faults for name in alert.get(field, [])}


def _has_normal(row: Json) -> bool:
    return row.get("identifiable", True) and row.get("normal") is not None  # a path is measured


def _raised(row: Json, unit: str | None) -> str:
    if row.get("down"):
        return "raised"
    if not _has_normal(row):
        return ""
    change, least = change_of(row), _RAISED_MS if unit else 0
    slow = change is not None and change > max(least, _RAISED_SHARE * abs(row["normal"]))
    return "raised" if slow or (row.get("recent_loss") or 0) >= _RAISED_LOSS else ""
