"""Reading /metrics as Prometheus does."""

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.parser import text_string_to_metric_families

from pipeline.runtime.status import NetworkStatus, Status
from pipeline.web.metrics import Metrics


def scraped(shown, most):
    registry = CollectorRegistry()
    registry.register(Metrics(Status({"net": NetworkStatus(shown)}), most))
    text = generate_latest(registry).decode()
    families = text_string_to_metric_families(text)
    return text, {family.name: family.samples for family in families}
