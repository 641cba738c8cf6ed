"""Files that look like something else, and would give a wrong figure in silence."""

import json
import logging
import math

import pytest
import xlsxwriter

from pipeline.errors import InputError
from producers.readers.io import blocks
from producers.readers.tables.inventory import read_inventory
from tests.support import by_link, json_lines, replay, sak

A, B = "198.51.100.4", "198.51.100.5"
REFUSED = f"ICMP Host Unreachable from 198.51.100.1 for ICMP Echo sent to {A}\n"


def figures(*arguments):
    """The means, the lost probes and the skipped results."""
    snapshot = replay(*arguments)
    return by_link(snapshot), snapshot["lost"], snapshot["rejected"]


def reply(count):
    return f"{A} : [{count}], 64 bytes, 7.00 ms (7.00 avg, 0% loss)\n"


@pytest.mark.parametrize(
    "text",
    [
        reply(0) + REFUSED * 2,
        reply(0) + REFUSED * 2 + reply(3),
        reply(0) + reply(3) + REFUSED * 2,
        REFUSED * 2 + reply(0) + reply(3),
        reply(0) + REFUSED + f"{A} : xmt/rcv/%loss = 3/1/66%, min/avg/max = 7.00/7.00/7.00\n",
        REFUSED + f"{A} : 7.00 - -\n",
        reply(0) + "".join(f"{REFUSED}{A} : [{n}], timed out (7.00 avg, 9% loss)\n" for n in "12"),
    ],
)
def test_an_icmp_error_to_fping_is_one_lost_probe_however_else_it_shows(write, text):
    assert figures(write(text)) == ({f"local>{A}": 7}, 2, 0)


@pytest.mark.parametrize(
    "text",
    [
        "packets transmitted,packets received,time,avg\n50,50,49070,3\n50,49,49110,5\n",
        "time,avg\n49070,3\n49110,5\n49080,4\n",
    ],
)
def test_a_running_time_is_no_date(write, text):
    snapshot = replay(write(text, "wan.csv"))
    assert (by_link(snapshot), snapshot["ts"]) == ({"wan": 4}, None)


def test_seconds_since_the_start_are_still_a_time(write):
    assert replay(write("sent,received,time,avg\n5,5,10,3\n5,5,70,5\n"))["ts"] == 70


@pytest.mark.parametrize(("heading", "prefix"), [("prb_id", "probe-"), ("agent", "")])
def test_probers_behind_one_private_address_stay_apart(write, heading, prefix):
    rows = f"10.0.0.2,{A},4,31\n10.0.0.2,{A},90,32\n" * 2
    means, *_ = figures(write(f"src_addr,dst_addr,rtt,{heading}\n{rows}"))
    assert means == {f"{prefix}31>{A}": 4, f"{prefix}32>{A}": 90}


@pytest.mark.parametrize("dump", [json_lines, json.dumps])
def test_infinity_is_a_lost_probe(write, dump):
    records = [{"host": A, "rtt": rtt} for rtt in (4, math.inf)]
    expected = {f"local>{A}": 4}, 1, 0
    assert figures(write(dump(records))) == expected
    assert figures(write(f"host,rtt\n{A},4\n{A},Inf\n")) == expected


@pytest.mark.parametrize("cell", ["time=1500", "rtt: 1.5 s", "1s500ms"])
def test_spellings_of_a_delay(write, cell):
    snapshot = replay(write(f"time,host,rtt\n25-11-2023-10-00-07,{A},{cell}\n"))
    assert (by_link(snapshot), snapshot["ts"]) == ({f"local>{A}": 1500}, 1700906407)


def test_a_cell_with_another_label_is_no_delay(write):
    assert figures(write(f"host,rtt\n{A},time=4\n{A},ttl=64\n")) == ({f"local>{A}": 4}, 0, 1)


def test_running_totals_are_not_each_rows_own(write):
    records = [
        {"seq": 0, "host": A, "time": "2ms", "sent": 1, "received": 1, "avg-rtt": "2ms"},
        {"seq": 1, "host": A, "status": "timeout", "sent": 2, "received": 1, "avg-rtt": "2ms"},
        {"seq": 2, "host": A, "time": "9ms", "sent": 3, "received": 2, "avg-rtt": "5ms500us"},
    ]
    assert figures(write(json.dumps(records))) == ({f"local>{A}": 5.5}, 1, 0)


def test_the_summary_line_counts_lost_probes(write):
    assert "1 applied, 7 lost" in sak("replay", write(f"host,sent,received,avg\n{A},9,2,4\n")).err


@pytest.mark.parametrize(
    ("key", "flags", "remarks"),
    [("meanRtt", [], True), ("meanRtt", ["--unit", "s"], False), ("rtt_us", [], False)],
)
def test_a_unit_that_is_assumed_is_named(write, caplog, key, flags, remarks):
    with caplog.at_level(logging.INFO):
        replay(write(json.dumps([{"ip": A, key: 0.03}])), *flags)
    assert ("taken as ms" in caplog.text) == remarks


SUMMARY = {"host": A, "counts": {"ok": 2}, "tags": ["a", "}"]}
RESULTS = [{"rtt": 3, "status": "ok"}, {"rtt": None, "status": "timeout"}, {"rtt": 5}]


@pytest.mark.parametrize(
    "layout",
    [
        json.dumps,
        lambda report: json.dumps(report, indent=1),
        lambda report: json.dumps(report).replace('{"rtt"', '\n{"rtt"'),
    ],
)
@pytest.mark.parametrize(
    "report",
    [
        {"summary": SUMMARY, "results": RESULTS},
        {"target": A, "pings": RESULTS, "summary": SUMMARY},
        {"summary": {"host": B}, "data": [{"ip": A} | result for result in RESULTS]},
    ],
)
def test_a_report_around_the_results(write, report, layout):
    assert figures(write(layout(report))) == ({f"local>{A}": 4}, 1, 0)


@pytest.mark.parametrize("result", [{"rtt": 4000}, {"rtt_ms": 4}, {"rtt": 4, "units": "ms"}])
def test_a_report_may_give_the_unit_once(write, result):
    report = {"unit": "us", "results": [{"host": A, **result}]}
    assert figures(write(json.dumps(report))) == ({f"local>{A}": 4}, 0, 0)


def test_a_record_with_a_list_of_details_is_no_report(write):
    record = {"host": A, "rtt": 4, "tags": {}, "hops": [{"ip": B, "rtt": 1}]}
    assert figures(write(json.dumps(record, indent=1))) == ({f"local>{A}": 4}, 0, 0)


def test_json_lines_may_start_with_a_broken_line(write):
    text = '{"host": \n' + json_lines([{"host": A, "rtt": 4}] * 3)
    assert figures(write(text)) == ({f"local>{A}": 4}, 0, 1)


@pytest.mark.parametrize("second", ["|Id|Runs|Took|\n", "|Id|Hops|Took|\n|--:|--:|--:|\n"])
def test_a_second_table_is_not_read_under_the_first_header(write, second):
    first = f"|Host|Runs|RTT|\n|---|:-:|---|\n|{A}|2|4|\n"
    assert figures(write(first * 2)) == ({f"local>{A}": 4}, 0, 0)
    ran = sak("replay", write(f"{first}\n{second}|1|2|300|\n"))
    assert ran.code == 2 and "line 5: a second header" in ran.err


def test_a_figure_after_the_word_ping_is_no_host(write):
    ran = sak("replay", write("Ping: 31.5 ms\nping: 12.25 is slow\n"), "--format", "ping")
    assert ran.code == 2 and "0 lost" in ran.err


def test_a_file_that_is_mostly_skipped_fails_even_beside_a_good_one(write):
    good = write("host,rtt\n" + f"{A},4\n" * 50, "good.csv")
    bad = write(f"host,rtt\n{B},4\n" + f"{B},5,extra\n" * 2, "bad.csv")
    ran = sak("replay", good, bad)
    assert ran.code == 2 and f"most of {bad} was skipped (2 of 3" in ran.err
    assert sak("replay", good, write("", "empty.csv")).code == 0


@pytest.mark.parametrize("bulk_bytes", [1, 2**20])
@pytest.mark.parametrize("key", ["delay_ms", "rtt"])
def test_spaces_around_a_name_make_no_second_source(write, monkeypatch, key, bulk_bytes):
    monkeypatch.setattr(blocks, "BULK_BYTES", bulk_bytes)
    ends = [{"source": "oslo", "target": A}, {"source": " oslo ", "target": f"{A} "}]
    records = [pair | {key: 4.5} for pair in ends for _ in range(20)]
    assert figures(write(json_lines(records))) == ({f"oslo>{A}": 4.5}, 0, 0)


@pytest.mark.parametrize("extra", [{"note": "by hand"}, {"version": 2}, {"labels": {"a": 1}}])
def test_an_announcement_may_have_other_keys(write, extra):
    ends = {"source": "oslo", "target": A}
    records = [ends | {"route": ["fibre"]} | extra, ends | {"delay_ms": 4}]
    assert figures(write(json_lines(records))) == ({"fibre": 4}, 0, 0)


@pytest.mark.parametrize("spelling", ["r1.", "\uff52\uff11"])
def test_another_spelling_makes_no_second_device(write, spelling):
    inventory = read_inventory(str(write(f"ip,device\n{A},r1\n{B},{spelling}\n")))
    assert {port.device for port in inventory.ports.values()} == {"r1"}


def test_a_stray_cell_far_out_is_refused_before_it_takes_memory(tmp_path):
    path = tmp_path / "book.xlsx"
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["address", "device", "rtt"])
        sheet.write_row(1, 0, [A, "r1", 4])
        sheet.write("Z1048576", "x")
    ran = sak("replay", path)
    assert ran.code == 2 and "column Z and row 1048576" in ran.err
    with pytest.raises(InputError, match="stray cells"):
        read_inventory(str(path))


def test_a_far_cell_that_has_only_a_style_is_harmless(tmp_path):
    path = tmp_path / "book.xlsx"
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        sheet.write_column(0, 0, ["rtt", 4])
        sheet.write_blank("Z1048576", None, book.add_format({"bold": True}))
    assert figures(path) == ({"book": 4}, 0, 0)


def test_a_deeply_nested_configuration(write):
    config = write("source = " + "[" * 5000 + "]" * 5000, "sak.toml")
    ran = sak("replay", "--config", config, "log")
    assert ran.code == 2 and "nested too deeply" in ran.err
