"""A snapshot as a table for the terminal."""

import math
from collections.abc import Callable, Mapping

from rich.cells import cell_len
from rich.text import Text

from pipeline.arrays import Json
from pipeline.records.names import endpoints, printable
from pipeline.records.times import utc_text
from pipeline.views.alerts import alert_line
from pipeline.views.groups import merged_rows

_NOTES = {
    "together": "the paths fix only the sum of these links, so the figures are for all of them "
    "as one",
    "undetermined": "the paths measured so far do not fix these links, so no figure is shown",
    "negative": "a later hop answered sooner than the one before (a slow router or another way "
    "back), or noise outweighs a very short link",
    "stale": "not measured lately; the figures are of the past",
}
_STYLES = {"undetermined": "dim", "unmeasured": "dim", "stale": "yellow", "negative": "magenta"}
_ROUNDING = 1e-12  # what the algebra leaves of a zero
_REROUTES_SHOWN = 10
_QUANTILES = ("p50", "p95", "p99")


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
    extra: Mapping[str, Callable[[Json], str]] | None = None,
) -> Text:
    """With more than `top` rows, show the determined ones that have the most samples."""
    links = rows = merged_rows(snapshot)
    marks = {mark for link in links for mark in link_marks(link)}
    if top is not None and len(links) > top:
        links = sorted(links, key=lambda link: (not link["identifiable"], -link["samples"]))[:top]
    text = Text(no_wrap=True, overflow="ellipsis")
    text.append(_headline(snapshot) + "\n", "bold")
    for alert in snapshot.get("alerts", [])[:top]:
        text.append(alert_line(alert) + "\n", "bold red")
    _append_rows(text, links, _columns(snapshot, links) | dict(extra or {}))
    if hidden := len(rows) - len(links):
        text.append(f"… and {hidden:,} more links; see --top\n", "dim")
    for line in _remarks(snapshot, top):
        text.append(line + "\n")
    for mark, note in _NOTES.items():
        if mark in marks:
            text.append(f"{mark}: {note}\n", "dim")
    text.rstrip()
    return text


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


def _columns(snapshot: Json, links: list[Json]) -> dict[str, Callable[[Json], str]]:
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


def _append_rows(text: Text, links: list[Json], columns: dict[str, Callable[[Json], str]]) -> None:
    rows = [["link", *columns]]
    rows += [
        [printable(link["link"]), *(cell(link) for cell in columns.values())] for link in links
    ]
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    for (name, *cells), marks in zip(rows, [[], *map(link_marks, links)], strict=True):
        padded = [cell.rjust(width) for cell, width in zip(cells, widths[1:], strict=True)]
        line = "  ".join([name + " " * (widths[0] - cell_len(name)), *padded, ", ".join(marks)])
        style = "underline" if cells == list(columns) else _STYLES.get(marks[0]) if marks else None
        text.append(line.rstrip(), style)
        text.append("\n")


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
