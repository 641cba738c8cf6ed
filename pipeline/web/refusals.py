"""A refusal says why, as JSON."""

from typing import Any

import orjson
from aiohttp import web


def refusal(kind: type[web.HTTPError], reason: str, **more: Any) -> web.HTTPError:
    text = orjson.dumps({"error": reason}).decode()
    return kind(text=text, content_type="application/json", **more)
