"""Names of paths and links, and how to show text that came from outside."""

import difflib
import unicodedata
from collections.abc import Collection, Iterable
from itertools import islice

from pipeline.errors import InputError
from pipeline.records import limits

# A path of the topology, by name, or the route itself as its links.
Route = str | tuple[str, ...]

_SUGGESTION_CANDIDATES = 20_000


def printable(text: str) -> str:
    """Escape control characters, so that the text cannot steer a terminal or forge a log line."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def quoted(value: object) -> str:
    """A short, safe rendering of a value for an error message."""
    if isinstance(value, list | dict):
        return "a list" if isinstance(value, list) else "an object"
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def check_name(name: object, what: str) -> str:
    if not isinstance(name, str):
        raise InputError(f"a {what} name must be text, not {quoted(name)}")
    if not name.strip():
        raise InputError(f"a {what} name is empty")
    if len(name) > limits.NAME_LENGTH:
        raise InputError(
            f"a {what} name has {len(name):,} characters; the limit is {limits.NAME_LENGTH}"
        )
    if not name.isascii():
        try:
            name.encode()
        except UnicodeEncodeError:
            raise InputError(f"the {what} name {quoted(name)} is not valid Unicode") from None
        return unicodedata.normalize("NFC", name)
    return name


def check_links(links: object) -> tuple[str, ...]:
    if not isinstance(links, list | tuple):
        raise InputError(f"links must be a list of link names, not {quoted(links)}")
    if not links:
        raise InputError("the route has no links")
    if len(links) > limits.PATH_LENGTH:
        raise InputError(f"the route has {len(links):,} links; the limit is {limits.PATH_LENGTH:,}")
    try:  # usually all the names pass at once
        text = "".join(links)
    except TypeError:
        text = ""
    if 0 < len(text) <= limits.NAME_LENGTH and text.isascii() and all(map(str.strip, links)):
        return tuple(links)
    return tuple(check_name(link, "link") for link in links)


def route_label(route: Route) -> str:
    return route if isinstance(route, str) else "|".join(route)


def differing_only_in_case(names: Iterable[str]) -> tuple[str, str] | None:
    by_folded: dict[str, str] = {}
    for name in names:
        if (other := by_folded.setdefault(name.casefold(), name)) != name:
            return other, name
    return None


def suggestion(name: str, known: Collection[str]) -> str:
    """A "did you mean" clause for a misspelt name, or nothing."""
    by_folded = {other.casefold(): other for other in islice(known, _SUGGESTION_CANDIDATES)}
    close = difflib.get_close_matches(name.strip().casefold()[:80], by_folded, n=1, cutoff=0.5)
    return f"; did you mean {quoted(by_folded[close[0]])}?" if close else ""
