"""Matrices, pScheduler's runs and scripts' own lines; and the advice that a refusal gives."""

import json
import re

import pytest
import xlsxwriter

from tests.support import by_link, json_lines, replay, sak

A, B, C = "198.51.100.4", "198.51.100.5", "198.51.100.6"
PAIRS = {f"{A}>{B}": 2, f"{A}>{C}": 3, f"{B}>{A}": 4, f"{B}>{C}": 5, f"{C}>{A}": 6, f"{C}>{B}": 7}
MATRIX = [["", A, B, C], [A, 0, 2, 3], [B, 4, 0, 5], [C, 6, 7, 0]]


@pytest.mark.parametrize(
    "text",
    [
        f",{A},{B},{C}\n{A},0,2,3\n{B},4,0,5\n{C},6,7,0\n",
        f"Delays\n\nfrom/to;{A};{B};{C}\n{C};6,0;7,0;\n{A};;2,0;3,0\n{B};4,0;;5,0\n",
        f"{A},{B},{C}\n0.1,2,3\n4,0.1,5\n6,7,0.1\n",
        f"  {A} {B} {C}\n{A} - 2ms 3ms\n{B} 4ms - 5ms\n{C} 6ms 7ms -\n",
        f"| |{A}|{B}|{C}|\n|---|---|---|---|\n|{A}|x|2|3|\n|{B}|4|x|5|\n|{C}|6|7|x|\n",
    ],
)
def test_a_matrix(write, text):
    snapshot = replay(write(text))
    assert (by_link(snapshot), snapshot["lost"], snapshot["rejected"]) == (PAIRS, 0, 0)


def test_a_matrix_in_a_workbook(tmp_path):
    with xlsxwriter.Workbook(path := tmp_path / "mesh.xlsx") as book:
        sheet = book.add_worksheet()
        for number, row in enumerate(MATRIX):
            sheet.write_row(number, 0, row)
    assert by_link(replay(path)) == PAIRS


def test_a_matrix_follows_the_topology_and_its_gaps_are_no_losses(write):
    topology = write(json.dumps({"paths": {"x:y": ["a"], "x:z": ["a", "b"]}}), "net.json")
    snapshot = replay(write(",x,y,z\nx,0,2,7\ny,,0,-1\nz,timeout,,0\n"), "--topology", topology)
    assert (by_link(snapshot), snapshot["lost"]) == (pytest.approx({"a": 2, "b": 5}), 1)


def test_a_matrix_with_totals_and_headings_in_capitals(write):
    snapshot = replay(write(",A.X,B.X,Total\na.x,0,2,2\nb.x,3,0,3\nTotal,3,2,5\n"))
    assert (sorted(by_link(snapshot).values()), snapshot["rejected"]) == ([2, 3], 1)


def test_a_square_table_is_no_matrix(write):
    assert sak("replay", write("low,mid,high\n1,2,3\n1,2,3\n1,2,3\n")).code == 2


def run(kind, **result):
    return {
        "test": {"type": kind, "spec": {"source": A, "dest": C}},
        "schedule": {"start": "2023-11-14T22:13:20+00:00"},
        "result": {"succeeded": True} | result,
    }


RTT = run("rtt", sent=4, roundtrips=[{"rtt": "PT0.003S"}, {"error": "x"}, {"rtt": "PT0.005S"}])
LATENCY = run("latencybg", **{"packets-sent": 6, "histogram-latency": {"1.00": 3, "13.00": 1}})


@pytest.mark.parametrize("record", [RTT, LATENCY])
def test_pscheduler(write, record):
    snapshot = replay(write(json.dumps(record, indent=2)))
    assert by_link(snapshot) == pytest.approx({f"{A}>{C}": 4})
    assert (snapshot["lost"], snapshot["ts"]) == (2, 1700000000)


def test_pscheduler_trace(write):
    path = [{"ip": B, "rtt": "PT0.002S"}, {}, {"ip": C, "rtt": "PT0.009S"}]
    snapshot = replay(write(json.dumps([run("trace", paths=[path])])))
    assert by_link(snapshot) == pytest.approx({f"{A}>{B}": 2, f"{B}>{C}": 7})


def test_one_way_delays_are_not_averaged_with_round_trips(write):
    ran = sak("replay", write(json_lines([RTT, LATENCY])))
    assert "line 2: the pair has both rtt and latency tests" in ran.err


@pytest.mark.parametrize(
    ("text", "means", "lost"),
    [
        (f"{A} answered in 3 ms\n{A} is down\n{A} answered in 5ms\n", [4], 1),
        (f"[2023-11-14 22:13:20] {A}: 4.5 ms, jitter 9 ms\n{B}: timeout after 900 ms\n", [4.5], 1),
        ("Latency: 4 ms\nJitter: 1 ms\nUpload: 9 Mbit/s\nERROR: no server\n", [4], 1),
        ("Gateway ping: 2 ms\nResolver ping: 30 ms\nGateway is down\n", [2, 30], 1),
        ("latency=2,5ms\nlatency=3,5ms\n", [3], 0),
        ("1.0/2.0/3.0/0.1:left\n4.0/5.0/6.0/0.1:right\n", [2, 5], 0),
        (f"when,host,wait\n2023-11-14 22:13:20,{A},4\n2023-11-14 22:13:21,{A},6\n", [5], 0),
        (f"when,state,ip,a,b\n2023-11-14 22:13:20,Online,{A},4,{B}\n", [4], 0),
        (f"{A},4\n{A},6\n", [5], 0),
    ],
)
def test_the_advice_in_a_refusal_works(write, text, means, lost):
    ran = sak("replay", log := write(text))
    assert ran.code == 2
    if column := re.search(r"--column delay_ms=NAME, with one of '?(\w+)", ran.err):
        flags = ["--column", f"delay_ms={column[1]}"]
    else:
        flags = re.search(r"give (--format \w+)", ran.err)[1].split()
    snapshot = replay(log, *flags)
    assert sorted(filter(None, by_link(snapshot).values())) == means
    assert snapshot["lost"] == lost


def test_records_that_name_no_target(write):
    log = write(json_lines({"name": name, "rtt": rtt} for name, rtt in [(A, 3), (B, 5)]))
    assert re.search("--column target=NAME.*--source", sak("replay", log).err)
    assert by_link(replay(log, "--column", "target=name")) == {f"local>{A}": 3, f"local>{B}": 5}
    assert by_link(replay(log, "--source", "wan")) == {"wan": 4}


@pytest.mark.parametrize(
    "text",
    [
        json.dumps({"x.example": [1, 2], "y.example": [3]}),
        json.dumps({"monday": {"rtt": {"avg": 2}}, "version": 1}),
        json.dumps({"host": A, "runs": [[{"rtt": 2}]]}),
        "Dear diary,\nthe line was slow.\n",
    ],
)
def test_no_flag_is_advised_where_none_would_help(write, text):
    ran = sak("replay", write(text))
    assert ran.code == 2 and "--" not in ran.err and "hat is read is a table" in ran.err
