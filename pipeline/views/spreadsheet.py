"""Snapshots as CSV."""

import csv
import io
import re

from pipeline.arrays import Json
from pipeline.records.names import printable
from pipeline.views.groups import group_rows

_FIGURES = ("mean", "stderr", "current", "jitter", "loss")
_EVIDENCE = ("identifiable", "stale", "samples", "last_seen")
HEADER = ",".join(("seq", "ts", "link", *_FIGURES, *_EVIDENCE))
# What a spreadsheet would take for a formula, a number, a date or a truth value.
_NOT_TEXT = re.compile(
    r"[\s=+@'-]|[\d\s.,:/eET%$€£()+-]+([ap]m)?$|(true|false)$"
    r"|[\d\s./-]*(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[\d\s.,/-]*$",
    re.IGNORECASE,
)


def rows(snapshot: Json) -> str:
    """A row for each link, then each group. An undetermined link's figures are left empty."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    for link in snapshot["links"] + group_rows(snapshot):
        figures = [
            link.get(field) if link["identifiable"] or field == "loss" else None
            for field in _FIGURES
        ]
        evidence = [link[field] for field in _EVIDENCE]
        writer.writerow(
            [snapshot["seq"], snapshot["ts"], _as_text(link["link"]), *figures, *evidence]
        )
    return text.getvalue()


def _as_text(name: str) -> str:
    name = printable(name)
    return "'" + name if _NOT_TEXT.match(name) else name
