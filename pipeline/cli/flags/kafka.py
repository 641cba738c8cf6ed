"""Flags of the commands that talk to Kafka, and of those that send."""

from argparse import Action, ArgumentParser, Namespace
from typing import Any

from pipeline.cli import flag_types as types
from pipeline.cli.flags.durations import add_duration
from pipeline.kafka.connection import (
    ALERT_TOPIC,
    MEASUREMENT_TOPIC,
    SASL_MECHANISMS,
    SNAPSHOT_TOPIC,
)

_LOCAL_BROKER = "default: 127.0.0.1:9092"
_SOURCES = ("command_line", "environment_variables", "config_file")  # the first beats the others


class _Destination(Action):
    """--to or --bootstrap. If both are set, the one from the stronger source holds."""

    def __call__(self, parser: Any, namespace: Namespace, value: Any, _: str | None = None) -> None:
        setattr(namespace, self.dest, value)
        if namespace.to and namespace.bootstrap:
            to, bootstrap = _source(parser, "to"), _source(parser, "bootstrap")
            if to == bootstrap:
                parser.error("--to and --bootstrap are both set; give one of them")
            setattr(namespace, "bootstrap" if to < bootstrap else "to", None)


def _source(parser: Any, flag: str) -> int:
    for source, settings in parser.get_source_to_settings_dict().items():
        kind = source.partition("|")[0]
        if kind in _SOURCES and any(one and one.dest == flag for one, _ in settings.values()):
            return _SOURCES.index(kind)
    return 0  # the command line's flags are not listed one by one


def add_kafka(
    parser: ArgumentParser,
    several_topics: str | None = None,
    brokers: str = _LOCAL_BROKER,
    action: type[Action] | str = "store",
) -> None:
    """With `several_topics`, --topic may be repeated, and that says what its default is."""
    add = parser.add_argument_group("Kafka").add_argument
    add("--bootstrap", action=action, metavar="HOST:PORT", help=f"the brokers ({brokers})")
    if several_topics:
        add(
            "--topic",
            action="append",
            default=[],
            metavar="NAME[=TOPOLOGY]",
            help=f"a network's input; repeat it or use commas (default: {several_topics})",
        )
    else:
        add("--topic", metavar="NAME", help=f"the network's input (default: {MEASUREMENT_TOPIC})")
    add("--snapshot-topic", default=SNAPSHOT_TOPIC, metavar="NAME", help="default: %(default)s")
    add("--alert-topic", default=ALERT_TOPIC, metavar="NAME", help="default: %(default)s")
    add("--tls", action="store_true", help="connect with TLS")
    add("--tls-ca", metavar="FILE", help="certificates to trust, in place of the system's")
    add("--tls-cert", metavar="FILE", help="the client's certificate")
    add("--tls-key", metavar="FILE", help="its private key")
    add("--sasl-mechanism", choices=SASL_MECHANISMS)
    add("--sasl-username", metavar="NAME")
    add("--sasl-password-file", metavar="FILE", help="or set SAK_SASL_PASSWORD")
    add("--oauth-token-url", metavar="URL", help="trades the username and password for tokens")
    add("--oauth-scope", metavar="SCOPE", help="the scope to ask that server for")
    add("--oauth-token-file", metavar="FILE", help="a token that another program renews")


def add_sending(parser: ArgumentParser, batch_help: str, brokers: str = _LOCAL_BROKER) -> None:
    add = parser.add_argument
    add(
        "--to",
        action=_Destination,
        type=types.url,
        metavar="URL",
        help="deliver to this `sak serve`; --tls-ca, --tls-cert and --tls-key apply too",
    )
    add("--token-file", metavar="FILE", help="that server's token; or set SAK_TOKEN")
    add("--batch", type=types.whole(1), metavar="N", help=f"samples a record ({batch_help})")
    add_duration(
        add, "--timeout", "give up on a silent far end (default: 30s; never for live input)"
    )
    add_kafka(parser, brokers=brokers, action=_Destination)


def add_buffering(parser: ArgumentParser, megabytes: int = 64) -> None:
    add = parser.add_argument_group("live input, while the far end is away").add_argument
    add("--spool", metavar="FOLDER", help="keep what waits here, across restarts")
    add(
        "--buffer",
        type=types.positive,
        default=megabytes,
        metavar="MB",
        help=f"most that waits (default: {megabytes})",
    )
