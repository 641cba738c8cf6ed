"""A snapshot's groups in the shape of its links, so that every view shows both alike."""

from pipeline.arrays import Json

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


def merged_rows(snapshot: Json) -> list[Json]:
    """The links, with each group in place of its members."""
    group_of = {name: group for group in group_rows(snapshot) for name in group["links"]}
    rows = (group_of.get(link["link"], link) for link in snapshot["links"])
    return list({row["link"]: row for row in rows}.values())


def _name(group: Json) -> str:
    shown = group["links"][:_NAMES_SHOWN]
    more = group["size"] - len(shown)
    return " + ".join(shown) + (f" + {more:,} more" if more else "")
