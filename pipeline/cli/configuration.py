"""Flags from the environment and a TOML file. The command line beats both, and the file is last."""

import io
import os
import re
import tomllib
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator, Mapping
from datetime import date
from pathlib import Path
from typing import Any, NoReturn

import configargparse

from pipeline.errors import InputError
from pipeline.records.names import quoted, suggestion
from pipeline.records.text import read_text

_EPILOG = (
    "Any flag can be set in the environment or in the --config file: a flag --some-name is "
    "SAK_SOME_NAME, or the key some-name."
)
# A shell that is set up for the service must not make a replay wait for ever, or post its alerts
# to the service's webhook.
_MEANT_FOR_OTHERS = {"replay": ("SAK_HTTP", "SAK_FOLLOW", "SAK_WEBHOOK")}
# The library's own complaints, which name a key or variable, and what we say in their place.
_COMPLAINTS = {
    r"Unexpected value for (\S+):": "must be true or false",
    r"(\S+) must be set to a single value": "must be true or false",
    r"(\S+) can't be set to a list": "takes one value, not a list",
}


class CommandParser(configargparse.ArgumentParser):  # type: ignore[misc]
    """One command's flags. A complaint names the variable or the file that the value came from."""

    def __init__(
        self, command: str, commands: Mapping[str, ArgumentParser], **options: Any
    ) -> None:
        super().__init__(
            **options,
            epilog=_EPILOG,
            allow_abbrev=False,
            auto_env_var_prefix="SAK_",
            add_env_var_help=False,
            add_config_file_help=False,
            config_file_open_func=_open,
            config_file_parser_class=_TomlFile(command, commands),
        )
        self._command = command
        self.add_argument(
            "--config",
            is_config_file=True,
            env_var="SAK_CONFIG",
            metavar="FILE",
            help="read flags from this TOML file",
        )

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> tuple[Namespace, Any]:
        # Compose and systemd pass a variable that was left unset as an empty one.
        variables = {name: text for name, text in os.environ.items() if text}
        for name in _MEANT_FOR_OTHERS.get(self._command, ()):
            variables.pop(name, None)
        if variables.get("SAK_JSON", "").lower() in ("1", "true", "yes"):
            variables.pop("SAK_CSV", None)  # as flags they exclude each other, but here JSON wins
        arguments, unknown = super().parse_known_args(args, namespace, env_vars=variables)
        return arguments, _without_values(unknown)

    def error(self, message: str) -> NoReturn:
        for origin, flag in self._origins():
            if flag and message.startswith(prefix := f"argument {flag}: "):
                raise InputError(f"{origin}: {message.removeprefix(prefix)}")
        for pattern, complaint in _COMPLAINTS.items():
            if found := re.match(pattern, message):
                origins = (origin for origin, flag in self._origins() if flag == f"--{found[1]}")
                raise InputError(f"{next(origins, found[1])}: {complaint}")
        super().error(message)
        raise AssertionError("argparse exits on an error")

    def _origins(self) -> Iterator[tuple[str, str | None]]:
        """Each variable and key in use, with the flag that it sets."""
        for source, settings in self.get_source_to_settings_dict().items():
            kind, _, file = source.partition("|")
            if kind in ("environment_variables", "config_file"):
                for key, (action, _) in settings.items():
                    flag = "/".join(action.option_strings) if action else None
                    yield (f"{file}: {key}" if file else key), flag


def _without_values(unknown: list[str]) -> list[str]:
    """argparse repeats these, and what follows a wrong flag, such as --token, may be a secret."""
    flags = [text.partition("=")[0] for text in unknown if text.startswith("--")]
    return flags or [text if "://" not in text else "a URL" for text in unknown]


def _open(path: str) -> io.StringIO:
    stream = io.StringIO(read_text(Path(path)))
    stream.name = path
    return stream


class _TomlFile(configargparse.ConfigFileParser):  # type: ignore[misc]
    """The keys at the top of the file, overridden by those in the command's own table."""

    def __init__(self, command: str, commands: Mapping[str, ArgumentParser]) -> None:
        self._command = command
        self._commands = commands

    def parse(self, stream: io.StringIO) -> dict[str, str | list[str]]:
        try:
            document = tomllib.loads(stream.read())
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"{stream.name} is not valid TOML: {error}") from None
        except RecursionError:
            raise InputError(f"{stream.name} is nested too deeply") from None
        tables = {name: value for name, value in document.items() if isinstance(value, dict)}
        for name in tables.keys() - self._commands.keys():
            hint = suggestion(name, self._commands)
            raise InputError(f"{stream.name}: the table {quoted(name)} names no command{hint}")
        shared = {_dashed(key): value for key, value in document.items() if key not in tables}
        own = {_dashed(key): value for key, value in tables.get(self._command, {}).items()}
        keys = _keys(self._commands[self._command])
        anyones = set().union(*map(_keys, self._commands.values()))
        for key in own.keys() - keys:
            hint = suggestion(key, keys)
            raise InputError(f"{stream.name}: {key}: `sak {self._command}` has no such flag{hint}")
        for key in shared.keys() - anyones:
            hint = suggestion(key, anyones)
            raise InputError(f"{stream.name}: {key}: no command has such a flag{hint}")
        return {
            key: (
                [_as_typed(item, f"{stream.name}: {key}") for item in value]
                if isinstance(value, list)
                else _as_typed(value, f"{stream.name}: {key}")
            )
            for key, value in (shared | own).items()
            if key in keys
        }


def _dashed(key: str) -> str:
    return key.replace("_", "-")


def _keys(parser: ArgumentParser) -> set[str]:
    """argparse's only public list of a command's flags is its usage."""
    return set(re.findall(r"--([\w-]+)", parser.format_usage()))


def _as_typed(value: object, origin: str) -> str:
    """The value as one would type it after the flag."""
    if isinstance(value, dict | list):
        raise InputError(f"{origin}: must be text, a number, true or false, or a list of those")
    if isinstance(value, bool):
        return str(value).lower()
    return value.isoformat() if isinstance(value, date) else str(value)
