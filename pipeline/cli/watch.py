"""`sak watch`: follow snapshots and alerts."""

import asyncio
import logging
from argparse import Namespace
from collections.abc import AsyncGenerator, Awaitable
from contextlib import aclosing

from pipeline.arrays import Json
from pipeline.backends.kafka import feed
from pipeline.backends.kafka.alert_log import KafkaAlertLog
from pipeline.cli.arguments import connection_from, networks_from
from pipeline.cli.notifiers import notifiers_from
from pipeline.cli.output import Printer
from pipeline.cli.screen import Screen, screen_for
from pipeline.errors import InputError
from pipeline.kafka.clients import admin_client, hide_abandoned_errors
from pipeline.kafka.connection import check_topic
from pipeline.kafka.topics import ensure_topics
from pipeline.notify.notifiers import Notifiers
from pipeline.records.names import printable
from pipeline.tasks import first_to_finish, stop_on_signals
from pipeline.views.alerts import alert_line

log = logging.getLogger(__name__)

_LAST_POST_SECONDS = 3.0  # so that a post in flight is not made again after a restart


def main(arguments: Namespace) -> None:
    asyncio.run(_watch(arguments))


async def _watch(arguments: Namespace) -> None:
    if arguments.alertmanager and arguments.from_start:
        raise InputError("--from-start would raise old incidents again in --alertmanager")
    hide_abandoned_errors()
    stop, connection = stop_on_signals(), connection_from(arguments)
    topic, alert_topic = check_topic(arguments.snapshot_topic), check_topic(arguments.alert_topic)
    networks = {name for name, _ in networks_from(arguments.topic)}  # none means all
    async with admin_client(connection) as admin:
        await ensure_topics(admin, {topic: {}, alert_topic: {}})
        with screen_for(arguments, Printer(arguments, named=True)) as screen:
            notifiers = notifiers_from(arguments, named=True)

            def show_snapshots() -> Awaitable[None]:
                found = feed.snapshots(connection, admin, topic, arguments.from_start, networks)
                return _show_snapshots(found, networks, screen, notifiers, arguments.count)

            def show_alerts() -> Awaitable[None]:
                found = feed.alerts(connection, admin, alert_topic, arguments.from_start)
                return _show_alerts(found, networks, screen, notifiers)

            work = [
                feed.keep_trying(show_snapshots),
                feed.keep_trying(show_alerts),
                feed.watch_broker(admin, topic, screen.show_trouble),
            ]
            alerts = KafkaAlertLog(
                connection, admin, alert_topic, arguments.webhook_group, networks
            )

            async def finish_posts() -> None:
                await stop.wait()
                await notifiers.catch_up(alerts, _LAST_POST_SECONDS)

            await first_to_finish(*work, notifiers.run(alerts), finish_posts())


async def _show_alerts(
    alerts: AsyncGenerator[Json, None],
    networks: set[str],
    screen: Screen,
    notifiers: Notifiers,
) -> None:
    async with aclosing(alerts):
        async for alert in alerts:
            if feed.is_about(alert, networks):
                screen.remember(alert)
                screen.show_alert(f"{printable(alert['network'])}: {alert_line(alert)}")
                notifiers.note_alert(alert)


async def _show_snapshots(
    snapshots: AsyncGenerator[Json, None],
    networks: set[str],
    screen: Screen,
    notifiers: Notifiers,
    count: int | None,
) -> None:
    shown, others = 0, set[str]()
    async with aclosing(snapshots):
        async for snapshot in snapshots:
            if feed.is_about(snapshot, networks):
                screen.show_snapshot(snapshot, snapshot.get("ts", 0.0))
                notifiers.note_snapshot(snapshot)
                shown += 1
                if shown == count:
                    return
            elif not shown and snapshot["network"] not in others:
                others.add(snapshot["network"])
                log.info("passing over the network %s", printable(snapshot["network"]))
