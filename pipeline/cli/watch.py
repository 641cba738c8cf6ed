"""`sak watch`: follow snapshots and alerts."""

import asyncio
import logging
from argparse import Namespace
from collections.abc import AsyncGenerator, AsyncIterator, Awaitable
from contextlib import aclosing, asynccontextmanager

from pipeline.arrays import Json
from pipeline.backends.kafka import feed
from pipeline.backends.kafka.alert_log import KafkaAlertLog
from pipeline.cli.arguments import connection_from, networks_from
from pipeline.cli.listening import listening_from
from pipeline.cli.notifiers import notifiers_from
from pipeline.cli.output import Printer
from pipeline.cli.screen import Screen, screen_for
from pipeline.cli.unblocked import printed
from pipeline.errors import InputError
from pipeline.kafka.clients import admin_client, hide_abandoned_errors
from pipeline.kafka.connection import check_topic
from pipeline.kafka.topics import ensure_topics
from pipeline.notify.notifiers import Notifiers
from pipeline.records.names import printable
from pipeline.runtime.status import Status
from pipeline.tasks import first_to_finish, stop_on_signals
from pipeline.views.alerts import alert_line

log = logging.getLogger(__name__)

_LAST_POST_SECONDS = 3.0  # so that a post in flight is not made again after a restart
_STOP_SECONDS = 25
_BYTES_AHEAD = 2**20


def main(arguments: Namespace) -> None:
    asyncio.run(_watch(arguments))


async def _watch(arguments: Namespace) -> None:
    if arguments.alertmanager and arguments.from_start:
        raise InputError("--from-start would raise old incidents again in --alertmanager")
    hide_abandoned_errors()
    stop, connection = stop_on_signals(_STOP_SECONDS), connection_from(arguments)
    topic, alert_topic = check_topic(arguments.snapshot_topic), check_topic(arguments.alert_topic)
    networks = {name for name, _ in networks_from(arguments.topic)}  # none means all
    notifiers = notifiers_from(arguments, named=True)
    status = Status(receivers=notifiers.receivers)
    async with _showing_health(arguments, status), admin_client(connection) as admin:
        await ensure_topics(admin, {topic: {}, alert_topic: {}})
        status.trouble = None
        with screen_for(arguments, Printer(arguments, named=True)) as screen:

            def note_trouble(trouble: str | None) -> None:
                status.trouble = trouble
                screen.show_trouble(trouble)

            def show_snapshots() -> Awaitable[None]:
                found = feed.snapshots(connection, admin, topic, arguments.from_start, networks)
                return _show_snapshots(found, networks, screen, notifiers, arguments)

            def show_alerts() -> Awaitable[None]:
                found = feed.alerts(connection, admin, alert_topic, arguments.from_start)
                return _show_alerts(found, networks, screen, notifiers)

            work = [
                feed.keep_trying(show_snapshots),
                feed.keep_trying(show_alerts),
                feed.watch_broker(admin, topic, note_trouble),
            ]
            alerts = KafkaAlertLog(
                connection, admin, alert_topic, arguments.webhook_group, networks
            )

            async def finish_posts() -> None:
                await stop.wait()
                await notifiers.catch_up(alerts, _LAST_POST_SECONDS)

            await first_to_finish(*work, notifiers.run(alerts), finish_posts())


@asynccontextmanager
async def _showing_health(arguments: Namespace, status: Status) -> AsyncIterator[None]:
    if not arguments.health:
        yield
        return
    from pipeline.web.checks import check_routes
    from pipeline.web.server import serving

    async with serving(listening_from(arguments, flag="health"), check_routes(status, 0)) as url:
        log.info("health is at %shealthz", url)
        yield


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
    arguments: Namespace,
) -> None:
    shown, others = 0, set[str]()
    async with aclosing(snapshots):
        async for snapshot in snapshots:
            if feed.is_about(snapshot, networks):
                screen.show_snapshot(snapshot, snapshot.get("ts", 0.0))
                notifiers.note_snapshot(snapshot)
                shown += 1
                if shown == arguments.count:
                    await printed()
                    return
                if not arguments.alertmanager:  # nothing else needs snapshots, so they can wait
                    await printed(all_but=_BYTES_AHEAD)
            elif not shown and snapshot["network"] not in others:
                others.add(snapshot["network"])
                log.info("passing over the network %s", printable(snapshot["network"]))
