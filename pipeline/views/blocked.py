"""The peers that a prober's own trouble keeps from being probed, wholly or in part."""

from collections import defaultdict

from pipeline.arrays import Json
from pipeline.records.times import utc_text
from pipeline.views.alerts import some_of

_MOST_LINES, _NAMES_SHOWN = 10, 4


def blocked_lines(snapshot: Json) -> list[str]:
    """One bad name blocks every host alike, so a target and a cause make one line."""
    alike: dict[tuple[str, str, int | None], list[Json]] = defaultdict(list)
    for block in snapshot.get("blocked", ()):
        alike[block["target"], block["cause"], block.get("ip_size")].append(block)
    lines = [_line(blocks) for blocks in list(alike.values())[:_MOST_LINES]]
    if (more := len(alike) - len(lines)) > 0:
        lines.append(f"… and {more:,} more that cannot be probed normally")
    return lines


def _line(blocks: list[Json]) -> str:
    first, sources = blocks[0], some_of([block["source"] for block in blocks], _NAMES_SHOWN)
    size = f" with {first['ip_size']}-byte packets" if first.get("ip_size") else ""
    times = [block["since"] for block in blocks if block["since"] is not None]
    since = f" since {utc_text(min(times))}" if times else ""
    cause = f": {first['cause']}" if first["cause"] else ""
    return f"{first['target']} cannot be probed normally{size} from {sources}{since}{cause}"
