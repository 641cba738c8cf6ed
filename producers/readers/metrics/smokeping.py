"""A SmokePing database, as `rrdtool dump` writes it.

It holds the same history in several archives: the further back one goes, the more rounds of pings
each of its rows averages.
"""

import logging
import math
import re
from collections.abc import Iterator
from pathlib import PurePath
from xml.etree import ElementTree

from pipeline.errors import InputError
from pipeline.records.names import printable
from pipeline.records.times import epoch_seconds
from producers.readers.io.source import Source
from producers.readers.metrics.points import Point, labels_of
from producers.readers.metrics.sampler import sampled
from producers.readers.results import Item

log = logging.getLogger(__name__)

_BINARY = "RRD\0"


def detect(head: str) -> bool:
    return head.startswith(_BINARY) or (head.lstrip().startswith("<") and "<rrd>" in head)


def read(source: Source) -> Iterator[Item]:
    if source.head().startswith(_BINARY):
        raise InputError(f"{source.name} is a database; read what `rrdtool dump` makes of it")
    try:
        rrd = ElementTree.fromstring(b"".join(source.chunks()).decode().lstrip())
        points = list(_points(rrd, source))
    except InputError:
        raise
    except (ElementTree.ParseError, ValueError, ArithmeticError) as error:
        raise InputError(f"{source.name} is not a whole dump by rrdtool: {error}") from None
    return sampled(source, points)


def _points(rrd: ElementTree.Element, source: Source) -> Iterator[Point]:
    names = [ds.findtext("name", "").strip() for ds in rrd.findall("ds")]
    pings = sum(re.fullmatch(r"ping\d+", name) is not None for name in names)
    if not (pings and {"loss", "median"} <= set(names)):
        raise InputError(printable(f"{source.name} is not SmokePing's: it has {', '.join(names)}"))
    # SmokePing names a file TARGET.rrd, or TARGET~PROBER.rrd for a remote prober.
    stem = re.sub(r"(\.(rrd|xml|dump|txt|gz|xz|bz2))+$", "", PurePath(source.name).name)
    target, _, prober = stem.partition("~")
    labels = labels_of({"target": target, "source": prober})
    step, updated = int(rrd.findtext("step", "")), int(rrd.findtext("lastupdate", ""))
    averages = [rra for rra in rrd.findall("rra") if rra.findtext("cf", "").strip() == "AVERAGE"]
    covered_from, averaged = math.inf, 0
    for archive in sorted(averages, key=_rounds_per_row):
        rounds, rows = _rounds_per_row(archive), archive.findall("database/row")
        span = step * rounds
        start = updated - updated % span - span * len(rows)
        for number, row in enumerate(rows, 1):
            if (end := start + span * number) > covered_from:
                break
            cells = dict(zip(names, row, strict=True))
            median, loss = _number(cells["median"]), _number(cells["loss"])
            if not math.isnan(loss):  # otherwise SmokePing was not running
                averaged += rounds > 1
                fields = {
                    "rtt_seconds": median,
                    "packets_transmitted": pings * rounds,
                    "packets_received": (pings - loss) * rounds,
                }
                yield Point(1, epoch_seconds(end), labels, fields)
        covered_from = min(covered_from, start)
    if averaged:
        name = printable(source.name)
        log.info("%s: the oldest %d rows are averages of several rounds", name, averaged)


def _rounds_per_row(archive: ElementTree.Element) -> int:
    return int(archive.findtext("pdp_per_row", ""))


def _number(cell: ElementTree.Element) -> float:
    return float((cell.text or "").replace(",", "."))  # older versions follow the locale
