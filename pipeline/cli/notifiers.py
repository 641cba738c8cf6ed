"""From the flags of `watch` and `replay` to the places that they send alerts to."""

from argparse import Namespace

from pipeline.service.alertmanager import Alertmanager
from pipeline.service.notifiers import Slack, Webhook


def webhooks_from(arguments: Namespace) -> list[Webhook]:
    given = ((Webhook, arguments.webhook), (Slack, arguments.slack))
    return [kind(url) for kind, url in given if url]


def alertmanager_from(arguments: Namespace) -> Alertmanager | None:
    return Alertmanager(arguments.alertmanager) if arguments.alertmanager else None
