"""aiokafka loops that only decode: `python -m benchmarks.peers.bare BOOTSTRAP TOPIC SAMPLES`."""

import asyncio
import gc
import sys
import time

import numpy as np
import orjson
from aiokafka import AIOKafkaConsumer


async def samples_per_second(bootstrap: str, topic: str, total: int) -> float:
    """From the first record to the last. A batch record is decoded into arrays."""
    gc.disable()
    async with AIOKafkaConsumer(
        topic,
        bootstrap_servers=bootstrap,
        auto_offset_reset="earliest",
        isolation_level="read_committed",
    ) as consumer:
        await consumer.getone()
        await consumer.seek_to_beginning()
        began, samples = time.perf_counter(), 0
        while samples < total:
            for records in (await consumer.getmany(timeout_ms=100, max_records=500)).values():
                if b"[" not in records[0].value:
                    for record in records:
                        orjson.loads(record.value)
                    samples += len(records)
                    continue
                for record in records:
                    columns = [np.array(column) for column in orjson.loads(record.value).values()]
                    samples += len(columns[0])
        return samples / (time.perf_counter() - began)


if __name__ == "__main__":
    print(asyncio.run(samples_per_second(sys.argv[1], sys.argv[2], int(sys.argv[3]))))
