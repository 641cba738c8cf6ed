"""`sak run`: the service."""

import asyncio
import logging
from argparse import Namespace
from contextlib import nullcontext

from pipeline.cli.arguments import connection_from, settings_from, topology_from
from pipeline.errors import InputError
from pipeline.kafka.connection import MEASUREMENT_TOPIC, check_topic
from pipeline.tasks import stop_on_signals

log = logging.getLogger(__name__)


def main(arguments: Namespace) -> None:
    asyncio.run(_serve(arguments))


async def _serve(arguments: Namespace) -> None:
    stop = stop_on_signals()  # before the slow imports, so that an early signal is a clean stop

    from pipeline.cli.compiling import announce_compiling
    from pipeline.engine import engine
    from pipeline.kafka.clients import admin_client
    from pipeline.records import decoder
    from pipeline.service.consumer import Job
    from pipeline.service.kafka_transport import Deployment
    from pipeline.service.service import Service
    from pipeline.service.status import Status

    settings = settings_from(arguments)
    jobs = [
        Job(name, topology_from(path, arguments), settings, arguments.every)
        for name, path in _networks(arguments).items()
    ]
    deployment = Deployment(
        connection_from(arguments),
        check_topic(arguments.snapshot_topic),
        check_topic(arguments.alert_topic),
        arguments.group,
        arguments.instance,
        arguments.fresh,
    )
    status, site = Status(), None
    if arguments.http:
        from pipeline.service.http import Site

        site = Site(status, jobs, arguments.max_series)
    service = Service(deployment, jobs, status, site.committed if site else None)
    async with admin_client(deployment.connection):
        log.info("connected to %s", deployment.connection.bootstrap)
    # Compiling holds the interpreter, so it is done before any heartbeat is owed.
    announce_compiling()
    engine.warm_up()
    decoder.warm_up()
    async with site.serving(*arguments.http) if site else nullcontext():
        await service.run(stop)


def _networks(arguments: Namespace) -> dict[str, str | None]:
    """Each input topic with its topology file."""
    networks: dict[str, str | None] = {}
    for entry in ",".join(arguments.topic or [MEASUREMENT_TOPIC]).split(","):
        name, _, topology = entry.strip().partition("=")
        if name in networks:
            raise InputError(f"--topic {name} is given twice")
        networks[check_topic(name)] = topology or arguments.topology
    return networks
