"""Prometheus metrics."""

import heapq
import time
from collections import Counter
from collections.abc import Container, Iterator, Sequence

from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from pipeline.arrays import Json
from pipeline.records.json_values import values_of
from pipeline.runtime.status import NetworkStatus, Status
from pipeline.views.groups import group_rows
from pipeline.views.labels import end_labels, inventory_labels
from pipeline.views.places import has_devices, place_of, row_places, row_text

_HELP = {
    "healthy": "1 if /healthz passes.",
    "notifier_failing_seconds": "Time for which a webhook or an Alertmanager has not taken alerts.",
    "records_total": "Records read since this process took the network over.",
    "samples_total": "Measurements applied.",
    "lost_total": "Probes reported lost.",
    "rejected_total": "Records, or samples of a batch, that could not be used.",
    "skipped_offsets": "Offsets that were deleted before they were read.",
    "consumer_lag_records": "Records waiting in the input topic.",
    "snapshot_age_seconds": "Time since the last snapshot was committed.",
    "links": "Links known.",
    "links_omitted": "Links that have no series, because of --max-series.",
    "alerts_firing": "Open incidents.",
    "unlisted_addresses": "Addresses that were seen, and that the inventory lacks.",
    "probes_blocked": "Peers, or sizes for a peer, whose probing a prober's own trouble hinders.",
    "probe_blocked": "1 for each of those, with its cause, up to --max-series.",
    "device_alerting": "1 for each kind of open incident that names the whole device.",
    "scope_alerting": "1 for each kind of open incident that names a label, such as a site.",
    "device_info": "Always 1. Its labels are the device's in the inventory.",
    "link_info": "Always 1. Its labels say where the link is.",
    "link_identifiable": "1 if the paths determine the link; otherwise it has no figures.",
    "link_stale": "1 if the link has not been measured lately.",
    "link_down": "1 if the link is probed, but nothing gets through.",
    "link_alerting": "1 for each kind of open incident that names the link.",
    "link_mean_seconds": "Long-run mean delay.",
    "link_median_seconds": "Typical delay, which spikes and short faults leave alone.",
    "link_normal_seconds": "The delay that alerts take as normal.",
    "link_stderr_seconds": "Standard error of the mean.",
    "link_current_seconds": "Recent delay.",
    "link_jitter_seconds": "Standard deviation of the delay.",
    "link_mean_value": "Long-run mean, where the records carry `value`.",
    "link_median_value": "Typical level, where the records carry `value`.",
    "link_current_value": "Recent level, where the records carry `value`.",
    "link_loss_ratio": "Share of probes lost on the link.",
    "link_recent_loss_ratio": "Share of the latest probes lost on the link.",
    "more_paths": "1 if some paths have no series, because of --max-series or the limit of 500.",
    "path_down": "1 if the path is probed, but nothing gets through.",
    "path_current_seconds": "Recent delay of the whole path.",
    "path_normal_seconds": "The path's delay that alerts take as normal.",
    "path_current_value": "Recent level of the path, where the records carry `value`.",
    "path_recent_loss_ratio": "Share of the latest probes lost on the path.",
}
Series = tuple[str, dict[str, str], float | None]


class Metrics(Collector):
    def __init__(self, status: Status, most_links: int) -> None:
        self._status, self._most_links = status, most_links

    def collect(self) -> Iterator[Metric]:
        series: list[Series] = [("healthy", {}, self._status.health() is None)]
        for each in self._status.receivers:
            series.append(
                ("notifier_failing_seconds", {"notifier": each.name}, each.failing_seconds)
            )
        for network, status in list(self._status.networks.items()):
            series += [
                (name, {"network": network, **labels}, value)
                for name, labels, value in self._network(status)
            ]
        families: dict[str, Metric] = {}
        for name, labels, value in series:
            if value is None:
                continue
            if name not in families:
                kind = "counter" if name.endswith("_total") else "gauge"
                families[name] = Metric(f"sak_{name}".removesuffix("_total"), _HELP[name], kind)
            families[name].add_sample(f"sak_{name}", labels, value)
        return iter(families.values())

    def _network(self, status: NetworkStatus) -> Iterator[Series]:
        yield "records_total", {}, status.records
        yield "consumer_lag_records", {}, status.lag
        yield "snapshot_age_seconds", {}, time.monotonic() - status.published
        if (snapshot := status.snapshot) is None:
            return
        for counter in ("samples", "lost", "rejected"):
            yield f"{counter}_total", {}, snapshot[counter]
        gaps = snapshot.get("gaps", [])  # a replay has no offsets
        yield "skipped_offsets", {}, sum(gap["to"] - gap["from"] for gap in gaps)
        yield "unlisted_addresses", {}, snapshot.get("unlisted", {}).get("count")
        yield from _blocked(snapshot.get("blocked", []), self._most_links)
        kinds = Counter(alert["kind"] for alert in snapshot["alerts"])
        for kind in ("delay", "loss", "silence"):
            yield "alerts_firing", {"kind": kind}, kinds[kind]
        for whole in ("device", "scope"):
            named = {(each[whole], each["kind"]) for each in snapshot["alerts"] if whole in each}
            for name, kind in sorted(named):
                yield f"{whole}_alerting", {whole: name, "kind": kind}, 1

        alerting: dict[str, set[str]] = {}
        for alert in snapshot["alerts"]:
            for link in alert["links"]:
                alerting.setdefault(link, set()).add(alert["kind"])
        links = _foremost(snapshot["links"], alerting, self._most_links)
        yield "links", {}, len(snapshot["links"])
        yield "links_omitted", {}, len(snapshot["links"]) - len(links)
        for link in links:
            yield from _link(link, snapshot["unit"] == "ms")
            for kind in alerting.get(link["link"], ()):
                yield "link_alerting", {"link": link["link"], "kind": kind}, 1
        # A group has no `link_alerting`: its links do, and one fault should not page once more.
        groups = heapq.nlargest(
            self._most_links,
            group_rows(snapshot),
            key=lambda group: (
                any(link in alerting for link in group["links"]),
                not group["stale"],
            ),
        )
        for group in groups:
            yield from _link(group, snapshot["unit"] == "ms")
        yield from _paths(snapshot, self._most_links)
        if has_devices(snapshot):
            yield from _link_info(snapshot, links + groups)
            yield from _device_info(snapshot, links, self._most_links)


def _paths(snapshot: Json, most: int) -> Iterator[Series]:
    """The snapshot has those in trouble first. Of two with one name, only the first can show."""
    paths: dict[str, Json] = {}
    for path in snapshot.get("paths", []):
        paths.setdefault(path["path"], path)
    yield "more_paths", {}, snapshot.get("more_paths", False) or len(paths) > most
    for path in list(paths.values())[:most]:
        labels: Json = {
            field: path[field] for field in ("path", "source", "target") if field in path
        }
        yield "path_down", labels, path.get("down")
        yield "path_recent_loss_ratio", labels, path["recent_loss"]
        yield from _delays("path", path, labels, ["current"], ["normal"], snapshot["unit"] == "ms")


def _blocked(blocks: list[Json], most: int) -> Iterator[Series]:
    yield "probes_blocked", {}, len(blocks)
    for block in blocks[:most]:
        fields = ("source", "target", "cause", "ip_size", "ip_dscp")
        yield "probe_blocked", {f: str(block[f]) for f in fields if block.get(f) is not None}, 1


def _link_info(snapshot: Json, rows: list[Json]) -> Iterator[Series]:
    members = {name for row in rows for name in row.get("links", ())}
    names = values_of(snapshot["links"], "link") if members else []
    by_name = {name: snapshot["links"][at] for at, name in enumerate(names) if name in members}
    for row in rows:
        places = row_places(row, by_name)
        labels = {"link": row["link"], "place": row_text(places) or row["link"]}
        if "links" not in row:
            labels |= end_labels(place_of(row)) | {"link_kind": row["kind"] or ""}
        elif len(places) == 1:
            labels |= end_labels(places[0])
        yield "link_info", {name: value for name, value in labels.items() if value}, 1


def _device_info(snapshot: Json, links: list[Json], most: int) -> Iterator[Series]:
    """For the labelled devices at the ends of the links, in the links' order."""
    columns = {device["name"]: device["labels"] for device in snapshot.get("devices", ())}
    ends = dict.fromkeys(link[side] for link in links for side in ("from", "to"))
    for device in [end for end in ends if columns.get(end)][:most]:
        yield "device_info", {"device": device} | inventory_labels(columns[device]), 1


def _foremost(links: Sequence[Json], alerting: Container[str], most: int) -> list[Json]:
    names, known, stale = (values_of(links, field) for field in ("link", "identifiable", "stale"))
    places = heapq.nlargest(
        most, range(len(links)), key=lambda at: (names[at] in alerting, known[at], not stale[at])
    )
    return [links[at] for at in places]


def _link(link: Json, in_ms: bool) -> Iterator[Series]:
    labels = {"link": link["link"]}
    yield "link_identifiable", labels, link["identifiable"]
    yield "link_stale", labels, link["stale"]
    yield "link_down", labels, link.get("down")
    yield "link_loss_ratio", labels, link["loss"]
    yield "link_recent_loss_ratio", labels, link.get("recent_loss")
    if link["identifiable"]:
        fields, only_in_ms = ["mean", "median", "current"], ["normal", "stderr", "jitter"]
        yield from _delays("link", link, labels, fields, only_in_ms, in_ms)


def _delays(
    kind: str, row: Json, labels: Json, fields: list[str], only_in_ms: list[str], in_ms: bool
) -> Iterator[Series]:
    unit, scale = ("seconds", 1e-3) if in_ms else ("value", 1.0)
    for field in fields + only_in_ms if in_ms else fields:
        if row.get(field) is not None:
            yield f"{kind}_{field}_{unit}", labels, row[field] * scale
