"""What the user can say about a log when the log itself does not."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, tzinfo
from ipaddress import IPv4Network, IPv6Network

# Each format's module; detection tries them in this order.
FORMATS = {
    "mtr-json": "probers.mtr_json",
    "scamper": "probers.scamper",
    "pscheduler": "probers.pscheduler",
    "atlas": "probers.atlas",
    "prometheus": "metrics.prometheus",
    "influx-json": "metrics.influx_json",
    "influx-csv": "metrics.influx_csv",
    "influx": "metrics.line_protocol",
    "smokeping": "metrics.smokeping",
    "jsonl": "tables.jsonl",
    "mtr": "probers.mtr",
    "mtr-csv": "probers.mtr_csv",
    "mtr-raw": "probers.mtr_raw",
    "winmtr": "probers.windows_tables",
    "pathping": "probers.windows_tables",
    "tracert": "probers.tracert",
    "traceroute": "probers.traceroute",
    "ping": "probers.ping",
    "fping": "probers.fping",
    "matrix": "tables.matrix",
    "csv": "tables.delimited",
    "parquet": "tables.parquet",
    "xlsx": "tables.workbook",
    "text": "script_lines",
}
LOGS_READ = (
    "what is read is a table or JSON records with a result in each row, a matrix of delays, and "
    "the output of ping, fping, traceroute, mtr, RIPE Atlas, scamper, pScheduler, Prometheus, "
    "InfluxDB and SmokePing"
)
# These yield batches; the others yield traces and pings.
TABLES = tuple(
    name for name, module in FORMATS.items() if module.startswith(("tables.", "metrics."))
)
MILLISECONDS_PER = {"s": 1e3, "ms": 1.0, "us": 1e-3, "ns": 1e-6}
COLUMN_ROLES = (
    "ts",
    "path",
    "links",
    "delay_ms",
    "value",
    "source",
    "target",
    "probes",
    "unit",
    "loss",
    "loss_ratio",
    "lost",
    "sent",
    "received",
    "status",
    "hop",
    "address",
)


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Each field has a flag of `sak replay` and `sak send`."""

    format: str | None = None
    source: str | None = None
    shared_range: Sequence[IPv4Network | IPv6Network] = ()
    encoding: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    unit: str | None = None
    timeout_value: Sequence[float] | None = None  # as the log writes them
    decimal: str | None = None
    dates: str | None = None
    timezone: tzinfo = UTC
    live: bool = False  # whether a pipe is forwarded as it arrives, or read to its end
    follow: bool = False

    @property
    def timeouts(self) -> Sequence[float]:
        return self.timeout_value or ()
