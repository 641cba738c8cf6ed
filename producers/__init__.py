"""Sources of measurements. The names below are the public API; every submodule is internal."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pipeline.kafka.connection import Connection
    from producers.delivery.courier import DeliveryError
    from producers.scheduler import Scheduler
    from producers.sender import Sender

__all__ = ["Connection", "DeliveryError", "Scheduler", "Sender"]

_HOMES = {
    "Connection": "pipeline.kafka.connection",
    "DeliveryError": "producers.delivery.courier",
    "Scheduler": "producers.scheduler",
    "Sender": "producers.sender",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
