"""What a review can decide about a link."""

from typing import NamedTuple

from pipeline.arrays import Ints


class Wait:
    """More samples are needed."""


class Dismiss:
    """The link may have changed, but not in a way that is worth an alert."""


class Refute:
    """Its routes have changed, but it is not this link's doing."""


class Blame(NamedTuple):
    links: Ints  # the best first; more than one where the data cannot tell them apart


Verdict = Wait | Dismiss | Refute | Blame
