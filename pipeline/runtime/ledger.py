"""What has been told, so that reading the past does not tell it again."""

import logging
from dataclasses import dataclass, field
from typing import NamedTuple, Self

from pipeline.arrays import Json

log = logging.getLogger(__name__)

_MOST_IDS = 40_000  # 760 kB; they have to fit in the head


class Raised(NamedTuple):
    alert: Json
    reread: bool = False  # by a record from before a fresh start, or from a followed log's past


@dataclass
class AlertLedger:
    firing: list[str] = field(default_factory=list)  # ids, as readers of the topic know them
    reread_until: dict[str, int] = field(default_factory=dict)  # an offset for each partition
    untold: dict[str, Json] = field(default_factory=dict)  # the past's incidents that are open

    @classmethod
    def load(cls, head: Json) -> Self:
        return cls(head.get("firing", []), head.get("reread_until", {}))

    def saved(self) -> Json:
        return {"firing": self.firing[:_MOST_IDS], "reread_until": self.reread_until}

    def news(self, raised: list[Raised], snapshot: Json, bookmark: Json) -> list[Json]:
        """The alerts to publish with this snapshot."""
        firing, news = set(self.firing), []
        is_rereading = any(
            bookmark["offsets"].get(partition, end) < end
            for partition, end in self.reread_until.items()
        )
        for alert, reread in raised:
            name, resolved = alert["id"], alert["state"] == "resolved"
            earlier = self.untold.pop(name, None)
            if not reread or (name in firing and (resolved or not self.reread_until)):
                news += [earlier, alert] if earlier and resolved else [alert]
                (firing.discard if resolved else firing.add)(name)
            elif not resolved and name not in firing:
                self.untold[name] = alert
        if is_rereading:
            self.firing = sorted(firing)
            return news
        still_open = {alert["id"]: alert for alert in snapshot["alerts"]}
        due = still_open if self.reread_until else self.untold  # a restart forgets the untold
        news += [alert for name, alert in due.items() if name not in firing]
        if orphans := sorted(firing - still_open.keys()):
            log.warning(
                "%s: these alerts fired before the fresh start and will not be resolved: %s",
                *(snapshot["network"], ", ".join(orphans)),
            )
        self.firing, self.reread_until, self.untold = sorted(still_open), {}, {}
        return news
