"""The flags of `sak send`."""

from argparse import ArgumentParser

from pipeline.cli import flag_types as types
from pipeline.cli.flags.kafka import add_buffering, add_sending
from pipeline.cli.flags.reading import add_reading

SUMMARY = "Send logs or a live pipe to `sak serve` or Kafka."


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--speed", type=types.positive, help="times the recorded pace (default: flat out)")
    add("--follow", action="store_true", help="keep reading as files grow or are rotated")
    add("--from-start", action="store_true", help="with --follow: forget the saved place")
    add_reading(parser)
    add_sending(parser, "default: 1000")
    add_buffering(parser)
