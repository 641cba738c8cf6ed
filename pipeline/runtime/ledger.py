"""What has been said on the alert topic, so that a fresh start does not say it again."""

import logging
from dataclasses import dataclass, field
from typing import NamedTuple, Self

from pipeline.arrays import Json

log = logging.getLogger(__name__)

_MOST_IDS = 40_000  # 760 kB; they have to fit in the head


class Raised(NamedTuple):
    alert: Json
    reread: bool = False  # by a record that was applied before the fresh start too


@dataclass
class AlertLedger:
    firing: list[str] = field(default_factory=list)  # ids, as readers of the topic know them
    reread_until: dict[str, int] = field(default_factory=dict)  # an offset for each partition

    @classmethod
    def load(cls, head: Json) -> Self:
        return cls(head.get("firing", []), head.get("reread_until", {}))

    def saved(self) -> Json:
        return {"firing": self.firing[:_MOST_IDS], "reread_until": self.reread_until}

    def news(self, raised: list[Raised], snapshot: Json, bookmark: Json) -> list[Json]:
        """The alerts to publish with this snapshot."""
        firing, news = set(self.firing), []
        for alert, reread in raised:
            resolved = alert["state"] == "resolved"
            if not reread or (resolved and alert["id"] in firing):
                news.append(alert)
                (firing.discard if resolved else firing.add)(alert["id"])
        if any(bookmark["offsets"].get(p, end) < end for p, end in self.reread_until.items()):
            self.firing = sorted(firing)
            return news
        still_open = {alert["id"]: alert for alert in snapshot["alerts"]}
        if self.reread_until:
            news += [alert for name, alert in still_open.items() if name not in firing]
        if orphans := sorted(firing - still_open.keys()):
            log.warning(
                "%s: these alerts fired before the fresh start and will not be resolved: %s",
                *(snapshot["network"], ", ".join(orphans)),
            )
        self.firing, self.reread_until = sorted(still_open), {}
        return news
