"""Figures from another owner's snapshots, for the hours of which this process has no samples."""

from collections import defaultdict

import numpy as np

from pipeline.arrays import Json, Records
from pipeline.history.intervals import INTERVAL, merged
from pipeline.history.series import Kind
from pipeline.views.groups import group_rows

FIELDS = ("mean", "stderr", "current", "normal", "recent_loss")
Point = tuple[float | None, ...]


class Recalled:
    def __init__(self) -> None:
        self._points: defaultdict[tuple[Kind, str], list[Point]] = defaultdict(list)
        self.first_minute: int | None = None

    def add(self, snapshot: Json) -> None:
        if (ts := snapshot["last_seen"]) is not None:
            self.first_minute = min(int(ts // 60), self.first_minute or 2**31)
            for kind, name, row in rows_of(snapshot):
                self._points[kind, name].append((ts, *map(row.get, FIELDS)))

    def points(self, kind: Kind, name: str) -> list[Point]:
        """Each has a time, and then the fields."""
        return self._points.get((kind, name), [])

    def intervals(self, kind: Kind, name: str) -> Records:
        """They have no low, high or worst loss, which only samples can give."""
        ts, _, _, current, _, loss = np.array(self.points(kind, name), float).reshape(-1, 6).T
        found = np.zeros(len(ts), INTERVAL)
        found["minute"], found["minutes"], found["probes"] = ts // 60, 1, 1
        found["median"], found["loss"] = current, loss
        found = merged(found.compress(~(np.isnan(current) & np.isnan(loss))), 1)
        found["low"] = found["high"] = found["worst_loss"] = np.nan
        return found


def rows_of(snapshot: Json) -> list[tuple[Kind, str, Json]]:
    """A link's loss can be known where its delay is not."""
    rows: list[tuple[Kind, str, Json]] = [
        (
            "link",
            row["link"],
            row if row["identifiable"] else {"recent_loss": row.get("recent_loss")},
        )
        for row in (*snapshot["links"], *group_rows(snapshot))
    ]
    return rows + [("path", path["path"], path) for path in snapshot.get("paths", ())]
