"""Flags for the page and for notifiers, which several commands have."""

from argparse import ArgumentParser

from pipeline.cli import flag_types as types


def add_http(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--http", type=types.address, metavar="HOST:PORT", help="serve the page, metrics and API")
    add(
        "--max-series",
        type=types.whole(0),
        default=1000,
        metavar="N",
        help="links of each network in /metrics (default: 1000)",
    )


def add_notifiers(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("sending alerts").add_argument
    add("--alertmanager", type=types.url, metavar="URL", help="an Alertmanager's base address")
    add("--slack", type=types.url, metavar="URL", help="post a sentence to a Slack-style webhook")
    add("--webhook", type=types.url, metavar="URL", help="post each alert here, as JSON")
    add("--page-url", type=types.url, metavar="URL", help="the page's address, for links in alerts")
