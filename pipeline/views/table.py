"""A snapshot as a table for the terminal."""

from collections.abc import Callable
from typing import NamedTuple

from rich.console import Console
from rich.text import Text

from pipeline.arrays import Json
from pipeline.network.names import WAY_BACK
from pipeline.records.names import printable
from pipeline.records.times import utc_text
from pipeline.views.alerts import alert_line
from pipeline.views.blocked import blocked_lines
from pipeline.views.grid import aligned
from pipeline.views.groups import merged_rows
from pipeline.views.numbers import difference, figure, percent
from pipeline.views.past import PastIncidents
from pipeline.views.paths import undetermined_paths
from pipeline.views.places import far_end_label, has_devices, row_places, row_text
from pipeline.views.remarks import remarks
from pipeline.views.trouble import TROUBLES, change_of, is_extra, link_troubles, path_troubles

Columns = dict[str, Callable[[Json], str]]

_NOTES = {
    "together": "the paths fix only the sum of these links, so the figures are for all of them "
    "as one",
    "undetermined": "the paths' totals can be split among these links in many ways, so only the "
    "paths have figures. An alert can still name a link. To determine one, add a path that stops "
    "at each of its ends",
    "extra": "what packets of that size or class get on the link, beyond what plain ones do",
    "back from": "the same cable's way back, assumed as the far host runs no prober",
    "down": "it is probed, but nothing gets through",
    "negative": "a later hop answered sooner than the one before (a slow router or another way "
    "back)",
    "stale": "not measured lately; the figures are of the past",
}
_STYLES = {
    "alerting": "bold red",
    "down": "bold red",
    "raised": "yellow",
    "undetermined": "dim",
    "unmeasured": "dim",
    "stale": "yellow",
    "negative": "magenta",
}
_SPARE_COLUMNS = ("jitter", "± stderr", "samples", "loss", "to", "mean")
_HANDLING_MS = 0.1  # hosts and routers differ by this much in how soon they answer
_PATHS_SHOWN = 20  # with neither a window nor a number of rows


class Window(NamedTuple):
    width: int
    height: int


def link_marks(link: Json, unit: str | None = None) -> list[str]:
    """Why the link's mean should not be taken at face value, if it should not."""
    if not link["samples"]:
        return ["unmeasured"]
    marks = ["stale"] if link.get("stale") else []
    if not link["identifiable"]:
        return ["undetermined", *marks]
    if "links" in link:
        marks.append("together")
    if is_extra(link):  # below zero, it is a class that goes first
        return [*marks, "extra"]
    noise = max(1.96 * (link.get("stderr") or 0), _HANDLING_MS if unit else 0)
    return ["negative", *marks] if link["mean"] < -noise else marks


def _marks(link: Json, unit: str | None) -> list[str]:
    return ["down"] * bool(link.get("down")) + link_marks(link, unit)


def render(
    snapshot: Json,
    top: int | None = None,
    extra: Columns | None = None,
    past: PastIncidents | None = None,
    window: Window | None = None,
    named: bool = True,
) -> Text:
    """Troubled links come first. There are `top` rows, or else as many as the window holds."""
    rows, unit = merged_rows(snapshot), snapshot.get("unit")
    troubles = link_troubles(snapshot, rows)
    above = [Text(_headline(snapshot, named), "bold"), *_incidents(snapshot, past, top, window)]
    blocked = [Text(printable(line), "yellow") for line in blocked_lines(snapshot)]
    above += _first(blocked, window and max(window.height // 8, 2), "lines of probers' trouble")
    below = [*map(Text, remarks(snapshot, top)), *_notes(rows, unit)]
    if window:
        above, below = _wrapped(above, window.width), _wrapped(below, window.width)
    # Paths lead only when they have the only figures.
    paths_lead = not any(link["identifiable"] for link in rows)
    most_paths = _PATHS_SHOWN
    if window:
        most_paths = max((window.height - len(above)) // (3 if paths_lead else 8), 1)
    paths = _path_table(snapshot, top or most_paths, window and window.width)
    if window and top is None:
        room = window.height - len(above + paths) - 2  # the titles, and the count of rows left out
        below = _first(below, max(room - len(rows), room // 3, 1), "lines of notes; see --top")
        top = max(room - len(below), 1)

    if top is not None and len(rows) > top:
        rows.sort(key=lambda link: (not link["identifiable"], -link["samples"]))
    links = sorted(rows, key=lambda link: TROUBLES.index(troubles[link["link"]]))[:top]
    columns = _columns(snapshot, links, any(troubles.values())) | (extra or {})
    marks = {link["link"]: [troubles[link["link"]], *_marks(link, unit)] for link in links}
    table = _table(links, _names(snapshot, links), columns, marks, window and window.width)
    if hidden := len(rows) - len(links):
        table.append(Text(f"… and {hidden:,} more links; see --top", "dim"))
    tables = paths + table if paths_lead else table + paths
    return Text("\n", no_wrap=True, overflow="ellipsis").join(above + tables + below)


def _notes(rows: list[Json], unit: str | None) -> list[Text]:
    used = {mark for link in rows for mark in _marks(link, unit)}
    if any(WAY_BACK in link["link"] for link in rows):
        used.add("back from")
    return [Text(f"{word}: {note}", "dim") for word, note in _NOTES.items() if word in used]


def _incidents(
    snapshot: Json, past: PastIncidents | None, top: int | None, window: Window | None
) -> list[Text]:
    most = top or (max(window.height // 8, 2) if window else None)
    firing = [Text(alert_line(alert), "bold red") for alert in snapshot.get("alerts", [])]
    lines = _first(firing, most, "open incidents; see --top")
    if past:
        ended = list(past.lines)[:most]
        lines += map(Text, ended)
        if earlier := past.count - len(ended):
            lines.append(Text(f"… and {earlier:,} earlier", "dim"))
    return lines


def _first(lines: list[Text], most: int | None, what: str) -> list[Text]:
    if most is None or len(lines) <= most:
        return lines
    kept = max(most - 1, 1)
    return [*lines[:kept], Text(f"… and {len(lines) - kept:,} more {what}", "dim")]


def _wrapped(lines: list[Text], width: int) -> list[Text]:
    console = Console(width=width)
    return [part for line in lines for part in line.wrap(console, width)]


def _headline(snapshot: Json, named: bool) -> str:
    title = [printable(snapshot["network"])] if named else []
    title += [] if snapshot["ts"] is None else [utc_text(snapshot["ts"])]
    counts = (
        f"{_known(snapshot)}; {snapshot['samples']:,} samples, {snapshot['lost']:,} lost, "
        f"{snapshot['rejected']:,} rejected"
    )
    return f"{', '.join(title)}\n{counts}" if title else counts


def _known(snapshot: Json) -> str:
    links, groups = snapshot["links"], snapshot.get("groups", [])
    alone = sum(link["identifiable"] for link in links)
    if not groups:
        return f"{alone:,} of {len(links):,} links determined"
    grouped = sum(group["size"] for group in groups)
    summed = f"measured as {len(groups):,} {'group' if len(groups) == 1 else 'groups'}"
    if grouped == len(links):
        return f"{grouped:,} links {summed}"
    return f"{alone:,} of {len(links):,} links determined, and {grouped:,} more {summed}"


def _columns(snapshot: Json, links: list[Json], troubled: bool) -> Columns:
    def determined(field: str) -> Callable[[Json], str]:
        return lambda link: figure(link[field] if link["identifiable"] else None)

    def share(field: str) -> Callable[[Json], str]:
        return lambda link: percent(link.get(field))

    fields = [
        field
        for field in ("median", "current", "mean", "stderr", "jitter")
        if any(link.get(field) is not None and link["identifiable"] for link in links)
    ]
    titles = {"stderr": "± stderr"}
    if fields and snapshot.get("unit"):
        titles[fields[0]] = f"{fields[0]} {printable(snapshot['unit'])}"
    columns = {titles.get(field, field): determined(field) for field in fields}
    if troubled and any(change_of(link) is not None for link in links):
        columns["change"] = lambda link: difference(change_of(link), link.get("current"))
    if snapshot["lost"] and any(link.get("loss") is not None for link in links):
        columns |= {"loss": share("loss"), "recent loss": share("recent_loss")}
    columns["samples"] = lambda link: f"{link['samples']:,}"
    if nodes := snapshot.get("nodes"):
        columns["to"] = lambda link: printable(far_end_label(link["link"], nodes))
    return columns


def _names(snapshot: Json, links: list[Json]) -> Columns:
    names: Columns = {"link": lambda link: link["link"]}
    if has_devices(snapshot):
        by_name = {link["link"]: link for link in snapshot["links"]}
        places = {link["link"]: row_text(row_places(link, by_name)) for link in links}
        if any(places.values()):
            names["place"] = lambda link: places[link["link"]]
    return names


def _table(
    links: list[Json],
    names: Columns,
    columns: Columns,
    words: dict[str, list[str]],
    width: int | None,
) -> list[Text]:
    rows, styles = [[*names, *columns, ""]], ["underline"]
    for link in links:
        marks = list(filter(None, words[link["link"]]))
        cells = (cell(link) for cell in (names | columns).values())
        rows.append([*cells, ", ".join(marks)])
        styles.append(_STYLES.get(marks[0], "") if marks else "")
    spare = _SPARE_COLUMNS if "current" in columns else _SPARE_COLUMNS[:-1]
    return list(map(Text, aligned(rows, width, spare, len(names)), styles))


def _path_table(snapshot: Json, most: int, width: int | None) -> list[Text]:
    """Where links have no figures, those of the paths over them. Troubled ones come first."""
    paths, unit = undetermined_paths(snapshot), snapshot.get("unit")
    if not paths:
        return []
    troubles = path_troubles(snapshot, paths)
    paths.sort(key=lambda path: TROUBLES.index(troubles[path["path"]]))
    normal = f"normal {printable(unit or '')}".strip()
    rows, styles = [["path", normal, "current", "recent loss", ""]], ["underline"]
    for path in paths[:most]:
        levels = figure(path["normal"]), figure(path["current"]), percent(path["recent_loss"])
        marks = list(filter(None, [troubles[path["path"]], "down" if path.get("down") else ""]))
        rows.append([path["path"], *levels, ", ".join(marks)])
        styles.append(_STYLES[marks[0]] if marks else "")
    lines = list(
        map(Text, aligned(rows, width, [] if snapshot["lost"] else ["recent loss"]), styles)
    )
    if len(paths) > most:
        lines.append(Text(f"… and {len(paths) - most:,} more paths; see --top", "dim"))
    return lines
