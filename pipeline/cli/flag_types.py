"""Converters for flag values, whose complaints argparse shows beside the flag's name."""

import codecs
import math
import re
from argparse import ArgumentTypeError
from collections.abc import Callable
from contextlib import suppress
from datetime import tzinfo
from ipaddress import IPv4Network, IPv6Network, ip_network
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo

from pipeline.errors import InputError
from pipeline.records.durations import duration_seconds


def duration(text: str) -> float:
    try:
        seconds = duration_seconds(text)
    except InputError as error:
        raise ArgumentTypeError(str(error)) from None
    if not 0.001 <= seconds < 1e12:
        raise ArgumentTypeError("must be at least 1ms, and finite")
    return seconds


def bounded(least: float, most: float = 1e18, *, exclusive: bool = False) -> Callable[[str], float]:
    def number(text: str) -> float:
        value = float(text)
        if not least <= value <= most or (exclusive and value in (least, most)):
            low = f"above {least:g}" if exclusive else f"at least {least:g}"
            high = f" and {'below' if exclusive else 'at most'} {most:g}" if most < 1e18 else ""
            raise ArgumentTypeError(f"must be {low}{high}")
        return value

    return number


positive = bounded(0, exclusive=True)


def whole(least: int) -> Callable[[str], int]:
    def count(text: str) -> int:
        value = float(text)  # so that 1e6 works
        if not (math.isfinite(value) and value.is_integer() and value >= least):
            raise ArgumentTypeError(f"must be a whole number from {least} up")
        return int(text) if text.isdigit() else int(value)

    return count


def step(text: str) -> tuple[float, ...]:
    try:
        return tuple(map(float, text.split(",")))
    except ValueError:
        raise ArgumentTypeError("must be three numbers, A,B,P") from None


def numbers_or_none(text: str) -> tuple[float, ...]:
    try:
        return () if text == "none" else tuple(map(float, text.split(",")))
    except ValueError:
        raise ArgumentTypeError("must be numbers such as 0,5000, or none") from None


def assignment(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not (name and equals and value):
        raise ArgumentTypeError("must be NAME=VALUE")
    return name, value


def address(text: str) -> tuple[str, int]:
    host, _, port = text.rpartition(":")
    if not port.isdecimal() or int(port) > 65_535 or "/" in host:
        raise ArgumentTypeError("must be HOST:PORT")
    return _host(host.strip("[]") or "127.0.0.1"), int(port)


def host_names(text: str) -> list[str]:
    if re.search(r"[:/]", text):
        raise ArgumentTypeError("must be a name such as sak.example.com, with no scheme or port")
    return [_host(name.strip()) for name in text.split(",")]


def _host(text: str) -> str:
    """As DNS and the Host header have it."""
    with suppress(UnicodeError):
        if re.fullmatch(r"[\w.:%-]+", name := text.encode("idna").decode()):
            return name
    raise ArgumentTypeError("the host is neither a name nor an address")  # a secret may be in it


def url(text: str) -> str:
    try:
        parts = urlsplit(text)
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
            return text
    except ValueError:
        pass
    raise ArgumentTypeError("must be an http or https URL")  # not echoed: it may be a secret


def encoding(text: str) -> str:
    try:
        b"a".decode(text, "ignore")
    except LookupError:
        raise ArgumentTypeError("is not an encoding such as cp1252 or shift_jis") from None
    return codecs.lookup(text).name


def timezone(text: str) -> tzinfo:
    try:
        return ZoneInfo(text)
    except (KeyError, ValueError, OSError):
        raise ArgumentTypeError("is not a time zone such as Europe/Berlin") from None


def address_ranges(text: str) -> tuple[IPv4Network | IPv6Network, ...]:
    try:
        return tuple(ip_network(part.strip(), strict=False) for part in text.split(","))
    except ValueError:
        raise ArgumentTypeError("must be ranges such as 10.0.0.0/8,fd00::/8") from None
