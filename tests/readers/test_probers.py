"""Each prober's format, and what traces and pings mean for links."""

import json
import re

import pytest

from tests.support import by_link, json_lines, real_data, replay, sak

SCAMPER_HOPS = [
    {"addr": "::ffff:192.0.2.1", "probe_ttl": 1, "rtt": 2.0, "tx": {"sec": 1700000000}},
    {"addr": "::ffff:203.0.113.9", "probe_ttl": 3, "rtt": 12.0},
]
HUBS = [("192.0.2.1", 0, 2), ("???", 100, 0), ("far.example (203.0.113.9)", 0, 12)]

# One route, as each program prints it: 2 ms to the first hop, a silent hop, then 10 ms more.
SAME_TRACE = {
    "linux": """Tue Nov 14 22:13:20 UTC 2023
traceroute to far.example (203.0.113.9), 30 hops max, 60 byte packets
 1  gw.example (192.0.2.1) [AS64496] <MPLS:L=16,E=0,S=1,T=1>  1.000 ms  3.000 ms *
 2  * * *
 3  203.0.113.9 (203.0.113.9)  12.000 ms !X  12.000 ms !<10>  12.000 ms
""",
    "bsd without header": """=== 2023-11-14 22:13:20 ===
 1  192.0.2.1  1.000 ms
    192.0.2.1  3.000 ms
 2  * * *
 3  [AS64497] far.example (203.0.113.9)  12.000 ms
""",
    "tracert": """14/11/2023 22:13:20\r
Tracing route to far.example [203.0.113.9]\r
over a maximum of 30 hops:\r
\r
  1     1 ms     *        3 ms  192.0.2.1 \r
  2     *        *        *     Request timed out.\r
  3    12 ms    12 ms    12 ms  far.example [203.0.113.9] \r
""",
    "mtr": """Start: 2023-11-14T23:13:20+0100
HOST: local                       Loss%   Snt   Last   Avg  Best  Wrst StDev
  1.|-- 192.0.2.1                 60.0%    10    0.4   2.0   0.4   0.7   0.0
    |  `|-- 192.0.2.77
  2.|-- ???                       100.0    10    0.0   0.0   0.0   0.0   0.0
  3.|-- far.example (203.0.113.9)  0.0%    10  1704.   12.  15.3 3190. 875.2
""",
    "mtr with AS numbers and other fields": """Start: Tue Nov 14 22:13:20 2023
HOST: local            Avg Loss%
  1. AS64496  192.0.2.1    2.0  0.0%
  2. AS???    ???          0.0 100.0
  3. AS64497  203.0.113.9 12.0  0.0%
""",
    "mtr json": "1700000000\n"
    + json.dumps(
        {
            "report": {
                "mtr": {"src": "local"},
                "hubs": [
                    {"count": "1", "host": h, "Loss%": loss, "Snt": "5", "Avg": ms}
                    for h, loss, ms in HUBS
                ],
            }
        },
        indent=2,
    ),
    "mtr csv": "Mtr_Version,Start_Time,Status,Host,Hop,Ip,Loss%,Snt, ,Last,Avg,\n"
    + "".join(
        f"MTR.0.95,1700000000,OK,far,{n},{h},{loss},5,0,9,{ms}\n"
        for n, (h, loss, ms) in enumerate(HUBS, 1)
    ),
    "mtr raw": "1700000000\nx 0 1\nh 0 192.0.2.1\np 0 2000 1\nx 1 2\nx 2 3\nx 0 4\np 0 2000 4\n"
    "h 2 203.0.113.9\nd 2 far.example\np 2 12000 3\n",
    "old mtr raw": "1700000000\nh 0 192.0.2.1\np 0 2000\nh 2 203.0.113.9\np 2 12000\np 0 2000\n",
    "scamper": json_lines(
        [
            {"type": "cycle-start"},
            {
                "type": "trace",
                "src": "10.0.0.2",
                "dst": "203.0.113.9",
                "start": {"sec": 0},
                "hops": SCAMPER_HOPS,
            },
        ]
    ),
}

# Replies of 10 and 20 ms, and two lost probes.
SAME_PINGS = {
    "linux": """PING far.example (203.0.113.9) 56(84) bytes of data.
[1700000000.1] no answer yet for icmp_seq=1
[1700000000.2] 64 bytes from far.example (203.0.113.9): icmp_seq=1 ttl=64 time=10.0 ms
64 bytes from far.example (203.0.113.9): icmp_seq=3 ttl=64 time=20.0 ms
64 bytes from far.example (203.0.113.9): icmp_seq=3 ttl=64 time=99.0 ms (DUP!)
4 packets transmitted, 2 received, +1 duplicates, 50% packet loss, time 3003ms
""",
    "macos, cut short, wrapping": """PING 203.0.113.9 (203.0.113.9): 56 data bytes
64 bytes from 203.0.113.9: icmp_seq=65534 ttl=57 time=10.000 ms
Request timeout for icmp_seq 65535
64 bytes from 203.0.113.9: icmp_seq=1 ttl=57 time=20.000 ms
""",
    "windows": """Pinging far.example [203.0.113.9] with 32 bytes of data:
Reply from 203.0.113.9: bytes=32 time=10ms TTL=57
General failure.
Reply from 192.0.2.1: Destination host unreachable.
Reply from 203.0.113.9: bytes=32 time=20ms TTL=57
""",
    "fping": """[1700000000.5] 203.0.113.9 : [0], 64 bytes, 10.0 ms (10.0 avg, 0% loss)
203.0.113.9 : [1], timed out (10.0 avg, 50% loss)
203.0.113.9 : [2], timed out (10.0 avg, 66% loss)
203.0.113.9 : [3], 64 bytes, 20.0 ms (15.0 avg, 50% loss)

203.0.113.9 : 10.0 - - 20.0
""",
    "old fping": """203.0.113.9 : [0], 84 bytes, 10.0 ms (10.0 avg, 0% loss)
203.0.113.9 : [3], 84 bytes, 20.0 ms (15.0 avg, 50% loss)
203.0.113.9 : xmt/rcv/%loss = 4/2/50%, min/avg/max = 10.0/15.0/20.0
""",
    "json table": json_lines({"dst": "203.0.113.9", "rtt": rtt} for rtt in (10, -1, "timeout", 20)),
    "fping summary": "203.0.113.9 : 10.0 - - 20.0\n",
    "atlas": json_lines(
        [
            {
                "type": "ping",
                "msm_id": 1,
                "dst_addr": "203.0.113.9",
                "result": [{"rtt": 10}, {"x": "*"}, {"rtt": 50, "dup": 1}, {"x": "*"}, {"rtt": 20}],
            }
        ]
    ),
    "scamper": json_lines(
        [
            {
                "type": "ping",
                "src": "10.0.0.2",
                "dst": "203.0.113.9",
                "ping_sent": 4,
                "responses": [
                    {"from": "203.0.113.9", "seq": n, "rtt": ms} for n, ms in ((0, 10), (3, 20))
                ],
            }
        ]
    ),
    "table": "Host;RTT\n203.0.113.9;10\n203.0.113.9;-1\n203.0.113.9;timeout\n203.0.113.9;20\n",
}


@pytest.mark.parametrize("program", SAME_TRACE)
def test_every_trace_format_gives_the_same_links(write, program):
    snapshot = replay(write(SAME_TRACE[program]))
    assert by_link(snapshot) == {"local>192.0.2.1": 2, "192.0.2.1>203.0.113.9": 10}
    assert (snapshot["ts"], snapshot["lost"], snapshot["rejected"]) == (1.7e9, 0, 0)


@pytest.mark.parametrize("program", SAME_PINGS)
def test_every_ping_format_gives_the_same_link(write, program):
    snapshot = replay(write(SAME_PINGS[program]), "--source", "here")
    assert by_link(snapshot) == {"here>203.0.113.9": 15}
    assert (snapshot["samples"], snapshot["lost"], snapshot["rejected"]) == (2, 2, 0)


def mtr(ts, *hops, host="monitor"):
    rows = (f"{n}.|-- {name} {loss}% 100 {ms}\n" for n, (name, loss, ms) in enumerate(hops, 1))
    return f"Start: {ts}\nHOST: {host}  Loss% Snt Avg\n" + "".join(rows)


def test_loss_counts_only_where_it_carries_on_to_the_end(write):
    hops = ("1.0.0.1", 80, 1), ("1.0.0.2", 0, 2), ("1.0.0.3", 30, 3), ("1.0.0.4", 20, 4)
    losses = by_link(replay(write(mtr(1700000000, *hops))), "loss")
    assert list(losses.values()) == pytest.approx([0, 0, 0.2, 0])


def test_a_target_that_is_no_longer_reached_is_loss_after_the_last_answer(write):
    start = "traceroute to 1.0.0.3 (1.0.0.3)\n 1  1.0.0.1  1.0 ms  1.0 ms\n"
    whole, cut = (
        start + " 2  1.0.0.2  2.0 ms  2.0 ms\n 3  1.0.0.3  3.0 ms  3.0 ms\n",
        start + " 2  * *\n",
    )
    assert replay(write(cut * 3))["lost"] == 0  # it may never answer
    losses = by_link(replay(write(whole * 3 + cut * 3)), "loss")
    assert list(losses.values()) == pytest.approx([0, 0.5, 0])


def test_mtr_raw_counts_the_targets_loss(write):
    sweeps = (
        f"x 0 {2 * n}\np 0 1000 {2 * n}\nx 1 {2 * n + 1}\n"
        + f"p 1 3000 {2 * n + 1}\n" * (n % 2 == 0)
        for n in range(20)
    )
    losses = by_link(replay(write("h 0 1.0.0.1\nh 1 1.0.0.2\n" + "".join(sweeps))), "loss")
    assert list(losses.values()) == pytest.approx([0, 0.5])


def test_pings_without_headers_stay_apart(write):
    lines = (f"64 bytes from 1.0.0.{n}: icmp_seq=1 ttl=9 time={n}0 ms\n" for n in (1, 9))
    assert by_link(replay(write("".join(lines)))) == {"local>1.0.0.1": 10, "local>1.0.0.9": 90}


def test_pings_among_traces_are_skipped_and_invent_no_link(write):
    snapshot = replay(write(SAME_TRACE["linux"] * 3 + SAME_PINGS["linux"]))
    assert (len(snapshot["links"]), snapshot["rejected"]) == (2, 3)


def test_under_a_millisecond_is_not_zero(write):
    assert by_link(replay(write("  1    <1 ms    <1 ms    <1 ms  192.0.2.1\n"))) == {
        "local>192.0.2.1": 0.5
    }


def test_load_balanced_branches_stay_apart(write):
    text = " 1  1.0.0.1  1.0 ms 2.0.0.1  50.0 ms\n 2  1.0.0.2  3.0 ms 2.0.0.2  55.0 ms\n"
    links = by_link(replay(write(text)))
    assert (len(links), links["1.0.0.1>1.0.0.2"], links["2.0.0.1>2.0.0.2"]) == (4, 2, 5)


def test_route_variants_cost_only_their_distinct_segments(write):
    runs = (
        mtr(1700000000 + n, *((f"1.0.{hop}.{n >> hop & 1}", 0, hop) for hop in range(12)))
        for n in range(4096)
    )
    assert replay(write("".join(runs)))["routes"] == 2 + 11 * 4


def test_private_addresses_belong_to_their_source(write):
    homes = (
        mtr(1700000000, ("192.168.1.1", 0, ms), host=host) for host, ms in (("a", 1), ("b", 9))
    )
    assert by_link(replay(write("".join(homes)))) == {"a>192.168.1.1@a": 1, "b>192.168.1.1@b": 9}


def test_a_route_change_leaves_the_old_links_stale(write):
    runs = (
        mtr(1700000000 + 60 * n, ("1.0.0.1", 0, 1), ("2.0.0.2" if n < 20 else "3.0.0.3", 0, 5))
        for n in range(40)
    )
    log = write("".join(runs))
    snapshot = replay(log)
    assert [link for link, stale in by_link(snapshot, "stale").items() if stale] == [
        "1.0.0.1>2.0.0.2"
    ]
    change = {"at": "1.0.0.1", "old": "1.0.0.1>2.0.0.2", "new": "1.0.0.1>3.0.0.3", "ts": 1700001200}
    assert snapshot["reroutes"] == [change]
    assert "route change at" in sak("replay", log).out


def test_a_negative_segment_is_marked_and_explained(write):
    out = sak("replay", write(mtr(1700000000, ("1.0.0.1", 0, 9), ("1.0.0.2", 0, 4)))).out
    assert re.search(r"-5.00 +1 +negative", out) and "a later hop answered sooner" in out


def test_files_merge_by_time_and_a_ping_follows_the_latest_trace(write):
    pings = "".join(
        f"[{1700000000 + t}.0] 203.0.113.9 : [0], 64 bytes, 12.0 ms\n" for t in (-5, 5, 6)
    )
    table = "ts,links,delay_ms\n1699999990,x,1\n1700000003,x,1\n"
    files = write(pings, "a"), write(table, "b"), write(SAME_TRACE["linux"], "c")
    snapshots = sak("replay", *files, "--json", "--every", "1s").records
    assert [snapshot["ts"] - 1.7e9 for snapshot in snapshots] == [-10, -5, 0, 3, 5, 6]
    expected = {"x": 2, "local>203.0.113.9": 1, "local>192.0.2.1": 3, "192.0.2.1>203.0.113.9": 3}
    assert by_link(snapshots[-1], "samples") == expected


def test_a_header_glued_to_the_line_before(write):
    text = SAME_TRACE["linux"].rstrip() + SAME_TRACE["linux"].split("\n", 1)[1]
    assert list(by_link(replay(write(text)), "samples").values()) == [2, 2]


RESULTS = {
    "atlas/three-days.json.xz": 741,
    "atlas/mesh-traceroutes-and-pings.jsonl.xz": 2004,  # 2,000 lines; each lost ping counts
    "atlas/ipv4-and-ipv6.jsonl.xz": 252,
    "atlas/wrapped-with-errors.json.xz": 696,
    "mtr/evening-congestion.txt.xz": 400,
    "mtr/raw.txt": 3,
    "traceroute/repeated-runs.txt": 112,
    "traceroute/satellite-backbone.txt.xz": 1792,
    "scamper/traces.jsonl.xz": 200,
    "ping/centos-7.7-ping-ip-O-unparsedlines.txt": 20,
    "ping/fedora32-ping-ip-O-D.txt": 20,
}


@pytest.mark.parametrize("folder", ["atlas", "mtr", "traceroute", "ping", "scamper"])
def test_real_logs_replay_with_every_result_accounted_for(folder):
    for path in sorted(real_data(folder).iterdir()):
        ran = sak("replay", path, "--json")
        summary = re.search(r"(\S+) results?: (\S+) applied, (\S+) lost, (\S+) skipped", ran.err)
        total, applied, lost, skipped = (int(n.replace(",", "")) for n in summary.groups())
        assert total == applied + lost + skipped == RESULTS.get(f"{folder}/{path.name}", 1), path
        assert applied >= 0.95 * total, path


def test_evening_congestion_stays_on_its_link():
    links = replay(real_data("mtr/evening-congestion.txt.xz"))["links"]
    access = [link["mean"] for link in links if link["link"].startswith("192.168.1.1@monitor1>")]
    assert min(access) > 10 * 9
    # The hops inside the provider's network are a millisecond or two apart, night and day.
    behind = [link for link in links if link["link"].startswith(("196.", "197."))]
    assert max(abs(link["mean"]) for link in behind if link["samples"] >= 100) < 5
