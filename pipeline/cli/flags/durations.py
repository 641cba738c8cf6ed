"""A flag that takes a length of time."""

from typing import Any

from pipeline.cli import flag_types as types


def add_duration(add: Any, flag: str, help: str, default: float | None = None) -> None:
    add(flag, type=types.duration, metavar="DURATION", default=default, help=help)
