"""What the page shows of one network: the latest snapshot, a bounded history, and the alerts."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.arrays import Json
from pipeline.network.names import is_address, unmarked
from pipeline.views.alerts import hurt_traffic, hurt_way, scope_sides
from pipeline.views.blocked import blocked_lines
from pipeline.views.cables import Ends, cable_numbers, link_ends
from pipeline.views.groups import joined_rows
from pipeline.views.layout import arrange
from pipeline.views.paths import misfits, undetermined_paths, unplaced_loss
from pipeline.views.places import Place, alert_places, far_end_label, has_devices, row_places
from pipeline.views.remarks import unlisted_remark
from pipeline.views.trouble import alerting_extras, is_extra

MOST_LINKS = 50_000
_MOST_FRAMES, _LEAST_FRAMES, _MOST_POINTS = 240, 24, 400_000
_MOST_ALERTS = 2000
_SERIES = ("mean", "stderr", "current", "normal", "recent_loss")


class _Frame(NamedTuple):
    ts: float
    keys: NDArray[np.int64]  # the sorted hashes of links and paths; names would weigh more
    values: NDArray[np.float32]


class Board:
    """History is thinned as it grows, so that it spans up to `horizon` seconds."""

    def __init__(self, horizon: float = math.inf) -> None:
        self._horizon = horizon
        self.snapshot: Json | None = None
        self.spacing = 0.0
        self._frames: list[_Frame] = []
        self.alerts: deque[Json] = deque(maxlen=_MOST_ALERTS)
        self._drawn: tuple[tuple[list[Ends], set[str]] | None, Json] = None, {}

    def add_alerts(self, alerts: list[Json]) -> None:
        self.alerts += alerts

    def add(self, snapshot: Json) -> None:
        self.snapshot, links = snapshot, snapshot["links"][:MOST_LINKS]
        links += _groups_shown(snapshot, links)
        if snapshot["ts"] is None:
            return
        paths = undetermined_paths(snapshot)
        names = [*(link["link"] for link in links), *(("path", path["path"]) for path in paths)]
        keys, rows = np.array(list(map(hash, names)), np.int64), links + paths
        order = np.argsort(keys)
        frames = list(self._frames)  # a request may be reading the old list
        values = np.array([[row.get(field) for field in _SERIES] for row in rows], np.float32)
        values = values.reshape(-1, len(_SERIES))
        # A link's loss can be known where its delay is not.
        values[np.flatnonzero([not link["identifiable"] for link in links]), :-1] = np.nan
        if len(frames) > 1 and frames[-1].ts - frames[-2].ts < 0.9 * self.spacing:
            frames.pop()  # it was kept only for being the latest
        frames.append(_Frame(snapshot["ts"], keys[order], values[order]))
        if len(frames) > np.clip(_MOST_POINTS // max(len(rows), 1), _LEAST_FRAMES, _MOST_FRAMES):
            span = frames[-1].ts - frames[0].ts
            frames = frames[1:] if span > self._horizon else frames[::-2][::-1]
            self.spacing = span / len(frames)
        self._frames = frames

    def view(self) -> Json:
        """Everything but the history."""
        snapshot = self.snapshot or {"links": [], "alerts": []}
        links = snapshot["links"][:MOST_LINKS]
        groups = _groups_shown(snapshot, links)
        nodes, alerts = snapshot.get("nodes"), list(self.alerts)
        known = {alert["id"] for alert in alerts}
        # An incident from before a restart is known only from the snapshot.
        alerts = [alert for alert in snapshot["alerts"] if alert["id"] not in known] + alerts
        # A snapshot repeats an open incident's latest record, with its size at present.
        present = {(each["id"], each["state"], each["ts"]): each for each in snapshot["alerts"]}
        alerts = [present.get((each["id"], each["state"], each["ts"]), each) for each in alerts]
        return {
            "snapshot": snapshot | {"links": links, "moments": None},
            "groups": groups,
            "misfits": misfits(snapshot),
            "unplaced_loss": unplaced_loss(snapshot),
            "since": self._frames[0].ts if self._frames else None,
            "total": len(snapshot["links"]),
            "unlisted": unlisted_remark(snapshot),
            "blocked": blocked_lines(snapshot),
            "extras": [link["link"] for link in links if is_extra(link)],
            "alerting_extras": alerting_extras(snapshot),
            "places": _places_of_rows(links, groups) if has_devices(snapshot) else [],
            "far_ends": [far_end_label(link["link"], nodes) for link in links] if nodes else [],
            "alerts": list(map(_with_words, alerts)),
            **self._map(snapshot, links),
        }

    def _map(self, snapshot: Json, links: list[Json]) -> Json:
        ends = link_ends(links, snapshot.get("paths", []))
        hosts = {device["name"] for device in snapshot.get("devices", ()) if device["host"]}
        network, drawn = ([pair for pair in ends if pair], hosts), self._drawn
        if network != drawn[0]:
            drawn = self._drawn = network, arrange(*network) | {"short": _short_names(network[0])}
        return {"ends": ends, "cables": cable_numbers(links, ends)} | drawn[1]

    def history(self, link: str) -> Json:
        return self._series(hash(link))

    def path_history(self, path: str) -> Json:
        """It is kept only while the path crosses a link that has no figure."""
        return self._series(hash(("path", path)))

    def _series(self, key: int) -> Json:
        places = ((frame, frame.keys.searchsorted(key)) for frame in self._frames)
        found = [
            (frame, at) for frame, at in places if at < len(frame.keys) and frame.keys[at] == key
        ]
        values = np.array([frame.values[at] for frame, at in found], np.float32)
        columns = np.ascontiguousarray(values.reshape(-1, len(_SERIES)).T)
        return {"ts": [frame.ts for frame, _ in found], **dict(zip(_SERIES, columns, strict=True))}


def _short_names(edges: list[Ends]) -> list[tuple[str, str]]:
    """A private address is named with its source, which the map shows anyway."""
    names = {node for edge in edges for node in edge if isinstance(node, str)}
    return [(n, unmarked(n)) for n in sorted(names) if unmarked(n) != n and is_address(n)]


def _places_of_rows(links: list[Json], groups: list[Json]) -> list[list[Json]]:
    by_name = {link["link"]: link for link in links}
    return [_worded(row_places(row, by_name)) for row in links + groups]


def _with_words(alert: Json) -> Json:
    return alert | {
        "worded": _worded(alert_places(alert)),
        "sides": scope_sides(alert),
        "way": hurt_way(alert),
        "traffic": hurt_traffic(alert),
    }


def _worded(places: list[Place]) -> list[Json]:
    """The words stay apart, so that the page can keep a name from reordering its line."""
    return [{"words": place.words(), "links": place.links} for place in places]


def _groups_shown(snapshot: Json, links: list[Json]) -> list[Json]:
    shown = {link["link"] for link in links}
    groups = [group for group in snapshot.get("groups", ()) if shown.issuperset(group["links"])]
    return joined_rows({"links": links, "groups": groups})
