"""The SAK update in Quix Streams: `python -m benchmarks.peers.quix BOOTSTRAP TOPIC SAMPLES FILE`.

It is stateful and exactly once. It keeps a state key for each link and does none of sak's
tracking or detection, both of which favour it.
"""

import json
import sys
import tempfile
import time
import uuid
from pathlib import Path
from typing import Any

from quixstreams import Application


def samples_per_second(bootstrap: str, topic: str, total: int, topology: str) -> float:
    paths = json.loads(Path(topology).read_text())["paths"]
    times: list[float] = []

    def update(record: dict[str, Any], state: Any) -> None:
        links, applied = paths[record["path"]], state.get("applied", 0)
        x = [state.get(link, 0.0) for link in links]
        move = (record["delay_ms"] - sum(x)) / (len(links) * (1 + applied / 1000) ** 0.6)
        for link, value in zip(links, x, strict=True):
            state.set(link, value + move)
        state.set("applied", applied + 1)
        if applied in (0, total - 1):
            times.append(time.perf_counter())

    with tempfile.TemporaryDirectory() as folder:
        app = Application(
            broker_address=bootstrap,
            consumer_group=uuid.uuid4().hex,
            auto_offset_reset="earliest",
            processing_guarantee="exactly-once",
            state_dir=folder,
            loglevel="ERROR",
        )
        app.dataframe(app.topic(topic, value_deserializer="json")).update(update, stateful=True)
        app.run(count=total, collect=False)
    return total / (times[1] - times[0])


if __name__ == "__main__":
    print(samples_per_second(sys.argv[1], sys.argv[2], int(sys.argv[3]), sys.argv[4]))
