"""`sak send`: logs or a live pipe to Kafka."""

import asyncio
import sys
from argparse import Namespace

from pipeline.cli.arguments import read_options_from
from pipeline.cli.sending import deliver
from pipeline.errors import InputError, SakError
from pipeline.tasks import in_background
from producers.pacing import paced
from producers.readers.logs import Logs


def main(arguments: Namespace) -> None:
    logs = Logs(arguments.files, read_options_from(arguments, live=True))
    batches = in_background(iter(logs))
    if arguments.speed:
        batches = paced(batches, arguments.speed)
    delivered, interrupted = asyncio.run(deliver(arguments, batches))
    if interrupted and not logs.live:
        raise SakError(f"stopped before the end; {delivered:,} samples were delivered")
    print(
        *logs.tally.summary("sent"),
        f"{delivered:,} samples acknowledged",
        sep="\n",
        file=sys.stderr,
    )
    if not delivered and not interrupted:
        raise InputError(f"nothing usable in {', '.join(logs.names)}")
