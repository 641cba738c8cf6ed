"""From the flags of `replay` and `send` to the Prometheus server that they read, if any."""

import os
from argparse import Namespace

from pipeline.cli.arguments import read_options_from, secret
from pipeline.errors import InputError
from producers.readers.metrics.prometheus_api import Access
from producers.readers.metrics.prometheus_server import Server


def server_from(arguments: Namespace) -> Server | None:
    """None when the input is files."""
    if bool(arguments.files) == bool(arguments.prometheus):
        raise InputError("give either a FILE to read, or --prometheus URL")
    if arguments.files:
        if arguments.since or arguments.query:
            raise InputError("--since and --query need --prometheus")
        return None
    access = Access(
        url=arguments.prometheus,
        ca=arguments.prometheus_ca,
        username=arguments.prometheus_username,
        password=secret(arguments.prometheus_password_file, "SAK_PROMETHEUS_PASSWORD"),
        token=os.environ.get("SAK_PROMETHEUS_TOKEN") or None,
        tenant=arguments.prometheus_tenant,
        token_file=arguments.prometheus_token_file,
    )
    return Server(access, arguments.query, arguments.since, read_options_from(arguments))
