"""Which column of a table holds what, and in which unit."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from pipeline.arrays import Floats
from pipeline.errors import InputError
from pipeline.records.addresses import parsed, public_address
from pipeline.records.names import quoted, suggestion
from producers.readers.options import MILLISECONDS_PER, ReadOptions
from producers.readers.tables.delays import has_unit
from producers.readers.tables.headings import (
    NAMES,
    compound_role,
    delay_columns,
    names_a_unit,
    role_of,
    split_unit,
    words_of,
)

TITLE_LINES = 50
Rows = Sequence[Sequence[str]]

_OUTCOMES = {"loss", "loss_ratio", "lost", "sent", "received", "status"}
# These may describe the target just as well as the prober.
_PLACES = {"site", "location", "region", "device", "node", "host", "hostname", "interface", "isp"}
_PROBERS = {"prb", "probe", "prober", "agent", "vantage", "monitor"}
_FIGURE = re.compile(r"-?\d+([.,]\d+)?|.*\d:\d\d.*")  # a number or a time
_TIME_OF_DAY = re.compile(r"(?i)\s*\d\d?:\d\d(:\d\d([.,]\d+)?)?\s*([ap]m)?\s*")


@dataclass(frozen=True)
class Columns:
    """`at` gives the position of each role that the table has."""

    at: dict[str, int]
    time_of_day: int | None  # a second column that completes a date
    to_ms: float
    is_round_trip: bool
    targets: dict[int, tuple[str, float]]  # with a column for each: its name, and its `to_ms`
    last_needed: int  # a row may leave off the cells after this one

    @property
    def is_one_sample(self) -> bool:
        """Whether a row is a single sample, as a record is."""
        return not (self.targets or "hop" in self.at or self.at.keys() & _OUTCOMES)

    @property
    def time_columns(self) -> list[int]:
        return [index for index in (self.at.get("ts"), self.time_of_day) if index is not None]

    @property
    def outcome_columns(self) -> list[int]:
        """Those that say how many probes a row stands for, or how they fared."""
        return [index for role, index in self.at.items() if role in _OUTCOMES or role == "probes"]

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
        return self.is_round_trip and not self.names_routes and "hop" not in self.at

    def marks_failure(self, delay: float) -> bool:
        """No round trip is negative: loggers write -1 for a probe that failed."""
        return self.is_round_trip and (delay == -1 or (delay < 0 and not self.names_routes))

    def to_measurements(self, numbers: Floats, timeouts: Sequence[float]) -> None:
        """Puts a column of plain numbers in ms, in place, with NaN for each probe that failed."""
        for timeout in timeouts:
            numbers[numbers == timeout] = math.nan
        if self.is_round_trip:
            numbers[numbers == -1 if self.names_routes else numbers < 0] = math.nan
        numbers *= self.to_ms


def header_score(cells: Sequence[str], options: ReadOptions | None = None) -> int:
    """How many roles the row names; 0 unless one of them is the measurement."""
    cells = [cell[:100] for cell in cells[:1000]]
    given = {name.casefold(): role for role, name in (options.columns if options else {}).items()}
    roles = [given.get(cell.strip().casefold()) or role_of(cell) for cell in cells]
    named = set(roles) - {None}
    if named & {"delay_ms", "value"}:
        return len(named)
    # A looser name counts only beside another role, since any title may hold the word "ping".
    if any(_FIGURE.fullmatch(cell.strip()) and not cell.strip().isdigit() for cell in cells):
        return 0  # a row of data, whose hosts and words may look like headings
    first_time = roles.index("ts") if "ts" in roles else None
    free = [i for i, role in enumerate(roles) if role in (None, "ts") and i != first_time]
    return len(named) + 1 if named and delay_columns(cells, free) else 0


def find_columns(header: Sequence[str], options: ReadOptions, rows: Rows = ()) -> Columns:
    """`rows` are a look ahead, for what the headings leave open."""
    stems = [split_unit(heading)[0] for heading in header]
    at = {role: _position(header, name) for role, name in options.columns.items()}
    _add_usual_names(at, header, stems)
    _add_compounds(at, header, rows)
    if "source" in at and "source" not in options.columns:
        _prefer_prober(at, header, rows)
    if "ts" in at and "ts" not in options.columns and _holds_durations(at, header, rows):
        index = at.pop("ts")
        if not any(map(has_unit, _cells(rows, index))):  # with one, it may be the delay
            at["a duration, not used"] = index
    if _counts_run_on(at, header, rows):
        _take_single_probes(at, header, options)
    time_of_day = None
    if "ts" in at and stems[at["ts"]] == "date":
        clocks = (i for i in _free(at, header) if split_unit(header[i]) == ("time", None))
        time_of_day = next(clocks, None)
    targets = {}
    if not at.keys() & {"delay_ms", "value"}:
        found = delay_columns(header, [i for i in _free(at, header) if i != time_of_day])
        targets = _add_delay(at, header, found)
    times = _cells(rows, at["ts"]) if "ts" in at else []
    if times and all(map(_TIME_OF_DAY.fullmatch, times)):
        at["time of day, not used"] = at.pop("ts")
    if "loss" in at and not options.columns.keys() & {"loss"}:
        _settle_loss(at, header, rows)
    # A script may write its error only when there is one.
    needed = [i for role, i in at.items() if role != "status" or "error" not in words_of(header[i])]
    return Columns(
        at,
        time_of_day,
        _to_ms(header[at["delay_ms"]], options.unit) if "delay_ms" in at else 1.0,
        "delay_ms" in at and stems[at["delay_ms"]] != "delay",
        {i: (name, _to_ms(header[i], options.unit)) for i, name in targets.items()},
        max(*needed, *targets, time_of_day or 0),
    )


def is_other_header(cells: Sequence[str], header: Sequence[str], options: ReadOptions) -> bool:
    """Whether a row is a header whose rows would be misread under this one."""
    has_a_figure = any(_FIGURE.fullmatch(cell) and cell not in header for cell in cells)
    if has_a_figure or (score := header_score(cells, options)) == 1:
        return False
    if not score:  # of another table, if it is as full and shares a heading
        pairs = list(zip(cells, header, strict=False))
        return (
            len(pairs) > 2
            and all(new or not old for new, old in pairs)
            and any(new == old != "" for new, old in pairs)
        )
    ours = find_columns(header, options)
    repeats_a_heading = bool({*map(str.casefold, cells)} & {*map(str.casefold, header)} - {""})
    try:
        theirs = find_columns(cells, options)
    except InputError:
        return repeats_a_heading
    if not (repeats_a_heading or "ts" in theirs.at):  # a row such as "server,up,ping"
        return False
    moved = any(
        theirs.at.get(role) != index
        for role, index in ours.at.items()
        if role in theirs.at or index < len(cells)
    )
    return moved or (ours.to_ms, ours.targets) != (theirs.to_ms, theirs.targets)


def described(columns: Columns, header: Sequence[str], unit_is_known: bool) -> str | None:
    """Which column was taken for what; None if each bears its role's own name."""
    roles = {index: role for role, index in columns.at.items()}
    roles |= {index: f"the delay to {quoted(name)}" for index, (name, _) in columns.targets.items()}
    roles |= {} if columns.time_of_day is None else {columns.time_of_day: "the time of day"}
    if all(roles.get(index) == heading for index, heading in enumerate(header)):
        return None
    taken = ", ".join(f"{quoted(header[index])} as {roles[index]}" for index in sorted(roles))
    left = [quoted(name) for index, name in enumerate(header) if name and index not in roles]
    remark = f"took {taken}" + (f"; left out {', '.join(left[:20])}" if left else "")
    delay = header[columns.measurement]
    if unit_is_known or "unit" in columns.at or not columns.is_delay or names_a_unit(delay):
        return remark
    return f"{remark}; {quoted(delay)} names no unit, so it is taken as ms unless you give --unit"


def _free(at: dict[str, int], header: Sequence[str]) -> list[int]:
    return [index for index in range(len(header)) if index not in at.values()]


def _cells(rows: Rows, index: int) -> list[str]:
    return [row[index].strip() for row in rows if len(row) > index and row[index].strip()]


def _add_usual_names(at: dict[str, int], header: Sequence[str], stems: Sequence[str]) -> None:
    for role, names in NAMES.items():
        found = [i for name in names for i in _free(at, header) if stems[i] == name]
        exact = [i for i in found if header[i].strip().casefold() == role]
        if role in at or not found or (role == "delay_ms" and "value" in at):
            continue
        rivals = exact or [i for i in found if role == "delay_ms" or stems[i] == stems[found[0]]]
        if len(rivals) > 1:
            raise _rivalry(role, header, rivals)
        at[role] = rivals[0]


def _add_compounds(at: dict[str, int], header: Sequence[str], rows: Rows) -> None:
    for index in _free(at, header):
        role = compound_role(header[index])
        is_count = words_of(header[index]) == {"probe"} and all(
            map(str.isdigit, _cells(rows, index))
        )
        if role and not (is_count and rows) and not (role in _OUTCOMES and "value" in at):
            at.setdefault(role, index)
    if "hop" in at and not at.keys() & {"path", "links"}:
        if not at.keys() & {"address", "target"}:
            raise InputError("the rows are hops; name their address with --column address=NAME")
        if "address" not in at:
            hosts = (i for i in _free(at, header) if "host" in words_of(header[i]))
            at["address"] = next(hosts, at["target"])
        if at.get("target") == at["address"]:
            del at["target"]
        return
    at.pop("hop", None)
    address = at.pop("address", None)
    if address is not None and not at.keys() & {"path", "links"}:
        at.setdefault("target", address)
    if "target" not in at and "source" in at and "id" in words_of(header[at["source"]]):
        del at["source"]  # with no target, it could number anything
    if "target" in at and "source" not in at:
        for index in _free(at, header):
            ends = {(row[index], row[at["target"]]) for row in rows if len(row) == len(header)}
            if (
                words_of(header[index]) - {"name", "id"} <= _PLACES
                and words_of(header[index]) & _PLACES
                and len(ends) > len({target for _, target in ends})
            ):
                at.setdefault("source", index)


def _prefer_prober(at: dict[str, int], header: Sequence[str], rows: Rows) -> None:
    """Several probers may have the same address, so a column that names them comes first."""
    sources = set(_cells(rows, at["source"]))
    are_private = any(parsed(source) and not public_address(source) for source in sources)
    for index in _free(at, header):
        words, names = words_of(header[index]), _cells(rows, index)
        if compound_role(header[index]) != "source" or not words & _PROBERS:
            continue
        # A probe's id may also count the packets, and then does not repeat.
        if "prb" in words or (are_private and 0 < 2 * len(set(names)) <= len(names)):
            at["source"] = index
            return


def _holds_durations(at: dict[str, int], header: Sequence[str], rows: Rows) -> bool:
    """Whether a column called "time" says how long something took, and not when."""
    cells = [cell for cell in _cells(rows, at["ts"]) if re.search(r"\d", cell)]
    if split_unit(header[at["ts"]])[0] != "time" or not cells:
        return False
    if all(map(has_unit, cells)):
        return True
    if not all(re.fullmatch(r"\d{1,7}(\.\d+)?", cell) for cell in cells):
        return False
    times = list(map(float, cells))
    steps = [later - earlier for earlier, later in pairwise(times)]
    are_alike = max(times) < 1.5 * min(times)
    forward, back = sum(step > 0 for step in steps), sum(step < 0 for step in steps)
    if at.keys() >= {"sent", "received"}:  # ping's summary has its running time beside them
        return bool(back) or are_alike
    return (are_alike or len(steps) >= 10) and min(forward, back) > len(steps) / 3


def _counts_run_on(at: dict[str, int], header: Sequence[str], rows: Rows) -> bool:
    """Whether each row is one probe with the totals so far, as from RouterOS."""
    numbers = [i for i in _free(at, header) if "seq" in words_of(header[i])]
    if not (numbers and "sent" in at and (sent := _cells(rows, at["sent"]))):
        return False
    sequence = _cells(rows, numbers[0])
    return [str(int(cell) + 1) for cell in sequence if re.fullmatch(r"\d{1,9}", cell)] == sent


def _take_single_probes(at: dict[str, int], header: Sequence[str], options: ReadOptions) -> None:
    own = next((i for i in _free(at, header) if split_unit(header[i])[0] == "time"), None)
    if own is not None:
        at.setdefault("delay_ms", own)
    if at.keys() & {"delay_ms", "status"}:
        for role in _OUTCOMES - {"status"} - options.columns.keys():
            at.pop(role, None)


def _add_delay(at: dict[str, int], header: Sequence[str], found: dict[int, str]) -> dict[int, str]:
    """Returns the targets, if each has a column."""
    if not found:
        raise InputError(
            f"none of {', '.join(map(quoted, header[:20]))} is known as the measurement; "
            "name it with --column delay_ms=NAME"
        )
    plain = [index for index, subject in found.items() if not subject]
    at["delay_ms"] = (plain or list(found))[0]
    if len(plain or found) == 1:
        return {}
    if plain or at.keys() & {"path", "links", "target", "hop"}:
        raise _rivalry("delay_ms", header, plain or list(found))
    for role in _OUTCOMES:  # it could be of any one of the targets
        at.pop(role, None)
    return found


def _settle_loss(at: dict[str, int], header: Sequence[str], rows: Rows) -> None:
    """A loss is a percentage, unless nothing says so and none is above 1."""
    heading, cells = header[at["loss"]], set(_cells(rows, at["loss"]))
    if words_of(heading) & {"pct", "percent", "percentage", "perc"}:
        return
    if {cell.lower() for cell in cells} & {"true", "false", "yes", "no"}:
        at["lost"] = at.pop("loss")
    elif all(re.fullmatch(r"0([.,]\d+)?|1([.,]0+)?", cell) for cell in cells) and any(
        cell.strip("0.,") for cell in cells
    ):
        if not cells <= {"0", "1"}:
            raise InputError(
                f"{quoted(heading)} could be a percentage or run from 0 to 1; give "
                f"--column loss={quoted(heading)} or --column loss_ratio={quoted(heading)}"
            )
        at["lost"] = at.pop("loss")


def _rivalry(role: str, header: Sequence[str], rivals: Sequence[int]) -> InputError:
    first, second = (quoted(header[index]) for index in rivals[:2])
    return InputError(
        f"both {first} and {second} could be {role}; choose, as with --column {role}={first}"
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
