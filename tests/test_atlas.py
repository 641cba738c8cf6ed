import json
import lzma
from collections import defaultdict
from itertools import pairwise
from statistics import fmean, median

import pytest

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
