"""What a running service knows about itself."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from pipeline.arrays import Json

_STALLED_SECONDS = 60.0
_STUCK_SECONDS = 20.0


class Receiver(Protocol):
    """Where alerts are sent."""

    @property
    def name(self) -> str: ...
    @property
    def failure(self) -> str | None: ...
    @property
    def failing_seconds(self) -> float: ...


@dataclass
class NetworkStatus:
    """Written by one network's consumer. Times are monotonic."""

    snapshot: Json | None = None
    published: float = field(default_factory=time.monotonic)
    polled: float | None = None  # None while the saved state is being restored
    ended: bool = False  # a replay has come to the end of its input
    lag: int = 0
    records: int = 0
    stall: Callable[[], str | None] = lambda: None  # says what part of the input does not come
    on_commit: Callable[[Json, list[Json]], None] = lambda snapshot, alerts: None


@dataclass
class Status:
    networks: dict[str, NetworkStatus] = field(default_factory=dict)
    stopped: dict[str, str] = field(default_factory=dict)  # networks that need a person, and why
    trouble: str | None = "starting"
    receivers: Sequence[Receiver] = ()

    def health(self) -> str | None:
        """A stuck receiver or partition is ill health too, though there are figures to serve."""
        stuck = (
            f"{each.name} has failed for {each.failing_seconds:.0f} s ({each.failure})"
            for each in self.receivers
            if each.failing_seconds > _STUCK_SECONDS
        )
        stalls = filter(None, (network.stall() for network in list(self.networks.values())))
        return self.problem() or "; ".join([*stalls, *stuck]) or None

    def problem(self, only: str | None = None) -> str | None:
        """Why the service, or `only` one network, is not working. A standby has no problem."""
        now = time.monotonic()
        for name, network in list(self.networks.items()):
            waited = 0 if network.polled is None else now - network.polled
            if only in (None, name) and waited > _STALLED_SECONDS:
                return f"{name} has not been polled for {waited:.0f} s"
        stopped = (why for name, why in list(self.stopped.items()) if only in (None, name))
        return self.trouble or "; ".join(stopped) or None

    def not_ready(self) -> str | None:
        """Why this process has no figures to serve, if it has none."""
        networks = dict(self.networks)
        waiting = [name for name, network in networks.items() if network.snapshot is None]
        if self.trouble or not networks:
            return self.problem() or "standing by"
        return f"{waiting[0]} has no snapshot yet" if waiting else self.problem()
