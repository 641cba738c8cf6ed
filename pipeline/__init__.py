"""Per-link delay from end-to-end probes.

The names below are the public API; every submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pipeline.errors import InputError, SakError

if TYPE_CHECKING:
    from pipeline.estimation.maximum_entropy import Distribution, max_entropy
    from pipeline.estimation.reference import classical_kaczmarz, closed_form
    from pipeline.estimator import Estimator
    from pipeline.records.settings import Settings
    from pipeline.topology.model import Topology

__version__ = "0.3.0"

__all__ = [
    "Distribution",
    "Estimator",
    "InputError",
    "SakError",
    "Settings",
    "Topology",
    "classical_kaczmarz",
    "closed_form",
    "max_entropy",
]

# Imported on first use, so that `sak --help` and the producers do not wait for the compiler.
_HOMES = {
    "Distribution": "pipeline.estimation.maximum_entropy",
    "max_entropy": "pipeline.estimation.maximum_entropy",
    "classical_kaczmarz": "pipeline.estimation.reference",
    "closed_form": "pipeline.estimation.reference",
    "Estimator": "pipeline.estimator",
    "Settings": "pipeline.records.settings",
    "Topology": "pipeline.topology.model",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
