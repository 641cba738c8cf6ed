"""What a prober is asked to send."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Plan:
    name: str
    interval: float
    flows: int
    port: int
    timeout: float = 2.0  # after which a probe is lost
    sizes: tuple[int, ...] = ()  # of whole IP packets
    dscps: tuple[int, ...] = ()
    interface: str | None = None
