"""`sak watch`: follow snapshots and alerts."""

import asyncio
import logging
import sys
import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import aclosing, contextmanager
from functools import partial
from typing import Any

from rich.console import Console, Group
from rich.live import Live
from rich.text import Text

from pipeline.arrays import Json
from pipeline.cli.arguments import connection_from
from pipeline.cli.output import Printer
from pipeline.kafka.clients import admin_client, hide_abandoned_errors
from pipeline.kafka.connection import check_topic
from pipeline.kafka.topics import ensure_topics
from pipeline.records.names import printable
from pipeline.service import feed
from pipeline.tasks import first_to_finish, stop_on_signals
from pipeline.views.alerts import alert_line
from pipeline.views.table import render

log = logging.getLogger(__name__)


def main(arguments: Namespace) -> None:
    asyncio.run(_watch(arguments))


async def _watch(arguments: Namespace) -> None:
    hide_abandoned_errors()
    stop, connection = stop_on_signals(), connection_from(arguments)
    topic, alert_topic = check_topic(arguments.snapshot_topic), check_topic(arguments.alert_topic)
    async with admin_client(connection) as admin:
        await ensure_topics(admin, {topic: {}, alert_topic: {}})
        with _screen(arguments) as screen:
            work = [
                feed.keep_trying(partial(_show_snapshots, arguments, admin, screen)),
                feed.keep_trying(partial(_show_alerts, arguments, admin, screen)),
                feed.watch_broker(admin, topic, screen.show_trouble),
            ]
            if url := arguments.webhook:
                from pipeline.service.webhook import forward_alerts

                source = connection, admin, alert_topic, arguments.webhook_group
                work.append(
                    feed.keep_trying(partial(forward_alerts, *source, arguments.topic, url))
                )
            await first_to_finish(*work, stop.wait())


async def _show_alerts(arguments: Namespace, admin: Any, screen: "_Screen") -> None:
    alerts = feed.alerts(
        connection_from(arguments), admin, arguments.alert_topic, arguments.from_start
    )
    async with aclosing(alerts):
        async for alert in alerts:
            if arguments.topic in (None, alert["network"]):
                screen.show_alert(f"{printable(alert['network'])}: {alert_line(alert)}")


async def _show_snapshots(arguments: Namespace, admin: Any, screen: "_Screen") -> None:
    shown = 0
    others: set[str] = set()
    snapshots = feed.snapshots(
        connection_from(arguments),
        admin,
        arguments.snapshot_topic,
        arguments.from_start,
        arguments.topic,
    )
    async with aclosing(snapshots):
        async for snapshot in snapshots:
            if arguments.topic in (None, snapshot["network"]):
                screen.show_snapshot(snapshot)
                shown += 1
                if shown == arguments.count:
                    return
            elif not shown and snapshot["network"] not in others:
                others.add(snapshot["network"])
                log.info("passing over the network %s", printable(snapshot["network"]))


class _Screen:
    """Prints things as they come; on a terminal, `_LiveScreen` redraws in place."""

    def __init__(self, arguments: Namespace) -> None:
        self._arguments, self._printer = arguments, Printer(arguments)

    def show_snapshot(self, snapshot: Json) -> None:
        self._printer.show(snapshot)

    def show_alert(self, line: str) -> None:
        for_machines = self._arguments.json or self._arguments.csv
        print(line, file=sys.stderr if for_machines else sys.stdout, flush=True)

    def show_trouble(self, trouble: str | None) -> None:
        log.warning("%s", f"{trouble}; retrying" if trouble else "the broker is back")


class _LiveScreen(_Screen):
    def __init__(self, arguments: Namespace, console: Console) -> None:
        super().__init__(arguments)
        self._console = console
        self._tables: dict[str, tuple[float, Text]] = {}
        self._trouble: str | None = None

    def show_snapshot(self, snapshot: Json) -> None:
        networks = len(self._tables.keys() | {snapshot["network"]})
        top = self._arguments.top or max(self._console.height // networks - 12, 3)
        table = render(snapshot, top)
        self._tables = self._tables | {snapshot["network"]: (snapshot["ts"], table)}

    def show_alert(self, line: str) -> None:
        self._console.print(Text(line))  # above the table, where it stays

    def show_trouble(self, trouble: str | None) -> None:
        self._trouble = trouble

    def __rich__(self) -> Group:
        parts = [Text(self._trouble, "bold red")] if self._trouble else []
        for published, table in self._tables.values():
            # The age keeps counting, so a dead service does not pass for a calm network.
            parts += [
                table,
                Text(f"published {max(time.time() - published, 0):,.0f} s ago", "cyan"),
            ]
        return Group(*parts or [Text("waiting for the first snapshot", "dim")])


@contextmanager
def _screen(arguments: Namespace) -> Iterator[_Screen]:
    if arguments.json or arguments.csv or not sys.stdout.isatty():
        yield _Screen(arguments)
        return
    console = Console()
    screen = _LiveScreen(arguments, console)
    with Live(screen, console=console, refresh_per_second=2):
        yield screen
