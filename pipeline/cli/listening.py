"""From the flags of --http to where a process listens, and what it asks of callers."""

import logging
import re
import socket
import ssl
from argparse import Namespace
from ipaddress import ip_address
from pathlib import Path
from typing import NoReturn
from urllib.parse import urlsplit

from pipeline.cli.arguments import secret
from pipeline.errors import InputError
from pipeline.web.listening import Listening, host_and_port

log = logging.getLogger(__name__)


def listening_from(
    arguments: Namespace, takes_records: bool = False, flag: str = "http"
) -> Listening:
    host, port = getattr(arguments, flag)
    is_local = _is_loopback(host, port)
    tls = _tls(arguments.http_cert, arguments.http_key)
    password = _secret(arguments.http_password_file, "SAK_HTTP_PASSWORD")
    token = _token(getattr(arguments, "token_file", None)) if takes_records else None
    if takes_records and not is_local:
        _check_exposure(host_and_port(host, port), bool(token), bool(tls), bool(password))
    given = [name for names in arguments.http_name for name in names]
    page = urlsplit(getattr(arguments, "page_url", None) or "").hostname
    names = {host, socket.gethostname(), *given, *([page] if page else [])}
    # `run` and `replay` may stand behind any name, unless they are told which.
    is_strict = takes_records or bool(given)
    return Listening(host, port, tls, password, token, frozenset(names), is_strict)


def _is_loopback(host: str, port: int) -> bool:
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
    except OSError as error:
        raise InputError(f"cannot serve on {host_and_port(host, port)}: {error.strerror}") from None
    return all(ip_address(address[0]).is_loopback for *_, address in found)


def _check_exposure(address: str, has_token: bool, has_tls: bool, has_password: bool) -> None:
    if not has_token:
        raise InputError(
            f"other hosts can reach {address}, so writing needs a token: "
            "set SAK_TOKEN, or give --token-file"
        )
    if not has_tls:
        log.warning(
            "%s has no TLS, so the token and the figures cross the network in the clear; "
            "give --http-cert and --http-key",
            address,
        )
    if not has_password:
        log.warning(
            "%s has no password, so anyone who reaches it can read; set SAK_HTTP_PASSWORD", address
        )


def _secret(file: str | None, variable: str) -> str | None:
    """An empty one is a slip, and must not leave the door open."""
    if (text := secret(file, variable)) is None:
        return None
    if len(text.strip().splitlines()) != 1:
        raise InputError(f"{file or variable} must hold one line, which is not empty")
    return text.strip()


def _token(file: str | None) -> str | None:
    token = _secret(file, "SAK_TOKEN")
    if token and not re.fullmatch(r"[ -~]+", token):
        raise InputError(f"{file or 'SAK_TOKEN'} must be printable ASCII, to fit in a header")
    return token


def _tls(certificate: str | None, key: str | None) -> ssl.SSLContext | None:
    if not certificate:
        if key:
            raise InputError("--http-key needs --http-cert")
        return None
    for flag, path in (("--http-cert", certificate), ("--http-key", key or certificate)):
        if "-----BEGIN" in path:
            raise InputError(f"{flag} takes the name of a file, not what the file holds")
        try:
            Path(path).open("rb").close()
        except OSError as error:
            raise InputError(f"{flag}: cannot read {path}: {error.strerror}") from None

    def refuse_to_ask() -> NoReturn:
        raise InputError(f"{key or certificate} is locked with a passphrase; give a plain key")

    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(certificate, key, refuse_to_ask)
    except ssl.SSLError:
        files = f"{certificate} and {key} are" if key else f"without --http-key, {certificate} is"
        raise InputError(f"{files} not a PEM certificate and the key that goes with it") from None
    return context
