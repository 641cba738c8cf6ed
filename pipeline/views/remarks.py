"""What a snapshot says beside its links' figures, a line each."""

from pipeline.arrays import Json
from pipeline.records.names import printable
from pipeline.records.times import utc_text
from pipeline.views.numbers import figure
from pipeline.views.paths import misfits, unplaced_loss

_REROUTES_SHOWN = 10
_QUANTILES = ("p50", "p95", "p99")


def remarks(snapshot: Json, top: int | None) -> list[str]:
    lines = [
        f"does not fit: {path['path']} measures {figure(path['measured'])}, but the other paths "
        f"imply {figure(path['expected'])}; check its route and unit"
        for path in misfits(snapshot)
    ]
    lines += [
        f"loss not placed: {path['path']} has lost {path['loss']:.1%} of its probes, more than "
        "its links' figures account for"
        for path in unplaced_loss(snapshot)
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
    lines += filter(None, [unlisted_remark(snapshot)])
    if approximate := snapshot.get("approximate"):
        lines.append(f"approximate at this size: {', '.join(approximate)}")
    return [printable(line) for line in lines]


def unlisted_remark(snapshot: Json) -> str | None:
    if not (count := snapshot.get("unlisted", {}).get("count")):
        return None
    shown = snapshot["unlisted"]["addresses"]
    more = f" and {count - len(shown):,} more" if count > len(shown) else ""
    noun = "address" if count == 1 else "addresses"
    return f"the inventory lacks {count:,} {noun}: {', '.join(shown)}{more}"
