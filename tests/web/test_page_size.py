"""What the page costs to open."""

import asyncio
import gzip
import json
import random
from itertools import product

from aiohttp import ClientSession

from pipeline.history.history import History
from pipeline.runtime.status import NetworkStatus, Status
from pipeline.views.board import Board
from pipeline.web.listening import Listening
from pipeline.web.site import Site
from tests.views.fabric import alert, link, snapshot
from tools.broker import free_port


def large_fabric():
    """5,000 links with devices and ports, whose figures have all their digits."""
    rng, links = random.Random(0), []
    for leaf, spine in product(range(250), range(10)):
        ends = [(f"leaf{leaf}", f"Ethernet{48 + spine}"), (f"spine{spine}", f"Ethernet{leaf}")]
        for n, ((start, out), (end, into)) in enumerate((ends, ends[::-1])):
            level = rng.uniform(0, 30)
            figures = {
                name: level + rng.random() for name in ("mean", "median", "normal", "current")
            }
            figures |= {name: rng.random() / 10 for name in ("stderr", "jitter", "loss")}
            figures |= {"samples": rng.randrange(10**6), "last_seen": 995 + 5 * rng.random()}
            links.append(link(f"10.{leaf}.{spine}.{n}", start, end, ports=(out, into)) | figures)
    return snapshot(links, alerts=[alert(links[77:78])])


async def test_5_000_links_take_under_300_kb_and_nothing_is_sent_twice():
    whole, port = await asyncio.to_thread(large_fabric), free_port()
    status = Status({"net": NetworkStatus(whole)}, trouble=None)
    site = Site(status, {"net": Board(History())}, most_series=10)
    site.committed(whole, [])
    async with (
        site.serving(Listening("127.0.0.1", port)),
        ClientSession(f"http://127.0.0.1:{port}", auto_decompress=False) as session,
    ):

        async def get(path, **headers):
            async with session.get(path, headers=headers) as reply:
                return reply, await reply.read()

        (index, page), (_, packed) = await get("/"), await get("/view?version=")
        assert len(page) + len(packed) < 300_000
        view = json.loads(gzip.decompress(packed))
        assert view["view"]["snapshot"]["links"]["link"] == [
            each["link"] for each in whole["links"]
        ]
        assert len((await get(f"/view?version={view['version']}"))[1]) < 300
        assert (await get("/", **{"If-None-Match": index.headers["ETag"]}))[0].status == 304
        assert (await get("/", **{"Accept-Encoding": "gzip;q=0"}))[1] == gzip.decompress(page)
        in_rows = json.loads(gzip.decompress((await get("/view"))[1]))
        assert in_rows["view"]["snapshot"]["links"] == whole["links"]
