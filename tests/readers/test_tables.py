"""Tables as people save them, and results as spreadsheets open them."""

import csv
import io
import json
import random
from datetime import UTC, datetime

import polars as pl
import pytest

from pipeline.records.bulk.scanner import NUMBER, Layout, scan
from producers.readers.io import blocks
from tests.support import ROOT, by_link, json_lines, replay, sak

CLEAN = "ts,links,delay_ms\n1700000000,zürich|b,1234.5\n1700000060,b,\n1700000120,b,0.25\n"
TIMES = (1700000000, 1700000060, 1700000120)


def dated(layout, text=CLEAN):
    for ts in TIMES:
        text = text.replace(str(ts), datetime.fromtimestamp(ts, UTC).strftime(layout))
    return text


SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
VARIANTS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "windows-1252": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "semicolons": "sep=;\n" + SEMICOLONS,
    "thousands": SEMICOLONS.replace("1234,5", "1.234,5"),
    "quoted thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", " , ").replace("|", " | "),
    "title and empty rows": "Latency,,\nexported 2023\n\n" + CLEAN.replace("\n", "\n,,\n\n"),
    "repeated header": CLEAN.replace("1700000120", "ts,links,delay_ms\n1700000120"),
    "usual names": CLEAN.replace("ts,links,delay_ms", "Timestamp,ROUTE,Latency (ms)"),
    "microseconds": CLEAN.replace("delay_ms", "rtt_us")
    .replace("1234.5", "1234500")
    .replace("0.25", "250"),
    "units row": CLEAN.replace("delay_ms\n", "delay\n,,[s]\n")
    .replace("1234.5", "1.2345")
    .replace("0.25", "0.00025"),
    "units in cells": CLEAN.replace("1234.5", "1.2345 s").replace("0.25", "0.25ms"),
    "note with a line break": CLEAN.replace("ms\n", "ms,note\n").replace("1234.5", '1234.5,"a\nb"'),
    "epoch ms": CLEAN.replace("0,", "0000,"),
    "epoch ns": CLEAN.replace("0,", "0000000000,"),
    "day first": dated("%d/%m/%Y %H:%M:%S"),
    "month first": dated("%m/%d/%y %I:%M:%S %p"),
    "javascript": dated("%a %b %d %Y 23:%M:%S GMT+0100 (Central European Time)"),
    "compact": dated("%Y%m%d%H%M%S"),
    "unit column": CLEAN.replace("delay_ms", "rtt,unit")
    .replace("1234.5", "1.2345,s")
    .replace("b,\n", "b,-1,s\n")
    .replace("0.25", "250,us"),
    "month name": dated('"%b %d, %Y %H:%M:%S"'),
    "date and time apart": dated("%d.%m.%Y,%H:%M:%S", CLEAN.replace("ts", "Date,Time", 1)),
    "json with other names": json_lines(
        {"Time": ts, "route": links, "rtt_s": seconds}
        for ts, links, seconds in zip(
            TIMES, ["zürich|b", ["b"], ["b"]], ["1.2345", None, 0.00025], strict=True
        )
    ),
}


def assert_clean_result(snapshot):
    assert by_link(snapshot) == pytest.approx({"zürich": 1234.25, "b": 0.25})
    assert (snapshot["ts"], snapshot["lost"], snapshot["rejected"]) == (TIMES[-1], 1, 0)


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_variant_gives_the_clean_result(write, variant):
    assert_clean_result(replay(write(VARIANTS[variant])))


@pytest.mark.parametrize(
    ("content", "flags"),
    [
        (
            CLEAN.replace("ts,links,delay_ms", "wann,Weg,Dauer"),
            ["--column", "ts=wann", "--column", "links=weg", "--column", "delay_ms=Dauer"],
        ),
        (
            CLEAN.replace("_ms", "").replace("1234.5", "1.2345").replace("0.25", "25e-5"),
            ["--unit", "s"],
        ),
        (CLEAN.encode("mac_roman"), ["--encoding", "mac_roman"]),
        (dated("%Y-%m-%d 23:%M:%S"), ["--timezone", "Europe/Berlin"]),
    ],
)
def test_flags_say_what_the_file_does_not(write, content, flags):
    assert_clean_result(replay(write(content), *flags))


@pytest.mark.parametrize(
    ("content", "hint", "flags", "ts", "mean"),
    [
        ("ts,links,rtt\n01/02/2024,a,1\n", "--dates dmy", ["--dates", "mdy"], 1704153600, 1),
        ("ts;links;rtt\n5;a;1.234\n5;b;987\n", "--decimal", ["--decimal", ","], 5, 1234),
        ("ts,probe_id,a,rtt\n5,1,a,1\n5,2,a,1\n", "'probe_id'", ["--source", "a"], 5, 1),
        ("ts\tlinks\trtt\n5\ta\t1,234\n", "--decimal", ["--decimal", ","], 5, 1.234),
        (
            "ts,links,rtt,latency\n5,a,1,2\n",
            "--column delay_ms",
            ["--column", "delay_ms=latency"],
            5,
            2,
        ),
        ("ts,circuit,rtt\n5,a,1\n5,b,2\n", "'circuit'", ["--column", "links=circuit"], 5, 1),
        ("date,links,rtt\n45293.5,a,1\n", "--dates serial", ["--dates", "serial"], 1704196800, 1),
    ],
)
def test_an_ambiguity_is_named_with_the_flag_that_settles_it(write, content, hint, flags, ts, mean):
    ran = sak("replay", write(content))
    assert ran.code == 2 and hint in ran.err
    snapshot = replay(write(content), *flags)
    assert (snapshot["ts"], by_link(snapshot)["a"]) == (ts, mean)


@pytest.mark.parametrize("row", ["1,b,7,5", "1,b", '1,"b,7', "Total,,7", "1,b,x", "1.7E+09,b,7"])
def test_a_doubtful_row_is_skipped_alone(write, row):
    snapshot = replay(write(CLEAN.replace("1700000060", row + "\n1700000060")))
    assert (snapshot["samples"], snapshot["lost"], snapshot["rejected"]) == (2, 1, 1)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_topology_is_decoded_like_a_log(write, encoding):
    topology = write('{"paths":\r\n{"é": ["ü"]}}'.encode(encoding), "topology")
    assert by_link(replay(write("path,delay_ms\né,3\n"), "--topology", topology)) == {"ü": 3}


@pytest.mark.parametrize("style", ["plain", "semicolons", "iso", "json", "json paths"])
def test_bulk_and_row_by_row_reading_agree(write, monkeypatch, style):
    rng, lines = random.Random(0), []
    odd = [
        "",
        "NaN",
        "inf",
        "1e99",
        "x",
        " 7 ",
        "+7",
        "1_0",
        "7,5",
        "7.500",
        "0x10",
        '"7"',
        "null",
        "true",
        "007",
        "7.",
        ".5",
        "-0",
        "-",
        "1e-3",
        "0.1234567890123456789012",
    ]
    for n in range(3000):
        ts, route, delay = repr(1.7e9 + n / 7), f"l{n % 5}|l{n % 7}", repr(rng.gauss(10, 5))
        if style == "iso":
            ts = datetime.fromtimestamp(float(ts), UTC).isoformat(timespec="microseconds")
        elif style == "semicolons":
            ts, delay = ts.replace(".", ","), delay.replace(".", ",")
        cells = [ts, route, delay]
        if n % 23 == 22:
            cells[n // 23 % 3] = odd[n // 69 % len(odd)]
        if style == "json paths":
            line = f'{{"path": "{cells[1]}", "ts": {cells[0]}, "delay_ms": {cells[2]}}}'
        elif style == "json":
            route = json.dumps(cells[1].split("|"))
            line = f'{{"ts":{cells[0]},"links":{route},"delay_ms":{cells[2]}}}'
        else:
            line = (";" if style == "semicolons" else ",").join(cells)
        lines.append(line if n % 500 else ["", line[:22], line + "," + line][n // 500 % 3])
    header = (
        ""
        if style.startswith("json")
        else "ts;links;delay_ms"
        if style == "semicolons"
        else "ts,links,delay_ms"
    )
    log = write("\n".join([header, *lines]))
    paths = {f"l{a}|l{b}": [f"l{a}", f"l{b}"] for a in range(5) for b in range(7)}
    flags = ["--json", "--topology", write(json.dumps({"paths": paths}), "topology")]
    monkeypatch.setattr(blocks, "BULK_BYTES", 10**9)
    careful = sak("replay", log, *flags)
    monkeypatch.setattr(blocks, "BULK_BYTES", 1)
    assert sak("replay", log, *flags) == careful
    assert careful.records[-1]["rejected"] > 20


@pytest.mark.parametrize("odd_row", [False, True])
def test_parquet(tmp_path, odd_row):
    frame = pl.DataFrame(
        {
            "Timestamp": [datetime.fromtimestamp(ts, UTC) for ts in (*TIMES, TIMES[-1])],
            "links": [["zürich", "b"], ["b"], ["b"], None],
            "rtt_us": [1234500, None, 250, 1],
        }
    )
    frame.head(3 + odd_row).write_parquet(tmp_path / "log")
    snapshot = replay(tmp_path / "log")
    assert_clean_result(snapshot | {"rejected": snapshot["rejected"] - odd_row})


def test_names_stay_text_in_a_spreadsheet(write):
    risky = ["=cmd()", "+1", "-x", "@a", "007", "1-2", "MAR1", "1e5", "TRUE"]
    log = write(json_lines({"links": [name], "delay_ms": -1} for name in [*risky, 'a,"b"']))
    rows = list(csv.DictReader(io.StringIO(sak("replay", log, "--csv").out)))
    assert [row["link"] for row in rows] == ["'" + name for name in risky] + ['a,"b"']
    assert {row["mean"] for row in rows} == {"-1.0"}


def test_csv_leaves_undetermined_figures_empty():
    flags = ["--topology", ROOT / "examples/topology.json", "--csv"]
    rows = csv.DictReader(io.StringIO(sak("replay", ROOT / "examples/probes.csv", *flags).out))
    assert [row["link"] for row in rows if not row["mean"]] == ["metro", "last-mile"]


def test_the_compiled_reader_rounds_numbers_as_python_does():
    rng = random.Random(0)
    cells = [repr(rng.uniform(-1, 1) * 10 ** rng.randint(0, 15)) for _ in range(50_000)]
    cells += [f"{rng.randrange(10**9)}.{rng.randrange(10**9):09}" for _ in range(50_000)]
    cells += [f"{rng.randrange(10**8, 9 * 10**8)}.{rng.randrange(10**10):010}" for _ in range(9999)]
    cells += [f"{2**53 + n}" for n in range(9)] + [f"{2**52 + n}.5" for n in range(9)]  # ties
    cells = [cell for cell in cells if "e" not in cell]
    cells += [f"{rng.uniform(1, 9) * 10 ** rng.randint(-4, 6):.{n % 9 + 7}e}" for n in range(9999)]
    scanned = scan("".join(f"{cell}\n" for cell in cells).encode(), Layout([b"", b"\n"], [NUMBER]))
    assert scanned.numbers[0].tolist() == list(map(float, cells))


@pytest.mark.parametrize("row", ["7,5,a", "7,a,5", "#7,a", "Total,a"])
@pytest.mark.parametrize("header", ["delay_ms,links", "links,delay_ms"])
def test_a_large_table_skips_what_a_small_one_does(write, header, row):
    good, row = ("1,a", row) if header.startswith("delay") else ("a,1", row.replace(",a", ",9"))
    small, large = (replay(write("\n".join([header, *[good] * n, row]))) for n in (1, 100_000))
    assert by_link(small) == by_link(large) == {"a": 1}
    assert small["rejected"] == large["rejected"]


@pytest.mark.parametrize("layout", ["{},a,1\n", '{{"ts": "{}", "links": ["a"], "delay_ms": 1}}\n'])
def test_the_hour_that_comes_twice(write, layout):
    rows = (layout.format(f"2025-10-26 02:{minute:02}:00") for minute in (0, 59, 0, 59))
    log = write(("ts,links,delay_ms\n" if "{{" not in layout else "") + "".join(rows))
    (link,) = replay(log, "--timezone", "Europe/Berlin")["links"]
    assert (link["first_seen"], link["last_seen"]) == (1761436800, 1761436800 + 7140)


def test_newest_first_gets_a_warning(write, caplog):
    replay(write("ts,links,delay_ms\n" + "".join(f"{100 - n},a,1\n" for n in range(9))))
    assert "newest rows first" in caplog.text


def test_an_ambiguous_zone_takes_its_usual_meaning_with_a_warning(write, caplog):
    log = write("ts,links,rtt\n2 Jan 2024 05:30 IST,a,1\n")
    assert replay(log)["ts"] == 1704153600 and "--timezone" in caplog.text
    assert replay(log, "--timezone", "Asia/Jerusalem")["ts"] == 1704153600 + 3.5 * 3600


@pytest.mark.parametrize("header", ["time;host;rtt", "date;time;host;rtt"])
def test_a_clock_with_dots_is_not_taken_for_a_date(write, header):
    between = ";" if "date" in header else " "
    log = write(f"{header}\n05.11.2024{between}08.19.05;example.net;5\n")
    assert replay(log)["ts"] == datetime(2024, 11, 5, 8, 19, 5, tzinfo=UTC).timestamp()


@pytest.mark.parametrize("second", ["host,jitter,rtt", "Host,Jitter,RTT_ms", "host,rtt_us,jitter"])
def test_a_second_header_that_would_be_misread_stops_the_reading(write, second):
    first = "host,rtt,jitter\nexample.net,5,1\n"
    for harmless in ("host,rtt,jitter,note", "Host,RTT_ms,jitter,note"):
        assert replay(write(f"{first}{harmless}\nexample.net,7,1\n"))["samples"] == 2
    ran = sak("replay", write(f"{first}{second}\nexample.net,1,7\n"))
    assert ran.code == 2 and "line 3: a second header" in ran.err


def test_a_second_header_may_repeat_a_heading_that_is_a_number(write):
    ran = sak("replay", write("host,rtt,jitter,0\nexample.net,5,1,x\nhost,jitter,rtt,0\n"))
    assert ran.code == 2 and "line 3: a second header" in ran.err


@pytest.mark.parametrize(
    "time",
    [
        "[14/Nov/2023:23:13:20 +0100]",
        "2023-11-14 23:13:20.000000000 +0100 CET m=+12.000000001",
        "/Date(1700000000000)/",
        "/Date(1700000000000+0100)/",
    ],
)
def test_what_programs_put_around_a_time(write, time):
    assert replay(write(f"time,host,rtt\n{time},example.net,5\n"))["ts"] == 1_700_000_000
