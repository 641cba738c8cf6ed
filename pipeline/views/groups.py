"""A snapshot's groups in the shape of its links, so that every view shows both alike."""

from pipeline.arrays import Json
from pipeline.network.names import WAY_BACK

_NAMES_SHOWN = 8


def group_rows(snapshot: Json) -> list[Json]:
    """Each group as a determined link named "a + b", which lists its members in `links`."""
    groups = snapshot.get("groups")
    if not groups:
        return []
    by_name = {link["link"]: link for link in snapshot["links"]}
    taken, rows = set(by_name), []
    for group in groups:
        name = _name(group)
        while name in taken:
            name = f"({name})"
        taken.add(name)
        # Groups of older snapshots lack most fields. Their links were always measured together.
        member = by_name[group["links"][0]]
        older = dict.fromkeys(member) | {key: member.get(key) for key in ("stale", "last_seen")}
        rows.append(older | group | {"link": name, "mean": group["sum"], "identifiable": True})
    return rows


def joined_rows(snapshot: Json) -> list[Json]:
    """The groups, and a row for each undetermined cable whose way back is only assumed."""
    rows, links = group_rows(snapshot), snapshot["links"]
    backs = [link for link in links if link["link"].startswith(WAY_BACK)]
    by_name = {link["link"]: link for link in links} if backs else {}
    grouped = {name for row in rows for name in row["links"]}
    for back in backs:
        out = by_name.get(back["link"].removeprefix(WAY_BACK))
        if not out or out["identifiable"] or back["identifiable"]:
            continue
        names = [out["link"], back["link"]]
        name = " + ".join(names)
        if out["samples"] == back["samples"] and grouped.isdisjoint(names) and name not in by_name:
            losses = {field: _either(out, back, field) for field in ("loss", "recent_loss")}
            if out.get("down"):
                losses["recent_loss"] = 1.0
            rows.append(out | losses | {"link": name, "links": names, "size": 2})
            grouped.update(names)
    return rows


def _either(out: Json, back: Json, field: str) -> float | None:
    there, home = out.get(field), back.get(field)
    return None if there is None or home is None else float(1 - (1 - there) * (1 - home))


def merged_rows(snapshot: Json) -> list[Json]:
    """The links, with each joined row in place of its members."""
    group_of = {name: group for group in joined_rows(snapshot) for name in group["links"]}
    rows = (group_of.get(link["link"], link) for link in snapshot["links"])
    return list({row["link"]: row for row in rows}.values())


def _name(group: Json) -> str:
    shown = group["links"][:_NAMES_SHOWN]
    more = group["size"] - len(shown)
    return " + ".join(shown) + (f" + {more:,} more" if more else "")
