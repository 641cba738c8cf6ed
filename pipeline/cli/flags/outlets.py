"""Flags for the page and for notifiers, which several commands have."""

from argparse import ArgumentParser

from pipeline.cli import flag_types as types


def add_http(parser: ArgumentParser, takes_records: bool = False) -> None:
    add = parser.add_argument
    purpose = "serve the page, metrics and API"
    if takes_records:
        purpose = f"take records here, and {purpose} (required)"
    add("--http", type=types.address, metavar="HOST:PORT", help=purpose)
    add(
        "--max-series",
        type=types.whole(0),
        default=1000,
        metavar="N",
        help="links, and paths, of each network in /metrics (default: 1000)",
    )
    add_access(parser, takes_records)


def add_access(parser: ArgumentParser, takes_records: bool = False) -> None:
    add = parser.add_argument_group("who may use the HTTP port").add_argument
    add("--http-cert", metavar="FILE", help="serve with TLS, and this PEM certificate")
    add("--http-key", metavar="FILE", help="its private key, if that is in another file")
    add("--http-password-file", metavar="FILE", help="for reading; or set SAK_HTTP_PASSWORD")
    add(
        "--http-name",
        type=types.host_names,
        action="append",
        default=[],
        metavar="NAME",
        help="a DNS name by which it is reached; repeat it or use commas",
    )
    if takes_records:
        add("--token-file", metavar="FILE", help="the token for writing; or set SAK_TOKEN")


def add_notifiers(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("sending alerts").add_argument
    add(
        "--alertmanager",
        type=types.url,
        action="append",
        metavar="URL",
        help="an Alertmanager's base address; may be repeated",
    )
    add("--slack", type=types.url, metavar="URL", help="post a sentence to a Slack-style webhook")
    add("--webhook", type=types.url, metavar="URL", help="post each alert here, as JSON")
    add("--page-url", type=types.url, metavar="URL", help="the page's address, for links in alerts")
