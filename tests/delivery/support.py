"""Carrying records to a server."""

import asyncio
from contextlib import closing

from producers.delivery.courier import Courier, Input
from producers.delivery.endpoint import Endpoint
from producers.delivery.http import HttpChannel
from producers.delivery.outbox import Outbox
from producers.delivery.packing import packed
from tests.delivery.servers import TOKEN
from tests.support import ROOT

STORED = ROOT / "tests/stored"


def carry(channel, spool, link=None, first=1, last=0, timeout=20):
    """One run of a sender, which returns how many samples it delivered."""

    async def items():
        samples = [{"links": [link], "delay_ms": n} for n in range(first, last + 1)]
        yield packed(samples, 1000), {}

    with closing(Outbox(spool, 10**7)) as outbox:
        courier = Courier(channel, outbox, Input.FOLLOWED, timeout)
        asyncio.run(courier.run(items(), asyncio.Event()))
    return courier.delivered


def to(server):
    return HttpChannel(Endpoint(server.url), TOKEN)
