"""Snapshots as CSV."""

import csv
import io
import re

from pipeline.arrays import Json
from pipeline.records.names import printable
from pipeline.views.groups import group_rows
from pipeline.views.places import row_places, row_text

# New columns go last, so that the others keep their places.
_FIELDS = (
    *("mean", "stderr", "current", "jitter", "loss"),
    *("identifiable", "stale", "samples", "last_seen"),
    *("median", "normal", "recent_loss"),
)
_DELAYS = {"mean", "stderr", "current", "jitter", "median", "normal"}
HEADER = ",".join(("seq", "ts", "link", *_FIELDS))
_ENDS = ("from", "from_port", "to", "to_port", "kind")
PLACED_HEADER = ",".join((HEADER, *_ENDS, "place"))
# What a spreadsheet would take for a formula, a number, a date or a truth value.
_NOT_TEXT = re.compile(
    r"[\s=+@'-]|[\d\s.,:/eET%$€£()+-]+([ap]m)?$|(true|false)$"
    r"|[\d\s./-]*(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[\d\s.,/-]*$",
    re.IGNORECASE,
)


def rows(snapshot: Json, placed: bool = False) -> str:
    """A row for each link, then each group. An undetermined link's figures are left empty."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    by_name = {link["link"]: link for link in snapshot["links"]} if placed else {}
    for link in snapshot["links"] + group_rows(snapshot):
        cells = [
            None if field in _DELAYS and not link["identifiable"] else link.get(field)
            for field in _FIELDS
        ]
        if placed:
            texts = [*map(link.get, _ENDS), row_text(row_places(link, by_name))]
            cells += [_as_text(text) if text else None for text in texts]
        writer.writerow([snapshot["seq"], snapshot["ts"], _as_text(link["link"]), *cells])
    return text.getvalue()


def _as_text(name: str) -> str:
    name = printable(name)
    return "'" + name if _NOT_TEXT.match(name) else name
