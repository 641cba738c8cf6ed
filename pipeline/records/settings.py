"""The settings of one network's estimation."""

import math
from dataclasses import asdict, dataclass
from numbers import Real
from typing import Any

from pipeline.errors import InputError

METHODS = ("settled", "averaged", "sak")
_HIGHEST_ORDER = 100  # factorials overflow soon after


class _DefaultMemory(float):
    """Seconds that nobody asked for, and that each route may therefore fit to its rhythm."""


_DEFAULT_MEMORY = _DefaultMemory(60)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Each field has a command-line flag of the same name. Times are in seconds."""

    method: str = "settled"
    step: tuple[float, float, float] | None = None
    nonnegative: bool = False
    moments: int | None = None
    noise: float | None = None
    memory: float = _DEFAULT_MEMORY
    min_change: float = 5.0
    min_loss: float = 0.05
    min_duration: float | None = None
    accept_after: float = 6 * 3600.0
    silence_after: float = 60.0
    expire: float = 30 * 86_400.0

    def __post_init__(self) -> None:
        numbers = ("memory", "min_change", "min_loss", "accept_after", "silence_after", "expire")
        optional = ("noise", "min_duration")
        for name in (*numbers, *optional):
            value = getattr(self, name)
            if not (isinstance(value, Real) or (name in optional and value is None)):
                raise InputError(f"{name} must be a number, not {value!r}")
            # Floats throughout, so that the kernels are compiled only once.
            if not (value is None or isinstance(value, _DefaultMemory)):
                object.__setattr__(self, name, float(value))
        if self.method not in METHODS:
            raise InputError(f"--method must be one of {', '.join(METHODS)}, not {self.method!r}")
        if self.step is not None:
            self._check_step()
        if self.moments is not None and not (
            type(self.moments) is int and 1 <= self.moments <= _HIGHEST_ORDER
        ):
            raise InputError(f"--moments must be from 1 to {_HIGHEST_ORDER}")
        if self.noise is not None and not 0 <= self.noise <= 1e18:
            raise InputError("--noise is a standard deviation, from 0 up")
        if self.min_duration is not None and not 0 <= self.min_duration < math.inf:
            raise InputError("--min-duration must be zero or more")
        if not 0 < self.min_loss < 1:
            raise InputError("--min-loss is a share between 0 and 1, such as 0.05")
        for name in numbers:
            if not 0 < getattr(self, name) < math.inf:
                raise InputError(f"--{name.replace('_', '-')} must be above zero")

    def _check_step(self) -> None:
        step = tuple(map(float, self.step or ()))
        # Above 2, an update overshoots by more than it corrects, and the iterate can overflow.
        if len(step) != 3 or not (0 < step[0] <= 2 and step[1] > 0 and 0 <= step[2] < math.inf):
            raise InputError("--step is A,B,P with 0 < A <= 2, B > 0 and P >= 0")
        object.__setattr__(self, "step", step)


def memory_follows_rhythm(settings: Settings) -> bool:
    return isinstance(settings.memory, _DefaultMemory)


def saved_settings(settings: Settings) -> dict[str, Any]:
    """The arguments that make these settings again. A memory that was not given is left out."""
    saved = asdict(settings)
    if memory_follows_rhythm(settings):
        del saved["memory"]
    return saved
