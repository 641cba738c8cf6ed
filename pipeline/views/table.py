"""A snapshot as a table for the terminal."""

import math
from collections.abc import Callable
from typing import NamedTuple

from rich.console import Console
from rich.text import Text

from pipeline.arrays import Json
from pipeline.records.names import endpoints, printable
from pipeline.records.times import utc_text
from pipeline.views.alerts import alert_line
from pipeline.views.grid import aligned
from pipeline.views.groups import merged_rows
from pipeline.views.past import PastIncidents

Columns = dict[str, Callable[[Json], str]]

_NOTES = {
    "together": "the paths fix only the sum of these links, so the figures are for all of them "
    "as one",
    "undetermined": "the paths measured so far do not fix these links, so no figure is shown",
    "negative": "a later hop answered sooner than the one before (a slow router or another way "
    "back), or noise outweighs a very short link",
    "stale": "not measured lately; the figures are of the past",
}
_STYLES = {
    "alerting": "bold red",
    "raised": "yellow",
    "undetermined": "dim",
    "unmeasured": "dim",
    "stale": "yellow",
    "negative": "magenta",
}
_ROUNDING = 1e-12  # what the algebra leaves of a zero
_REROUTES_SHOWN = 10
_QUANTILES = ("p50", "p95", "p99")
_TROUBLES = ("alerting", "raised", "")  # the worst first
_RAISED_MS, _RAISED_SHARE, _RAISED_LOSS = 2.0, 0.2, 0.05
_SPARE_COLUMNS = ("jitter", "± stderr", "samples", "loss", "to", "mean")


class Window(NamedTuple):
    width: int
    height: int


def link_marks(link: Json) -> list[str]:
    """Why the link's mean should not be taken at face value, if it should not."""
    if not link["samples"]:
        return ["unmeasured"]
    marks = ["stale"] if link.get("stale") else []
    if "links" in link:
        marks.append("together")
    if not link["identifiable"]:
        return ["undetermined", *marks]
    return ["negative", *marks] if link["mean"] < -1.96 * (link.get("stderr") or 0) else marks


def figure(value: float | None) -> str:
    if value is None:
        return "-"
    size = abs(value)
    if size < _ROUNDING:
        return "0"
    if size < 1e-6:
        return f"{value:.1e}"
    if size < 1:  # at least two digits that count
        return f"{value:.{max(3, 1 - math.floor(math.log10(size)))}f}"
    return f"{value:,.0f}" if size >= 1e5 else f"{value:.2f}"


def render(
    snapshot: Json,
    top: int | None = None,
    extra: Columns | None = None,
    past: PastIncidents | None = None,
    window: Window | None = None,
) -> Text:
    """Troubled links come first. There are `top` rows, or else as many as the window holds."""
    rows, alerting = merged_rows(snapshot), _alerting(snapshot)
    troubles = {link["link"]: _trouble(link, alerting, snapshot.get("unit")) for link in rows}
    marks = {mark for link in rows for mark in link_marks(link)}
    above = [Text(_headline(snapshot), "bold"), *_incidents(snapshot, past, top, window)]
    below = [Text(line) for line in _remarks(snapshot, top)]
    below += [Text(f"{mark}: {note}", "dim") for mark, note in _NOTES.items() if mark in marks]
    if window:
        above, below = _wrapped(above, window.width), _wrapped(below, window.width)
    if window and top is None:
        room = window.height - len(above) - 2  # the titles, and the count of rows left out
        below = _first(below, max(room - len(rows), room // 3, 1), "lines of notes; see --top")
        top = max(room - len(below), 1)

    if top is not None and len(rows) > top:
        rows.sort(key=lambda link: (not link["identifiable"], -link["samples"]))
    links = sorted(rows, key=lambda link: _TROUBLES.index(troubles[link["link"]]))[:top]
    columns = _columns(snapshot, links, any(troubles.values())) | (extra or {})
    table = _table(links, columns, troubles, window and window.width)
    if hidden := len(rows) - len(links):
        table.append(Text(f"… and {hidden:,} more links; see --top", "dim"))
    return Text("\n", no_wrap=True, overflow="ellipsis").join(above + table + below)


def _alerting(snapshot: Json) -> set[str]:
    faults = (alert for alert in snapshot.get("alerts", []) if alert["kind"] != "silence")
    return {link for alert in faults for link in alert["links"]}


def _change(link: Json) -> float | None:
    known = link["identifiable"] and None not in (link.get("current"), link.get("normal"))
    return link["current"] - link["normal"] if known else None


def _trouble(link: Json, alerting: set[str], unit: str | None) -> str:
    """The page has the same rule."""
    if not alerting.isdisjoint(link.get("links", [link["link"]])):
        return "alerting"
    if not link["identifiable"] or link.get("normal") is None:
        return ""
    change, least = _change(link), _RAISED_MS if unit else 0
    slow = change is not None and change > max(least, _RAISED_SHARE * abs(link["normal"]))
    return "raised" if slow or (link.get("recent_loss") or 0) >= _RAISED_LOSS else ""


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


def _headline(snapshot: Json) -> str:
    when = f", {utc_text(snapshot['ts'])}" if snapshot["ts"] is not None else ""
    return (
        f"{printable(snapshot['network'])}{when}\n{_known(snapshot)}; "
        f"{snapshot['samples']:,} samples, {snapshot['lost']:,} lost, "
        f"{snapshot['rejected']:,} rejected"
    )


def _known(snapshot: Json) -> str:
    links, groups = snapshot["links"], snapshot.get("groups", [])
    alone = sum(link["identifiable"] for link in links)
    if not groups:
        return f"{alone:,} of {len(links):,} links determined"
    grouped = sum(group["size"] for group in groups)
    return (
        f"{alone + grouped:,} of {len(links):,} links determined, {grouped:,} of them "
        f"as {len(groups):,} {'group' if len(groups) == 1 else 'groups'}"
    )


def _columns(snapshot: Json, links: list[Json], troubled: bool) -> Columns:
    def determined(field: str) -> Callable[[Json], str]:
        return lambda link: figure(link[field] if link["identifiable"] else None)

    def share(field: str) -> Callable[[Json], str]:
        return lambda link: "-" if link.get(field) is None else f"{link[field]:.1%}"

    fields = [
        field
        for field in ("median", "current", "mean", "stderr", "jitter")
        if field == "mean"
        or any(link.get(field) is not None and link["identifiable"] for link in links)
    ]
    titles = {"stderr": "± stderr"}
    if snapshot.get("unit"):
        titles[fields[0]] = f"{fields[0]} {printable(snapshot['unit'])}"
    columns = {titles.get(field, field): determined(field) for field in fields}
    if troubled and any(_change(link) is not None for link in links):
        columns["change"] = lambda link: figure(_change(link))
    if snapshot["lost"]:
        columns |= {"loss": share("loss"), "recent loss": share("recent_loss")}
    columns["samples"] = lambda link: f"{link['samples']:,}"
    if nodes := snapshot.get("nodes"):
        columns["to"] = lambda link: _far_end(link["link"], nodes)
    return columns


def _far_end(link: str, nodes: Json) -> str:
    label = nodes.get(ends[1], {}) if (ends := endpoints(link)) else {}
    number = f"AS{label['asn']}" if "asn" in label else ""
    return printable(f"{label.get('name', '')} {number}".strip())


def _table(
    links: list[Json], columns: Columns, troubles: dict[str, str], width: int | None
) -> list[Text]:
    rows, styles = [["link", *columns, ""]], ["underline"]
    for link in links:
        marks = list(filter(None, [troubles[link["link"]], *link_marks(link)]))
        cells = (cell(link) for cell in columns.values())
        rows.append([printable(link["link"]), *cells, ", ".join(marks)])
        styles.append(_STYLES.get(marks[0], "") if marks else "")
    spare = _SPARE_COLUMNS if "current" in columns else _SPARE_COLUMNS[:-1]
    return list(map(Text, aligned(rows, width, spare), styles))


def _remarks(snapshot: Json, top: int | None) -> list[str]:
    lines = [
        f"does not fit: {path['path']} measures {figure(path['measured'])}, but the other paths "
        f"imply {figure(path['expected'])}; check its route and unit"
        for path in snapshot.get("fit", {}).get("paths", [])
    ]
    lines += [
        f"loss not placed: {path['path']} loses {path['loss']:.1%}, and the paths do not show "
        "on which link"
        for path in snapshot.get("unplaced_loss", [])
    ]
    lines += [
        f"route change at {utc_text(change['ts'])}: {change['old']} gave way to {change['new']}"
        for change in snapshot.get("reroutes", [])[:_REROUTES_SHOWN]
    ]
    moments = snapshot.get("moments", [])
    known = [moment for moment in moments if moment["identifiable"]]
    lines += [f"E[{' · '.join(m['links'])}] = {figure(m['value'])}" for m in known[:top]]
    lines += [
        f"{entry['link']}: "
        + (entry.get("problem") or ", ".join(f"{q} {figure(entry[q])}" for q in _QUANTILES))
        for entry in snapshot.get("distributions", [])[:top]
    ]
    if moments:
        lines.append(f"{len(known):,} of {len(moments):,} moments determined")
    lines += [
        f"gap: offsets {gap['from']} to {gap['to'] - 1} of partition {gap['partition']} were "
        "deleted before they were read"
        for gap in snapshot.get("gaps", [])[-3:]
    ]
    if approximate := snapshot.get("approximate"):
        lines.append(f"approximate at this size: {', '.join(approximate)}")
    return [printable(line) for line in lines]
