"""`sak run`: the service."""

import asyncio
import logging
from argparse import Namespace
from contextlib import AsyncExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from pipeline.cli.arguments import connection_from, networks_from
from pipeline.cli.listening import listening_from
from pipeline.cli.service import jobs_from, site_for, until_signalled, warm_up
from pipeline.errors import InputError
from pipeline.kafka.connection import MEASUREMENT_TOPIC, check_topic
from pipeline.records.names import quoted
from pipeline.tasks import first_to_finish

if TYPE_CHECKING:
    from pipeline.history.history import History

log = logging.getLogger(__name__)


def main(arguments: Namespace) -> None:
    until_signalled(partial(_serve, arguments))


async def _serve(arguments: Namespace, stop: asyncio.Event, stack: AsyncExitStack) -> None:
    from pipeline.backends.kafka.backend import Deployment
    from pipeline.backends.kafka.service import Service
    from pipeline.kafka.clients import admin_client
    from pipeline.runtime.status import Status

    networks = _networks(arguments)
    inventories = _inventory_paths(arguments.inventory, list(networks))
    jobs = jobs_from(arguments, networks, inventories, stack)
    deployment = Deployment(
        connection_from(arguments),
        check_topic(arguments.snapshot_topic),
        check_topic(arguments.alert_topic),
        arguments.group,
        arguments.instance,
        _fresh_names(arguments.fresh, list(networks)),
    )
    status = Status()
    histories = await _histories(arguments, list(networks), stack)
    jobs = [replace(job, history=histories.get(job.name)) for job in jobs]
    site = await site_for(histories, status, arguments, named=True) if arguments.http else None
    service = Service(deployment, jobs, status, site.committed if site else None)
    async with admin_client(deployment.connection):
        log.info("connected to %s", deployment.connection.bootstrap)
    warm_up(with_history=bool(histories))
    if not site:
        await service.run(stop)
        return
    from pipeline.backends.kafka.recall import keep_recalling

    async with site.serving(listening_from(arguments)):
        recalling = keep_recalling(deployment, status, site.boards, histories)
        await first_to_finish(service.run(stop), recalling)


async def _histories(
    arguments: Namespace, networks: list[str], stack: AsyncExitStack
) -> dict[str, "History"]:
    """With --data, each network has a database in a folder of its name."""
    from pipeline.backends.sqlite.database import open_database
    from pipeline.history.history import History

    if not arguments.data:
        return {name: History() for name in networks if arguments.http}
    histories = {}
    for name in networks:
        database = await stack.enter_async_context(open_database(Path(arguments.data) / name))
        histories[name] = await asyncio.to_thread(History, database)
    return histories


def _networks(arguments: Namespace) -> dict[str, str | None]:
    """Each input topic with its topology file."""
    networks: dict[str, str | None] = {}
    for name, topology in networks_from(arguments.topic or [MEASUREMENT_TOPIC]):
        if name in networks:
            raise InputError(f"--topic {name} is given twice")
        networks[name] = topology or arguments.topology
    return networks


def _inventory_paths(flags: list[str], networks: list[str]) -> dict[str, str]:
    """Each network's inventory, if it has one: its own, or else the one for all."""
    paths: dict[str | None, str] = {}
    for flag in flags:
        topic, _, rest = flag.partition("=")
        network, path = (topic, rest) if topic in networks and rest else (None, flag)
        if paths.setdefault(network, path) != path:
            raise InputError(f"--inventory is given twice for {network or 'all networks'}")
    return {name: own for name in networks if (own := paths.get(name, paths.get(None)))}


def _fresh_names(flags: list[str], networks: list[str]) -> dict[str, str]:
    """The name of the fresh start that each network is asked for, if any."""
    for_all: dict[str, str] = {}
    for_one: dict[str, str] = {}
    for flag in flags:
        before, equals, _ = flag.strip().partition("=")
        if equals and before in networks:
            for entry in flag.split(","):
                network, _, name = entry.strip().partition("=")
                if network not in networks or not name:
                    raise InputError(
                        f"--fresh {quoted(entry)} must be TOPIC=NAME, "
                        f"where TOPIC is one of {', '.join(networks)}"
                    )
                for_one[network] = name
        elif len(networks) > 1 and (equals or before in networks):
            # A slip that would discard every network, or a name left in a unit file for months.
            log.warning(
                "--fresh %s is ignored: write TOPIC=NAME, where TOPIC is one of %s",
                *(quoted(flag), ", ".join(networks)),
            )
        elif flag:
            for_all = dict.fromkeys(networks, flag)
    return for_all | for_one
