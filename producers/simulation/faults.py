"""Scripted faults."""

import math
from dataclasses import dataclass
from typing import Self

from pipeline.errors import InputError
from pipeline.records.durations import duration_seconds
from pipeline.records.names import quoted

_EXAMPLE = "link=b,delay=20ms,loss=0.1,from=60s,until=5m"


@dataclass(frozen=True)
class Fault:
    """Extra delay or loss on a link, between two times counted from the first probe."""

    link: str
    delay_ms: float = 0.0
    loss: float = 0.0
    start: float = 0.0
    end: float = math.inf

    @classmethod
    def parse(cls, text: str) -> Self:
        try:
            given = dict(part.split("=", 1) for part in text.split(","))
            fault = cls(
                given.pop("link"),
                float(given.pop("delay", "0").removesuffix("ms")),
                float(given.pop("loss", "0")),
                duration_seconds(given.pop("from", "0")),
                duration_seconds(given.pop("until")) if "until" in given else math.inf,
            )
        except (KeyError, ValueError):
            raise InputError(f"the fault {quoted(text)} is not like {_EXAMPLE}") from None
        if given or not (0 <= fault.loss <= 1 and math.isfinite(fault.delay_ms)):
            raise InputError(f"the fault {quoted(text)} is not like {_EXAMPLE}")
        return fault
