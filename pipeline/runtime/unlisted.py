"""Says how many addresses the inventory lacks, once for each version of it."""

import logging

from pipeline.arrays import Json
from pipeline.records.names import printable
from pipeline.views.remarks import unlisted_remark

log = logging.getLogger(__name__)


class UnlistedWarning:
    def __init__(self, prefix: str = "") -> None:
        self._prefix = prefix
        self.reset()

    def reset(self) -> None:
        self._seen: str | None = None
        self._said: str | None = None

    def note(self, snapshot: Json) -> None:
        """Waits for two snapshots that agree, since routes come in one by one at the start."""
        before, self._seen = self._seen, unlisted_remark(snapshot)
        if not self._said and self._seen == before:
            self.say(snapshot)

    def say(self, snapshot: Json) -> None:
        if (remark := unlisted_remark(snapshot)) and remark != self._said:
            log.warning("%s%s", self._prefix, printable(remark))
            self._said = remark
