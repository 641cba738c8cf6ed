"""Devices, ports and the inventory's columns as labels that Prometheus and Alertmanager take."""

import re
from collections.abc import Mapping

from pipeline.views.places import Place

# Ours, and those to which Prometheus gives a meaning.
_TAKEN = re.compile(
    r"alertname|alertstate|severity|network|kind|incident|link(s|_\d+|_kind)?|devices?|place"
    r"|scope|ip_(size|dscp)|(from|to)(_port)?|job|instance|le|quantile|(__|\d).*|"
)


def end_labels(place: Place) -> dict[str, str]:
    labels = {
        "from": place.start.device,
        "from_port": place.start.port,
        "to": place.end.device,
        "to_port": place.end.port,
    }
    return {name: value for name, value in labels.items() if value}


def inventory_labels(columns: Mapping[str, str]) -> dict[str, str]:
    """A column keeps its name if it can. Otherwise it is respelt, and prefixed until it is free."""
    labels: dict[str, str] = {}
    for column in sorted(columns, key=lambda column: (_spelt(column) != column, column)):
        name = _spelt(column)
        while name in labels or _TAKEN.fullmatch(name):
            name = f"label_{name}"
        labels[name] = columns[column]
    return {name: value for name, value in labels.items() if value}


def _spelt(column: str) -> str:
    """A letter outside ASCII becomes its code, so that columns in other scripts stay apart."""
    coded = re.sub(r"[^\x00-\x7f]", lambda letter: f"u{ord(letter[0]):04x}", column)
    return re.sub(r"\W", "_", coded)
