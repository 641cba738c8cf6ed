"""Send your own prober's results: `python examples/prober.py HOST:PORT [TOPIC]`."""

import asyncio
import random
import sys

from producers import Sender

ROUTES = [["a", "b"], ["b", "c"], ["a", "c"]]


async def probe(route: list[str]) -> float | None:
    """Put a real measurement here: milliseconds, or None if no answer came."""
    return random.gauss(4 * len(route), 1)


async def main(bootstrap: str, topic: str = "sak.measurements") -> None:
    async with Sender(bootstrap, topic) as sender:
        for route in ROUTES * 10:
            await sender.send(route, await probe(route))
    print(sender.delivered, "measurements delivered")


asyncio.run(main(*sys.argv[1:]))
