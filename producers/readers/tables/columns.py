"""Which column of a table holds what, and in which unit."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from pipeline.errors import InputError
from pipeline.records.names import quoted, suggestion
from producers.readers.options import MILLISECONDS_PER, ReadOptions

# For each role, its usual names in order of preference.
_NAMES = {
    "ts": (
        "ts",
        "timestamp",
        "time_stamp",
        "epoch",
        "datetime",
        "date_time",
        "unix_time",
        "date",
        "time",
    ),
    "path": ("path", "path_name", "path_id"),
    "links": ("links", "route", "link"),
    "delay_ms": (
        "delay",
        "rtt",
        "latency",
        "round_trip",
        "round_trip_time",
        "response_time",
        "ping",
    ),
    "value": ("value",),
    "source": ("source", "src", "from"),
    "target": ("target", "dst", "destination", "dest", "to", "host"),
    "probes": ("probes",),
    "unit": ("unit", "units"),
}
_UNITS = {
    "s": ("s", "sec", "secs", "seconds"),
    "ms": ("ms", "msec", "millis", "milliseconds"),
    "us": ("us", "µs", "μs", "usec", "micros", "microseconds"),
    "ns": ("ns", "nsec", "nanos", "nanoseconds"),
}
UNIT_OF = {spelling: unit for unit, spellings in _UNITS.items() for spelling in spellings}
_ROLE_OF = {name: role for role, names in _NAMES.items() for name in names}


@dataclass(frozen=True)
class Columns:
    """`at` gives the position of each role that the table has."""

    at: dict[str, int]
    time_of_day: int | None  # a second column that completes a date
    to_ms: float
    is_round_trip: bool

    @property
    def is_delay(self) -> bool:
        return "delay_ms" in self.at

    @property
    def measurement(self) -> int:
        return self.at["delay_ms" if self.is_delay else "value"]

    @property
    def names_routes(self) -> bool:
        return "path" in self.at or "links" in self.at

    @property
    def holds_pings(self) -> bool:
        return self.is_round_trip and not self.names_routes

    def marks_failure(self, delay: float) -> bool:
        """No round trip is negative: loggers write -1 for a probe that failed."""
        return self.is_round_trip and (delay == -1 or (delay < 0 and self.holds_pings))


def split_unit(heading: str) -> tuple[str, str | None]:
    """ "RTT (µs)" and "rttUs" are both ("rtt", "us")."""
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", heading).lower())
    unit = UNIT_OF.get(words[-1]) if len(words) > 1 else None
    if unit:
        words = words[:-2] if words[-2] == "in" else words[:-1]
    return "_".join(words[:-1] if words[-1:] == ["utc"] else words), unit


def header_score(cells: Sequence[str], options: ReadOptions | None = None) -> int:
    """How many roles the row names; 0 unless one of them is the measurement."""
    given = {name.casefold(): role for role, name in (options.columns if options else {}).items()}
    roles = {
        given.get(cell.strip().casefold()) or _ROLE_OF.get(split_unit(cell[:100])[0])
        for cell in cells[:1000]
    } - {None}
    return len(roles) if roles & {"delay_ms", "value"} else 0


def find_columns(header: Sequence[str], options: ReadOptions) -> Columns:
    stems = [split_unit(heading)[0] for heading in header]
    at = {role: _position(header, name) for role, name in options.columns.items()}
    for role, names in _NAMES.items():
        found = [i for name in names for i, stem in enumerate(stems) if stem == name]
        found = [i for i in found if i not in at.values()]
        exact = [i for i in found if header[i].strip().casefold() == role]
        if role in at or not found or (role == "delay_ms" and "value" in at):
            continue
        rivals = exact or [i for i in found if role == "delay_ms" or stems[i] == stems[found[0]]]
        if len(rivals) > 1:
            raise InputError(
                f"both {quoted(header[rivals[0]])} and {quoted(header[rivals[1]])} could be "
                f"{role}; choose with --column {role}=NAME"
            )
        at[role] = rivals[0]
    if not at.keys() & {"delay_ms", "value"}:
        raise InputError("no column holds the measurement; name it with --column delay_ms=NAME")
    dated_apart = "ts" in at and stems[at["ts"]] == "date" and "time" in stems
    return Columns(
        at,
        stems.index("time") if dated_apart else None,
        _to_ms(header[at["delay_ms"]], options.unit) if "delay_ms" in at else 1.0,
        "delay_ms" in at and stems[at["delay_ms"]] != "delay",
    )


def with_unit(columns: Columns, unit: str, options: ReadOptions) -> Columns:
    return replace(columns, to_ms=_to_ms(f"delay {unit}", options.unit))


def _position(header: Sequence[str], name: str) -> int:
    folded = [heading.strip().casefold() for heading in header]
    if name.casefold() not in folded:
        raise InputError(f"there is no column {quoted(name)}{suggestion(name, header)}")
    return folded.index(name.casefold())


def _to_ms(heading: str, given: str | None) -> float:
    named = split_unit(heading)[1]
    if named and given and named != given:
        raise InputError(f"the column {quoted(heading)} is in {named}, but --unit says {given}")
    return MILLISECONDS_PER[named or given or "ms"]
