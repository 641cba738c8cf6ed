"""When a review may be held. One costs as much as thousands of samples do.

Samples first pay for the last review, by the routes that it looked at. While reviews follow each
other without a break, the wait also grows with the length of that spell. It is never longer than
a couple of seconds, or one turn of the prober.
"""

import math
from typing import Any

from pipeline.algebra.tables import Field, ListTable
from pipeline.detection import tuning
from pipeline.jit import shared


class Paces(ListTable, name="pace"):
    """A record for each signal."""

    due = Field(False)  # whether anything has asked for a review
    paid_at = Field(0)  # a tick
    rested_at = Field(0)
    spell_from = Field(0)
    last_time = Field(math.nan)
    longest_wait = Field(0.0)  # seconds


@shared
def is_due(pace: Any, tick: int, now: float) -> bool:
    if not pace["due"] or tick < pace["paid_at"]:
        return False
    return bool(tick >= pace["rested_at"] or abs(now - pace["last_time"]) >= pace["longest_wait"])


def note_review(pace: Any, tick: int, now: float, routes: int, turn: float) -> None:
    """`turn` is the seconds between two probes of one of those routes."""
    if tick > max(pace["paid_at"], pace["rested_at"]) + tuning.SPELL_BREAK * (routes + 1):
        pace["spell_from"] = tick
    rest = min((tick - pace["spell_from"]) * tuning.SPELL_REST, tuning.LONGEST_REST)
    pace["paid_at"] = tick + routes // tuning.ROUTES_PER_REVIEW_SAMPLE
    pace["due"], pace["rested_at"], pace["last_time"] = False, tick + rest, now
    pace["longest_wait"] = max(tuning.LONGEST_REVIEW_WAIT, turn)
