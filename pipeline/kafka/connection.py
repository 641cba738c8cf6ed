"""Where the brokers are and how to log in to them."""

import re
import ssl
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from pipeline.errors import InputError
from pipeline.records.names import quoted

WEBHOOK_GROUP = "sak.webhook"
SASL_MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER")
MEASUREMENT_TOPIC, SNAPSHOT_TOPIC, ALERT_TOPIC = "sak.measurements", "sak.snapshots", "sak.alerts"
_ADDRESS = re.compile(r"(\[[0-9a-fA-F:.]+\]|[\w.-]+)(:(?P<port>\d{1,5}))?")
_TOPIC = re.compile(r"[A-Za-z0-9._-]{1,240}")  # Kafka allows 249; the rest is for our suffixes


@dataclass(frozen=True)
class Connection:
    """`bootstrap` is HOST:PORT, or several joined by commas. Any TLS file turns TLS on."""

    bootstrap: str = "127.0.0.1:9092"
    tls: bool = field(default=False, kw_only=True)
    tls_ca: str | Path | None = field(default=None, kw_only=True)
    tls_cert: str | Path | None = field(default=None, kw_only=True)
    tls_key: str | Path | None = field(default=None, kw_only=True)
    sasl_mechanism: str | None = field(default=None, kw_only=True)
    sasl_username: str | None = field(default=None, kw_only=True)
    sasl_password: str | None = field(default=None, kw_only=True, repr=False)
    oauth_token_file: str | Path | None = field(default=None, kw_only=True)
    oauth_token_url: str | None = field(default=None, kw_only=True)
    oauth_scope: str | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        for address in self.bootstrap.split(","):
            match = _ADDRESS.fullmatch(address.strip())
            if not match or int(match["port"] or 0) > 65_535:
                # Not echoed: a mistaken URL may hold a password.
                raise InputError("--bootstrap must be HOST:PORT, or several joined by commas")
        if self.sasl_mechanism not in (None, *SASL_MECHANISMS):
            raise InputError(f"--sasl-mechanism must be one of {', '.join(SASL_MECHANISMS)}")
        self._check_login()
        if self.tls_key and not self.tls_cert:
            raise InputError("--tls-key needs --tls-cert")

    def _check_login(self) -> None:
        if self.sasl_mechanism == "OAUTHBEARER":
            if bool(self.oauth_token_file) == bool(self.oauth_token_url):
                raise InputError("OAUTHBEARER needs either --oauth-token-url or --oauth-token-file")
        elif self.oauth_token_file or self.oauth_token_url or self.oauth_scope:
            raise InputError("the --oauth flags need --sasl-mechanism OAUTHBEARER")
        if self.oauth_token_url and not _keeps_secrets(self.oauth_token_url):
            raise InputError(
                "--oauth-token-url must be https://HOST/PATH with no login in it; "
                "http is for localhost only"
            )
        login = (self.sasl_mechanism, self.sasl_username, self.sasl_password)
        if any(login) and not all(login) and not self.oauth_token_file:
            raise InputError(
                "SASL needs --sasl-mechanism, --sasl-username and a password "
                "(SAK_SASL_PASSWORD or --sasl-password-file)"
            )


def client_options(connection: Connection) -> dict[str, Any]:
    """The keyword arguments that every aiokafka client takes."""
    options: dict[str, Any] = {
        "bootstrap_servers": [address.strip() for address in connection.bootstrap.split(",")],
        "client_id": "sak",
        "security_protocol": "PLAINTEXT",
    }
    if connection.tls or connection.tls_ca or connection.tls_cert:
        options |= {"security_protocol": "SSL", "ssl_context": tls_context(connection)}
    if connection.sasl_mechanism:
        options |= {
            "security_protocol": f"SASL_{options['security_protocol']}",
            "sasl_mechanism": connection.sasl_mechanism,
            "sasl_plain_username": connection.sasl_username,
            "sasl_plain_password": connection.sasl_password,
        }
    if connection.sasl_mechanism == "OAUTHBEARER":
        options["sasl_oauth_token_provider"] = _token_provider(connection)
    return options


def check_topic(name: str) -> str:
    if not _TOPIC.fullmatch(name) or name in (".", ".."):
        raise InputError(f"{quoted(name)} is not a topic name: use letters, digits, '.', '_', '-'")
    return name


def _keeps_secrets(url: str) -> bool:
    try:
        parts = urlsplit(url)
    except ValueError:
        return False
    local = parts.scheme == "http" and parts.hostname in ("localhost", "127.0.0.1", "::1")
    return bool(parts.hostname) and "@" not in parts.netloc and (parts.scheme == "https" or local)


@cache  # all the clients of a process share one token
def _token_provider(connection: Connection) -> Any:
    from pipeline.kafka.tokens import ClientCredentials, TokenFile  # too slow for --help

    if connection.oauth_token_file:
        file = TokenFile(Path(connection.oauth_token_file))
        file.read()  # a wrong path is a wrong flag, not an outage
        return file
    assert connection.oauth_token_url and connection.sasl_username and connection.sasl_password
    trust = tls_context(connection)
    trust.load_default_certs()  # a private Kafka often has a public token server
    return ClientCredentials(
        connection.oauth_token_url,
        connection.sasl_username,
        connection.sasl_password,
        connection.oauth_scope,
        trust,
    )


def tls_context(connection: Connection) -> ssl.SSLContext:
    loading = connection.tls_ca
    try:
        context = ssl.create_default_context(cafile=connection.tls_ca)
        if loading := connection.tls_cert:
            context.load_cert_chain(loading, connection.tls_key, password="")
    except OSError as error:
        raise InputError(f"cannot load the TLS file {loading}: {error.strerror}") from None
    return context
