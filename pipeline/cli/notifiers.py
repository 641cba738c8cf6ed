"""From the flags of `watch` and `replay` to the places that they send alerts to."""

from argparse import Namespace

from pipeline.notify.alertmanager import Alertmanager
from pipeline.notify.webhooks import Slack, Webhook


def webhooks_from(arguments: Namespace, named: bool) -> list[Webhook]:
    """With `named`, Slack's sentences start with the network's name."""
    webhooks = [Webhook(arguments.webhook)] if arguments.webhook else []
    if arguments.slack:
        webhooks.append(Slack(arguments.slack, arguments.page_url, named))
    return webhooks


def alertmanager_from(arguments: Namespace) -> Alertmanager | None:
    url = arguments.alertmanager
    return Alertmanager(url, arguments.page_url) if url else None
