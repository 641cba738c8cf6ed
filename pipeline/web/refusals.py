"""A refusal says why, as JSON."""

import asyncio
from collections.abc import Callable
from typing import Any, TypeVar

import orjson
from aiohttp import web

from pipeline.errors import SakError

Result = TypeVar("Result")


def refusal(kind: type[web.HTTPError], reason: str, **more: Any) -> web.HTTPError:
    text = orjson.dumps({"error": reason}).decode()
    return kind(text=text, content_type="application/json", **more)


async def built_in_thread(build: Callable[[], Result]) -> Result:
    """For an answer that may need the history."""
    try:
        return await asyncio.to_thread(build)
    except SakError:  # its text names files
        raise refusal(web.HTTPServiceUnavailable, "The history cannot be read.") from None
