"""Large tables are read in bulk, and give just what reading them row by row gives."""

import json
import random
import re
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest

from producers.readers.io import blocks, byte_stream
from producers.readers.logs import Logs
from producers.readers.options import ReadOptions
from producers.readers.tables import file_records, rows

BERLIN = ZoneInfo("Europe/Berlin")
CLOCKS_GO_BACK = 1761440400
ROWS = 2000
TIMES = {
    "epoch": repr,
    "nanoseconds": lambda ts: str(int(ts * 1e9)),
    "iso": lambda ts: datetime.fromtimestamp(ts, UTC).isoformat(),
    "offset": lambda ts: f"{datetime.fromtimestamp(ts, BERLIN):%F %T%z}",
    "local": lambda ts: f"{datetime.fromtimestamp(ts, BERLIN):%F %T.%f}",
    "day first": lambda ts: f"{datetime.fromtimestamp(ts, BERLIN):%d.%m.%Y %T}",
    "clock of 12": lambda ts: f"{datetime.fromtimestamp(ts, BERLIN):%m/%d/%Y %-I:%M %p}",
    "in words": lambda ts: f"{datetime.fromtimestamp(ts, BERLIN):%a %b %e %T.%f %Z %Y}",
}
HEADERS = [
    "ts,path,rtt",
    "source,ts,rtt_us,note,target",
    "note,links,ts,value",
    "ts,target,rtt,status",
    "ts,target,rtt,note",
    "ts,target,rtt,error",
    "ts,rtt,sent,loss_pct",
]
ODD_CELLS = [
    *(
        "",
        " ",
        "NaN",
        "1e99",
        "1e-3",
        "2.5e+00",
        "1e+",
        "x",
        "-0",
        "007",
        "7.",
        "<1",
        "3 ms",
        "9" * 30,
        "é",
    ),
    *('"', '""', 'a"b', '"a""b"', '"a" ', '"a\nb"', '"a\n5,p1,3\nb"', "#7", " Total", "7,5"),
]


def samples(log, **options):
    logs = Logs([str(log)], ReadOptions(**options))
    read = [
        (batch.routes[code], *map(repr, figures))
        for batch in logs
        for code, *figures in zip(
            *(c.tolist() for c in (batch.code, batch.value, batch.ts, batch.probes, batch.origin)),
            strict=True,
        )
    ]
    return read, logs.tally.summary("read")


def both_ways(monkeypatch, log, careful_reader, **options):
    """Checks that they agree. Gives the samples, and how many rows still needed care."""
    monkeypatch.setattr(byte_stream, "_CHUNK_BYTES", 30_000)
    monkeypatch.setattr(blocks, "BULK_BYTES", 10**9)
    careful = samples(log, **options)
    monkeypatch.setattr(blocks, "BULK_BYTES", 1)
    calls, read = [], getattr(*careful_reader)
    monkeypatch.setattr(*careful_reader, lambda *given: calls.append(1) or read(*given))
    assert samples(log, **options) == careful
    return careful[0], len(calls)


def random_cells(rng, ts):
    return {
        "ts": ts,
        **dict.fromkeys(["rtt", "rtt_us", "value"], rng.choice(["-1", "", *["12.5", "31"] * 9])),
        **dict.fromkeys(["path", "source"], f"p{rng.randrange(500)}"),
        "links": rng.choice(["a|b", "b | c"]),
        "target": rng.choice(["192.0.2.1", "gateway"]),
        "note": rng.choice(["alone", "", "7"]),
        "status": rng.choice(["ok", "ok", "TimedOut"]),
        "error": rng.choice(["", "", "unreachable"]),
        "sent": rng.choice(["5", "10"]),
        "loss_pct": rng.choice(["33"] + ["0"] * 500),
    }


def table(rng, header, spell_time, style):
    lines = []
    for n in range(ROWS):
        named = random_cells(rng, spell_time(CLOCKS_GO_BACK - 90_000 + 60.001 * n))
        if "value" not in header and rng.random() < 0.02:
            named["rtt"] = named["rtt_us"] = rng.choice(["timeout", "0", "5000"])
        if style == "european":
            named |= dict.fromkeys(["rtt", "rtt_us", "value"], named["rtt"].replace(".", ","))
        cells = [named[role] for role in header.split(",")]
        if header.endswith(("note", "error")) and n % 2:
            cells.pop()
        if style != "plain":
            cells = [(f" {cell} " if style == "padded" else f'"{cell}"') for cell in cells]
        if n > 100 and rng.random() < 0.01:
            cells[rng.randrange(len(cells))] = rng.choice(ODD_CELLS)
        if n > 100 and rng.random() < 0.003:
            cells = rng.choice([[], cells[:-1], [*cells, ""], [""] * len(cells), header.split(",")])
        lines.append(cells)
    delimiter = ";" if style == "european" else ","
    return "".join(delimiter.join(cells) + "\n" for cells in [header.split(","), *lines])


@pytest.mark.parametrize("header", HEADERS)
@pytest.mark.parametrize("times", TIMES)
def test_tables(write, monkeypatch, header, times):
    rng = random.Random(f"{header} {times}")
    style = rng.choice(["plain", "padded", "quoted", "european"])
    read, with_care = both_ways(
        monkeypatch,
        write(table(rng, header, TIMES[times], style)),
        (rows.RowReader, "add"),
        timezone=UTC if times in ("epoch", "iso") else BERLIN,
        timeout_value=rng.choice([None, (5000,)]),
        decimal="," if style == "european" else ".",
        source="here",
    )
    assert len(read) > 1900 and with_care < 800


@pytest.mark.parametrize("route", [["path"], ["source", "target"], ["target", "flow", "source"]])
@pytest.mark.parametrize("times", ["epoch", "iso", "offset"])
def test_json_lines(write, monkeypatch, route, times):
    rng, lines = random.Random(f"{route} {times}"), []
    for n in range(ROWS):
        ts = 1.7e9 + n / 7
        cells = random_cells(rng, None) | {"flow": rng.randrange(3)}
        record = {"ts": ts if times == "epoch" else TIMES[times](ts)}
        record |= {key: cells[key] for key in route} | {
            "delay_ms": rng.choice([None, 7, 1e-5, 2.5])
        }
        if rng.random() < 0.01:
            record[rng.choice(list(record))] = rng.choice([*ODD_CELLS, None, -1, 1.5, 1e99, [1]])
        lines.append(json.dumps(record)[: None if n % 700 else 20] + "\n")
    read, with_care = both_ways(
        monkeypatch,
        write("".join(lines)),
        (file_records.FileBuilder, "add_record"),
        timeout_value=rng.choice([None, (7,)]),
    )
    assert len(read) > 1900 and with_care < 800


RECORD_KEYS = [
    "time,host,rtt",
    "seq,source,timestamp,rtt_us,note,target,flow",
    "note,links,ts,value",
    "date,time,path,latency",
    "ts,target,rtt,status,note",
    "success,time,host,rtt,seq",
    "ts,rtt,sent,loss_pct",
]
ODD_JSON = [
    "null",
    "true",
    "[1]",
    "{}",
    "NaN",
    "007",
    "1.",
    "x",
    '"a\\"',
    '"\t"',
    '"\\u0031"',
    "1,2",
    "",
]


def json_cells(rng, keys, ts, spell_time, quotes_numbers):
    cells = random_cells(rng, None) | {"seq": round(ts), "flow": rng.randrange(3)}
    when = spell_time(ts)
    cells |= dict.fromkeys(["ts", "time", "timestamp"], when)
    if "date" in keys:
        cells["date"], cells["time"] = f"{datetime.fromtimestamp(ts, BERLIN):%F %T}".split()
    cells |= {"host": cells["target"], "latency": cells["rtt"], "success": rng.random() < 0.9}
    texts = {key: json.dumps(cells[key]) for key in keys}
    for key, text in texts.items():
        if not quotes_numbers and key != "note" and re.fullmatch(r'"(-?\d+(\.\d+)?)?"', text):
            texts[key] = cells[key] or "null"
    return texts


@pytest.mark.parametrize("keys", RECORD_KEYS)
@pytest.mark.parametrize("times", ["epoch", "nanoseconds", "offset", "local", "in words"])
def test_json_lines_with_a_tables_names(write, monkeypatch, keys, times):
    rng, lines = random.Random(f"{keys} {times}"), []
    quotes_numbers, space = rng.random() < 0.3, rng.choice(["", " "])
    for n in range(ROWS):
        ts = CLOCKS_GO_BACK - 90_000 + 60.001 * n
        texts = json_cells(rng, keys.split(","), ts, TIMES[times], quotes_numbers)
        if n > 100 and rng.random() < 0.03:
            odd = rng.choice([rng.choice(ODD_JSON), json.dumps(rng.choice(ODD_CELLS)), '"timeout"'])
            texts[rng.choice(list(texts))] = odd
        members = (f'"{key}":{space}{text}' for key, text in texts.items())
        lines.append("{" + f",{space}".join(members) + "}\n")
    read, with_care = both_ways(
        monkeypatch,
        write("".join(lines)),
        (file_records.FileBuilder, "add_record"),
        timezone=rng.choice([UTC, BERLIN]),
        timeout_value=rng.choice([None, (31,)]),
        source="here",
    )
    assert len(read) > 1900 and with_care < 800


@pytest.mark.parametrize("replies", [["20.5", "31.25"], ["20", "31"], ["20"] * 300 + ["2"]])
def test_zeros_are_judged_alike_however_the_rows_are_cut(write, monkeypatch, replies):
    rng = random.Random(0)
    cells = [rng.choice(replies) if n % 9 else "0" for n in range(12_000)] + ["0", "1", "0"]
    log = write("target,rtt\n" + "".join(f"192.0.2.1,{cell}\n" for cell in cells))
    monkeypatch.setattr(byte_stream, "_CHUNK_BYTES", 3000)
    in_small_batches = samples(log)
    monkeypatch.setattr(byte_stream, "_CHUNK_BYTES", 10**6)
    assert samples(log) == in_small_batches
