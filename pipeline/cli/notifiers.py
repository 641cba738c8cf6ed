"""From the flags to the places that alerts are sent to."""

from argparse import Namespace

from pipeline.notify.alertmanager import Alertmanager
from pipeline.notify.notifiers import Notifiers
from pipeline.notify.webhooks import Slack, Webhook


def notifiers_from(arguments: Namespace, named: bool) -> Notifiers:
    """With `named`, Slack's sentences start with the network's name."""
    webhooks = [Webhook(arguments.webhook)] if arguments.webhook else []
    if arguments.slack:
        webhooks.append(Slack(arguments.slack, arguments.page_url, named))
    alertmanagers = [
        Alertmanager(url, arguments.page_url, "Alertmanager" + f" {number}" * (number > 1))
        for number, url in enumerate(dict.fromkeys(arguments.alertmanager or ()), 1)
    ]
    return Notifiers(webhooks, alertmanagers)
