"""Tables from people's own scripts, in each format that has columns."""

import bz2
import io
import json
import math
import random
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import polars as pl
import pytest
import xlsxwriter

from pipeline.records.bulk.moments import read_moment
from producers.readers.io import blocks
from tests.support import by_link, replay, sak

A, B = "192.0.2.7", "192.0.2.8"
# The header, the rows, and each link's mean and loss.
KINDS = {
    "summary": ("ip,loss_pct,rtt_min,rtt_avg", f"{A},0,1,4 {A},40,1,6", {f"local>{A}": (5, 0.2)}),
    "counts": ("ping_host,sent,received,PingTime", f"{A},4,3,8", {f"local>{A}": (8, 0.25)}),
    "status": ("host,status,avg_ping", f"{A},up,3 {A},TimedOut,900", {f"local>{A}": (3, 0.5)}),
    "flag": ("host,timed_out,rtt", f"{A},false,3 {A},true,900", {f"local>{A}": (3, 0.5)}),
    "words": ("host,rtt", f"{A},3 {A},N/A {A},failed {A},-", {f"local>{A}": (3, 0.75)}),
    "probers": ("agent,target,rtt", f"x,{A},1 y,{A},9", {f"x>{A}": (1, 0), f"y>{A}": (9, 0)}),
    "wide": ("lan_ms,wan_ms", "1,7 3,", {"lan": (2, 0), "wan": (7, 0.5)}),
    "hops": ("hop_no,ip,rtt", f"1,{A},3 2,{B},10", {f"local>{A}": (3, 0), f"{A}>{B}": (7, 0)}),
    "speed tests": ("host,rtt,upload_mbps", f"{A},3, {A},,50", {f"local>{A}": (3, 0)}),
}


@pytest.mark.parametrize("format_", ["csv", "xlsx", "parquet", "json"])
@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_in_each_format(tmp_path, kind, format_):
    header, rows, expected = KINDS[kind]
    if (kind, format_) == ("speed tests", "json"):
        pytest.skip("a null in a record is always a lost probe")
    lines = [f"timestamp,{header}", *(f"1700000000,{row}" for row in rows.split() * 20)]
    frame, log = pl.read_csv(io.StringIO("\n".join(lines))), tmp_path / "log"
    if format_ == "xlsx":
        with xlsxwriter.Workbook(log) as book:
            sheet = book.add_worksheet()
            for number, row in enumerate([["Ping log"], frame.columns, *frame.rows()]):
                sheet.write_row(number, 0, row)
    else:
        getattr(frame, f"write_{format_}")(log)
    found = {link["link"]: (link["mean"], link["loss"]) for link in replay(log)["links"]}
    assert found == {link: pytest.approx(figures) for link, figures in expected.items()}


@pytest.mark.parametrize("rounds", [20, 10_000])
@pytest.mark.parametrize(
    ("header", "reply", "failure"),
    [("rtt,error", "4", ",timeout"), ("status,rtt", "up,4", "down"), ("loss,rtt", "0,4", "100")],
)
def test_rows_that_end_early(write, header, reply, failure, rounds):
    rows = f"{A},{failure}\n{A},{reply}\n" * rounds
    snapshot = replay(write(f"host,{header}\n{rows}"))
    (link,) = snapshot["links"]
    assert (link["mean"], link["loss"], snapshot["rejected"]) == pytest.approx((4, 0.5, 0))


def test_a_row_cut_off_before_its_delay_is_no_lost_probe(write):
    snapshot = replay(write(f"host,status,rtt\n{A},up,4\n{A},up,4\n{A},up\nserver,up,ping\n"))
    assert (snapshot["lost"], snapshot["rejected"]) == (0, 2)


@pytest.mark.parametrize("as_lines", [True, False])
@pytest.mark.parametrize("reply", [{"rtt": 4}, {"rtt": "4000 us"}, {"success": True, "rtt": 4}])
@pytest.mark.parametrize(
    "failure", [{"success": False}, {"status": "down"}, {"error": "i/o timeout"}, {"rtt": math.nan}]
)
def test_a_record_of_a_failure_need_not_have_a_delay(write, failure, reply, as_lines):
    records = [{"host": A} | fields for fields in [failure, reply] * 20 + [{"note": "started"}]]
    text = "\n".join(map(json.dumps, records)) if as_lines else json.dumps(records)
    snapshot = replay(write(text))
    (link,) = snapshot["links"]
    assert (link["mean"], link["loss"], snapshot["rejected"]) == pytest.approx((4, 0.5, 1))


def test_failures_do_not_count_alone_when_the_delay_has_an_unknown_name(write):
    records = [{"host": A, "success": False}, {"host": A, "success": True, "took": 4}] * 20
    log = write("\n".join(map(json.dumps, records)))
    ran = sak("replay", log)
    assert ran.code == 2 and "--column delay_ms" in ran.err
    assert replay(log, "--column", "delay_ms=took")["links"][0]["loss"] == 0.5


@pytest.mark.parametrize("heading", ["checked_at", "recordedAt", "Logged At"])
def test_a_time_named_for_what_happened_then(write, heading):
    assert replay(write(f"{heading},host,rtt\n2023-11-14 22:13:20,{A},4\n"))["ts"] == 1_700_000_000


def test_no_header(write, caplog):
    assert by_link(replay(write(f"2024-05-01 10:00:00,{A},4\n"))) == {f"local>{A}": 4}
    assert "no header" in caplog.text
    log = write(f"2024-05-01 10:00:00,{A},64,4\n")
    assert "--column delay_ms" in sak("replay", log).err
    assert by_link(replay(log, "--column", "delay_ms=4")) == {f"local>{A}": 4}


def test_times_of_day_are_left_with_a_remark(write, caplog):
    caplog.set_level("INFO")
    assert by_link(replay(write("time,link,rtt\n10:00:00,a,4\n"))) == {"a": 4}
    assert "not used" in caplog.text and "'rtt' as delay_ms" in caplog.text


def test_a_loss_below_one_is_ambiguous(write):
    log = write(f"host,rtt,loss\n{A},4,0.5\n")
    assert "--column loss_ratio='loss'" in sak("replay", log).err
    assert replay(log, "--column", "loss_ratio=loss")["links"][0]["loss"] == 0.5


def test_a_loss_that_a_workbook_shows_as_percent_is_not_taken_for_a_hundredth(tmp_path):
    with xlsxwriter.Workbook(log := tmp_path / "log.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["host", "rtt", "Loss %"])
        sheet.write_row(1, 0, [A, 4])
        sheet.write(1, 2, 0.5, book.add_format({"num_format": "0%"}))
    assert "--column loss_ratio='Loss %'" in sak("replay", log).err
    assert replay(log, "--column", "loss_ratio=Loss %")["links"][0]["loss"] == 0.5


def test_bzip2_at_its_lowest_level(write):
    assert by_link(replay(write(bz2.compress(b"link,rtt\na,4\n", 1)))) == {"a": 4}


@pytest.mark.parametrize("header", ["link,ts,rtt", "source,target,ts,rtt", "source,ts,rtt,target"])
@pytest.mark.parametrize("ts", ["1700000000", "2024-05-01T10:00:00Z"])
def test_large_and_small_tables_agree(write, monkeypatch, header, ts):
    rng, lines = random.Random(0), [header]
    for n in range(400):
        name = "Total" if n == 150 else rng.choice("ab")
        rtt = rng.choice(["-1", "-2", "", "7.25", "9.5", "31"])
        cells = {"link": name, "source": name, "target": rng.choice([A, B]), "ts": ts, "rtt": rtt}
        lines.append(",".join(cells[role] for role in header.split(",")))
    log = write("\n".join(lines))
    careful = replay(log)
    monkeypatch.setattr(blocks, "BULK_BYTES", 1)
    assert replay(log) == careful and careful["rejected"] == 1


def test_the_compiled_reader_takes_times_as_python_does():
    rng = random.Random(0)
    for _ in range(2000):
        moment = datetime.fromtimestamp(rng.uniform(1e5, 4e9), UTC)
        moment = moment.astimezone(timezone(timedelta(minutes=rng.choice([0, 0, 345, -210]))))
        text = moment.isoformat(rng.choice("T ")).replace("+00:00", rng.choice(["", "Z", "+00"]))
        text = text.replace("-03:30", rng.choice(["-03:30", "-0330"]))
        line = np.frombuffer(f"{text}\n".encode(), np.uint8)
        has_zone = datetime.fromisoformat(text).tzinfo is not None
        assert read_moment(line, 0) == (moment.timestamp(), has_zone, len(text))
    assert read_moment(np.frombuffer(b"2023-02-29 00:00:00\n", np.uint8), 0)[-1] == -1
