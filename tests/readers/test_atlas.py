import json
import lzma
import random
import tempfile
from collections import defaultdict
from itertools import pairwise
from pathlib import Path
from statistics import fmean, median

import pytest

from producers.readers import trace_hops
from producers.readers.io import sorting
from tests.support import by_link, json_lines, real_data, replay, sak


def trace(ts, *hops, probe=7):
    result = [{"hop": n, "result": replies} for n, replies in enumerate(hops, 1)]
    return {
        "prb_id": probe,
        "timestamp": ts,
        "type": "traceroute",
        "dst_addr": "9.9.9.9",
        "result": result,
    }


def replies(address, *rtts):
    return [{"from": address, "rtt": rtt} for rtt in rtts]


TRACES = [
    trace(200, replies("192.168.1.1", 2), [{"x": "*"}], replies("9.9.9.9", 31, 33)),
    trace(
        100,
        replies("192.168.1.1", 1, 3),
        [{"x": "*"}],
        [
            *replies("9.9.9.9", 12),
            {"from": "9.9.9.9", "late": 1},
            {"from": "9.9.9.9", "rtt": 99, "dup": True},
        ],
    ),
]


@pytest.mark.parametrize(
    "text",
    [
        json_lines(TRACES),
        json.dumps(TRACES),
        json.dumps({"count": 2, "info": TRACES, "next": None}, indent=2),
    ],
    ids=["lines", "array", "wrapped"],
)
def test_traces_become_segments_in_time_order(write, text):
    first, last = sak("replay", write(text), "--json", "--every", "1m").records
    assert by_link(first) == {"probe-7>192.168.1.1@probe-7": 2, "192.168.1.1@probe-7>9.9.9.9": 10}
    assert by_link(last)["192.168.1.1@probe-7>9.9.9.9"] == 20
    assert last["rejected"] == 0


@pytest.mark.parametrize("folder", ["", "absent"])
def test_a_download_too_large_to_hold_is_sorted_all_the_same(write, monkeypatch, tmp_path, folder):
    rng = random.Random(0)
    traces = [trace(rng.randrange(40), replies("9.9.9.9", rng.random())) for _ in range(500)]
    expected = replay(write(json_lines(sorted(traces, key=lambda trace: trace["timestamp"]))))
    monkeypatch.setattr(sorting, "_RUN_BYTES", 10_000)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / folder))
    assert replay(write(json_lines(traces))) == expected


def test_forgetting_the_steps_of_earlier_traces_changes_nothing(write, monkeypatch):
    rng = random.Random(0)
    hops = [replies(f"9.9.9.{rng.randrange(1, 5)}", rng.random()) for _ in range(600)]
    log = write(json_lines([trace(n, *hops[3 * n : 3 * n + 3]) for n in range(200)]))
    expected = replay(log)
    monkeypatch.setattr(trace_hops, "_REMEMBERED", 5)
    assert replay(log) == expected


def test_a_full_disk_is_named(write, monkeypatch):
    monkeypatch.setattr(sorting, "_RUN_BYTES", 1)
    with Path("/dev/full").open("r+b") as full:
        monkeypatch.setattr(tempfile, "TemporaryFile", lambda: full)
        ran = sak("replay", write(json_lines(TRACES)))
    assert ran.code == 2 and "TMPDIR" in ran.err


@pytest.mark.parametrize("odd", [None, [], [1], {"a": 1}, True, -1, ""])
@pytest.mark.parametrize("field", ["from", "rtt"])
def test_a_reply_with_an_odd_field_costs_only_its_result(write, field, odd):
    damaged = trace(1, [*replies("9.9.9.9", 1), {"from": "9.9.9.9", "rtt": 1, field: odd}])
    ran = sak("replay", write(json_lines([*TRACES, damaged])))
    assert "3 results: 2 applied, 0 lost, 1 skipped" in ran.err


def test_a_damaged_result_in_an_array_costs_only_itself(write):
    text = json.dumps(TRACES * 2).replace('"timestamp": 200', '"timestamp" 200', 1)
    assert "4 results: 3 applied, 0 lost, 1 skipped" in sak("replay", write(text)).err


@pytest.mark.parametrize(
    "name",
    [
        "three-days.json",
        "ipv4-and-ipv6.jsonl",
        "mesh-traceroutes-and-pings.jsonl",
        "wrapped-with-errors.json",
    ],
)
def test_real_means_match_the_plain_mean_of_hop_differences(name):
    path = real_data(f"atlas/{name}.xz")
    text = lzma.decompress(path.read_bytes())
    results = list(map(json.loads, text.splitlines())) if name.endswith("l") else json.loads(text)
    results = results["info"] if isinstance(results, dict) else results
    differences = defaultdict(list)
    for result in (result for result in results if result["type"] == "traceroute"):
        hops = [[r for r in hop.get("result", []) if "rtt" in r] for hop in result["result"]]
        for near, far in pairwise(filter(None, hops)):
            rtts = [
                fmean(r["rtt"] for r in hop if r["from"] == hop[0]["from"]) for hop in (near, far)
            ]
            differences[f"{near[0]['from']}>{far[0]['from']}"].append(rtts[1] - rtts[0])
    means = by_link(replay(path))
    least = 20 if name.startswith("wrapped") else 30  # that file sees no link 30 times
    errors = [
        abs(means[link] - fmean(seen))
        for link, seen in differences.items()
        if len(seen) >= least and link in means
    ]
    print(f"{name}: {len(errors)} links, median error {median(errors):.4f} ms")
    assert median(errors) < 0.5
