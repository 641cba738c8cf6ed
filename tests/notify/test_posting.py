"""Proxies, waits and refusals, against a server on loopback."""

import asyncio
import time
from contextlib import asynccontextmanager
from email.utils import formatdate

import pytest
from aiohttp import web
from aiohttp.test_utils import RawTestServer

from pipeline.notify.posting import http_session
from pipeline.notify.webhooks import Webhook


@asynccontextmanager
async def answering(*replies):
    """Gives its address and what it was asked. After the replies, it takes everything."""
    asked, left = [], list(replies)

    async def handle(request):
        asked.append((time.monotonic(), request.host))
        return left.pop(0) if left else web.Response()

    async with RawTestServer(handle, host="127.0.0.1") as server:
        yield f"http://127.0.0.1:{server.port}", asked


async def deliver(url):
    async with http_session() as session, asyncio.timeout(30):
        await Webhook(url).deliver(session, {"id": "a"})


async def test_a_proxy_is_used_except_for_this_host(monkeypatch):
    async with answering() as (proxy, proxied), answering() as (here, direct):
        monkeypatch.setenv("http_proxy", proxy)
        monkeypatch.setenv("no_proxy", "")
        await deliver("http://chat.invalid/hook")
        await deliver(here)
    assert [host for _, host in proxied] == ["chat.invalid"] and len(direct) == 1


@pytest.mark.parametrize("header", [lambda: "2", lambda: formatdate(time.time() + 4, usegmt=True)])
async def test_retry_after_is_waited_for(header):
    async with answering(web.Response(status=429, headers={"Retry-After": header()})) as (
        url,
        asked,
    ):
        began = time.monotonic()
        await deliver(url)
    assert len(asked) == 2 and asked[1][0] - began >= 1.9


async def test_a_refusal_shows_its_reason_but_not_the_secret(caplog):
    refusal = web.Response(status=404, text="no_service at /hooks/sesame\x1b[2J")
    async with answering(refusal) as (url, _):
        await deliver(f"{url}/hooks/sesame")
    ours = "".join(r.message for r in caplog.records if r.name.startswith("pipeline"))
    assert "404: no_service" in ours and "sesame" not in ours and "\x1b" not in ours
