"""From parsed flags to the objects that commands work with."""

import os
from argparse import Namespace
from dataclasses import fields
from pathlib import Path
from typing import Any, BinaryIO

from pipeline.errors import InputError
from pipeline.kafka.connection import Connection, check_topic
from pipeline.records.names import quoted
from pipeline.records.settings import Settings
from pipeline.records.text import read_text
from pipeline.topology.loading import load_topology
from pipeline.topology.model import Topology
from producers.readers.options import COLUMN_ROLES, ReadOptions


def given(arguments: Namespace, kind: Any) -> dict[str, Any]:
    """The flags that were set and share their name with a field of the dataclass."""
    values = {field.name: getattr(arguments, field.name, None) for field in fields(kind)}
    return {name: value for name, value in values.items() if value is not None}


def settings_from(arguments: Namespace) -> Settings:
    return Settings(**given(arguments, Settings))


def topology_from(path: str | None, arguments: Namespace) -> Topology:
    encoding, decimal = (getattr(arguments, flag, None) for flag in ("encoding", "decimal"))
    return load_topology(Path(path), encoding, decimal) if path else Topology()


def networks_from(flags: list[str]) -> list[tuple[str, str]]:
    """Each NAME[=TOPOLOGY] of --topic, as the name and the file, which may be empty."""
    entries = (entry.strip().partition("=") for flag in flags for entry in flag.split(","))
    return [(check_topic(name), topology) for name, _, topology in entries]


def secret(file: str | None, variable: str) -> str | None:
    """There is no flag for a secret itself: other users can read a command line."""
    return read_text(Path(file)).rstrip("\n") if file else os.environ.get(variable) or None


def connection_from(arguments: Namespace) -> Connection:
    password = secret(arguments.sasl_password_file, "SAK_SASL_PASSWORD")
    return Connection(**given(arguments, Connection), sasl_password=password)


def read_options_from(arguments: Namespace, live: bool = False) -> ReadOptions:
    columns = dict(arguments.column)
    for role in columns.keys() - set(COLUMN_ROLES):
        raise InputError(f"--column: {quoted(role)} is not one of {', '.join(COLUMN_ROLES)}")
    return ReadOptions(**given(arguments, ReadOptions), columns=columns, live=live)


def create(path: str, *inputs: str | None, keep: bool = False) -> BinaryIO:
    """Open an output file, unless it is one of the command's inputs. `keep` does not empty it."""
    if path == "-":
        return os.fdopen(os.dup(1), "wb")
    target = Path(path)
    try:
        if target.is_file() and any(Path(i).is_file() and target.samefile(i) for i in inputs if i):
            raise InputError(f"{path} is an input too, and writing to it would destroy it")
        return target.open("ab" if keep else "wb")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
