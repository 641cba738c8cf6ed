"""What a prober is asked to send."""

from dataclasses import dataclass

from pipeline.errors import InputError

_LEAST_SIZE, _MOST_SIZE = 72, 65535  # a plain probe over IPv4, and what IP allows
_MOST_DSCP = 63
_MOST_VARIANTS = 32
_LEAST_TIMEOUT, _MOST_TIMEOUT = 0.01, 60.0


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

    def __post_init__(self) -> None:
        if not all(_LEAST_SIZE <= size <= _MOST_SIZE for size in self.sizes):
            raise InputError(
                f"--size is that of the whole IP packet, from {_LEAST_SIZE} to {_MOST_SIZE} bytes"
            )
        if not all(0 <= dscp <= _MOST_DSCP for dscp in self.dscps):
            raise InputError(f"--dscp must be from 0 to {_MOST_DSCP}")
        if len(self.variants) > _MOST_VARIANTS:
            raise InputError(f"--size and --dscp may have at most {_MOST_VARIANTS} values together")
        if not _LEAST_TIMEOUT <= self.timeout <= _MOST_TIMEOUT:
            raise InputError(
                f"--lost-after must be from {_LEAST_TIMEOUT * 1000:g}ms to {_MOST_TIMEOUT:g}s"
            )

    @property
    def variants(self) -> list[tuple[int | None, int | None]]:
        """The size and class of each probe that goes beside a plain one.

        Each differs from it in one thing, so that a fault can be put down to that.
        """
        return [*((size, None) for size in self.sizes), *((None, dscp) for dscp in self.dscps)]
