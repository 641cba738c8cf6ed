import bz2
import gzip
import json
import lzma
import os
import pty
import subprocess

import pytest

from tests.support import TRIANGLE, by_link, json_lines, replay, sak, sak_process
from tools.harness import SAK

CSV = "links,delay_ms\na|b,7\nb|c,8\na|c,5\n"
ANSWER = pytest.approx({"a": 2, "b": 5, "c": 3})


@pytest.mark.parametrize("pack", [bytes, gzip.compress, lzma.compress, bz2.compress])
@pytest.mark.parametrize(
    "text",
    [CSV, json_lines(TRIANGLE), json.dumps(TRIANGLE), json.dumps({"data": TRIANGLE}, indent=1)],
    ids=["csv", "lines", "array", "wrapped"],
)
def test_format_and_compression_are_detected_from_the_content(write, text, pack):
    assert by_link(replay(write(pack(text.encode())))) == ANSWER


def test_standard_input():
    assert by_link(sak_process("replay", "-", "--json", input=CSV).records[-1]) == ANSWER


def test_skipped_rows_are_counted_and_the_first_are_named(write):
    ran = sak("replay", "--json", write(CSV + "a|b,fast\n" * 7 + "a|b,\n"))
    assert "line 5: 'fast' is not a number" in ran.err
    assert "line 11" not in ran.err
    assert "11 results: 3 applied, 1 lost, 7 skipped" in ran.err
    assert [json.loads(ran.out)[key] for key in ("samples", "lost", "rejected")] == [3, 1, 7]
    assert ran.code == 2


def test_a_misspelt_path_gets_a_suggestion(write):
    topology = write('{"paths": {"london": ["a"]}}', "t.json")
    ran = sak("replay", write("path,delay_ms\nlondon,1\nlondn,2\n"), "--topology", topology)
    assert "line 3: unknown path 'londn'; did you mean 'london'?" in ran.err
    assert "1 applied, 0 lost, 1 skipped" in ran.err


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "the file is empty"),
        ("links,delay_ms\n", "nothing usable"),
        ("path,delay_ms\np,1\n", "--topology"),
        ("Dear diary\n", "cannot tell the format"),
        (gzip.compress(CSV.encode())[:-12], "to its end"),
        (b"PK\x03\x04...", "save the sheet as CSV"),
    ],
)
def test_a_file_with_nothing_usable_is_an_error(write, content, cause):
    ran = sak("replay", write(content))
    assert (ran.code, ran.out) == (2, "")
    assert cause in ran.err


@pytest.mark.parametrize(
    "flags", [["--step", "3,1,1"], ["--step", "1,1"], ["--every", "soon"], ["--topology", "absent"]]
)
def test_bad_usage_exits_2(write, flags):
    assert sak("replay", write(CSV), *flags).code == 2


def test_every_follows_log_time_and_leaves_the_result_alone(write):
    log = write("ts,links,delay_ms\n" + "".join(f"{t},a,{t}\n" for t in [*range(25), 1000]))
    snapshots = sak("replay", log, "--json", "--every", "10s").records
    assert [(s["seq"], s["samples"]) for s in snapshots] == [(1, 10), (2, 20), (3, 25), (4, 26)]
    assert snapshots[-1]["links"] == replay(log)["links"]


def test_flags_come_from_the_environment_unless_given(write, monkeypatch):
    monkeypatch.setenv("SAK_METHOD", "averaged")
    assert replay(write(CSV))["method"] == "averaged"
    assert replay(write(CSV), "--method", "sak")["method"] == "sak"


def test_the_table_hides_undetermined_figures_and_keeps_names_as_text(write):
    out = sak("replay", write(CSV + "[red]x|\x1b[2Jy,47\n\x1b[2Jy|z,47\n")).out
    rows = {line.split()[0]: line.split()[1:] for line in out.splitlines()}
    assert rows["a"][0] == "2.00"
    assert (rows["[red]x"][0], rows["\\x1b[2Jy"][-1]) == ("-", "undetermined")
    assert "23.5" not in out and "\x1b" not in out


def test_a_terminal_gets_a_progress_bar(write):
    screen, terminal = pty.openpty()
    subprocess.run(
        [*SAK, "replay", write(CSV)],
        stderr=terminal,
        env=os.environ | {"TERM": "xterm"},
        check=True,
    )
    assert b"replaying" in os.read(screen, 10_000)
    os.close(screen), os.close(terminal)


def test_the_demo_shows_both_kinds_of_network_and_catches_a_fault():
    ran = sak_process("demo")
    assert ran.code == 0
    assert "7 of 7 links determined" in ran.out and "0 of 13 links determined" in ran.out
    assert "after it began: FIRING delay on par-fra +1" in ran.out


def test_the_demo_refuses_a_bad_report_name_before_it_begins(tmp_path):
    ran = sak("demo", "--report", tmp_path / "nowhere/report.html")
    assert (ran.code, ran.out) == (2, "") and "cannot write" in ran.err
