"""What the courier needs of a destination."""

from typing import NamedTuple, Protocol

from pipeline.errors import SakError


class Record(NamedTuple):
    value: bytes
    samples: int


class KafkaLabel(NamedTuple):
    producer: int
    epoch: int
    partition: int
    sequence: int


class HttpLabel(NamedTuple):
    sender: str
    sequence: int  # the rows that this sender had sent before
    request_bytes: int


# A destination stores a parcel once, however often it is sent under the same label.
Label = KafkaLabel | HttpLabel


class Trouble(SakError):
    """The parcel may or may not be stored. Trying again may help."""

    def __init__(self, cause: str, retry_seconds: float = 1.0) -> None:
        super().__init__(cause)
        self.retry_seconds = retry_seconds


class Busy(Trouble):
    """The far end is well, and asks for a pause."""


class Refusal(Trouble):
    """It will not pass until somebody mends something."""


class Unauthorized(Refusal):
    """Only another token will do, at one end or the other."""


class Channel(Protocol):
    """It connects when it needs to. Any error but Trouble ends the delivery."""

    name: str
    gather_seconds: float  # that the far end would like between small parcels

    async def connect(self) -> None:
        """For a sender that should fail at its start, if that is known to be in vain."""

    async def new_label(self) -> Label: ...

    async def write(self, label: Label, parcel: list[Record]) -> Label | None:
        """None once the parcel is stored; otherwise the label that it needs in place of this."""

    async def close(self) -> None: ...
