"""Where a process listens, and what it asks of callers."""

from dataclasses import dataclass, field
from ssl import SSLContext


@dataclass(frozen=True)
class Listening:
    host: str
    port: int
    tls: SSLContext | None = None
    password: str | None = field(default=None, repr=False)  # for reading
    token: str | None = field(default=None, repr=False)  # for writing
    names: frozenset[str] = frozenset()  # by which people reach it
    refuses_other_names: bool = False

    @property
    def address(self) -> str:
        return host_and_port(self.host, self.port)


def host_and_port(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
