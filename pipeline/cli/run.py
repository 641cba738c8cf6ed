"""`sak run`: the service."""

import asyncio
import logging
from argparse import Namespace
from contextlib import ExitStack
from functools import partial

from pipeline.cli.arguments import connection_from, networks_from, settings_from, topology_from
from pipeline.cli.listening import listening_from
from pipeline.errors import InputError
from pipeline.kafka.connection import MEASUREMENT_TOPIC, check_topic
from pipeline.records.names import quoted
from pipeline.tasks import first_to_finish, stop_on_signals

log = logging.getLogger(__name__)


def main(arguments: Namespace) -> None:
    with ExitStack() as stack:
        asyncio.run(_serve(arguments, stack))


async def _serve(arguments: Namespace, stack: ExitStack) -> None:
    stop = stop_on_signals()  # before the slow imports, so that an early signal is a clean stop

    from pipeline.backends.kafka.backend import Deployment
    from pipeline.backends.kafka.service import Service
    from pipeline.cli.compiling import announce_compiling
    from pipeline.cli.inventory_file import InventoryFile
    from pipeline.engine import engine
    from pipeline.kafka.clients import admin_client
    from pipeline.records import decoder
    from pipeline.runtime.consumer import Job
    from pipeline.runtime.status import Status

    settings = settings_from(arguments)
    networks = _networks(arguments)
    paths = _inventory_paths(arguments.inventory, list(networks))
    files = {path: InventoryFile(path) for path in dict.fromkeys(paths.values())}
    for file in files.values():
        stack.enter_context(file.watched())
    inventories = {name: files[path].current for name, path in paths.items()}
    jobs = [
        Job(name, topology_from(path, arguments), settings, arguments.every, inventories.get(name))
        for name, path in networks.items()
    ]
    deployment = Deployment(
        connection_from(arguments),
        check_topic(arguments.snapshot_topic),
        check_topic(arguments.alert_topic),
        arguments.group,
        arguments.instance,
        _fresh_names(arguments.fresh, list(networks)),
    )
    status, site = Status(), None
    if arguments.http:
        from pipeline.backends.kafka.history import keep_history
        from pipeline.views.board import Board
        from pipeline.web.site import HISTORY_SECONDS, Site

        boards = {job.name: partial(Board, HISTORY_SECONDS) for job in jobs}
        site = Site(status, boards, arguments.max_series)
    service = Service(deployment, jobs, status, site.committed if site else None)
    async with admin_client(deployment.connection):
        log.info("connected to %s", deployment.connection.bootstrap)
    # Compiling holds the interpreter, so it is done before any heartbeat is owed.
    announce_compiling()
    engine.warm_up()
    decoder.warm_up()
    if not site:
        await service.run(stop)
        return
    async with site.serving(listening_from(arguments)):
        await first_to_finish(service.run(stop), keep_history(deployment, status, site))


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
