"""`sak replay` on an input that is still being written."""

import gzip
import json
import math
import os
import signal
import time
from contextlib import ExitStack

import pytest

from producers.readers.interleaving import LiveInput, interleaved
from producers.readers.results import Trace
from tests.metrics.support import RTT, load, prometheus
from tests.receivers import active_alerts, alertmanager, flaky_webhook, get, get_json
from tests.samples import DURING, FIRED_AND_ENDED, INCIDENT, probes, story, triangle
from tests.schemas import assert_valid
from tests.support import by_link, json_lines, replay, sak, sak_process
from tools.broker import free_port
from tools.harness import Process, wait_for


def snapshot_at(site, samples):
    def reached():
        snapshot = get_json(f"{site}/api/snapshot")
        return snapshot and snapshot["samples"] == samples and snapshot

    return wait_for(reached, f"{samples} samples")


def append(path, records):
    with path.open("a") as file:
        file.write(json_lines(records))


def test_an_open_pipe_reaches_every_outlet(write, tmp_path):
    address, alerts = f"127.0.0.1:{free_port()}", tmp_path / "alerts.jsonl"
    site = f"http://{address}"
    with alertmanager(tmp_path) as manager, flaky_webhook() as (slack, messages):
        flags = "--http", address, "--alertmanager", manager, "--slack", slack, "--alerts", alerts
        with Process("replay", "-", "--json", *flags, "--page-url", f"{site}/") as live:
            live.wait_for_log("the page is at")
            assert [get(f"{site}/{path}")[0] for path in ("healthz", "readyz")] == [200, 503]
            assert get(f"{site}/api/snapshot")[0] == 503

            live.type(json_lines(INCIDENT[:DURING]))
            assert_valid("snapshot", [snapshot_at(site, DURING)])
            assert get(f"{site}/readyz") == (200, "ok\n")
            assert get(f"{site}/api/snapshot?network=other")[0] == 404
            assert get_json(f"{site}/api/networks") == [
                {"network": "sak.measurements", "trouble": None}
            ]
            assert 'sak_link_alerting{kind="delay",link="b"' in get(f"{site}/metrics")[1]
            assert json.loads(wait_for(live.new_lines, "a snapshot")[0])["samples"]
            (active,) = wait_for(lambda: active_alerts(manager), "the alert")
            assert active["labels"]["link"] == "b"
            evidence = f"{site}/#incident={active['labels']['incident']}"
            assert active["generatorURL"] == f"{evidence}&network=sak.measurements"
            assert active["annotations"]["paths"] == "a|b, b|c"
            assert float(active["annotations"]["size"].split()[0]) == pytest.approx(20, abs=1)
            assert story(map(json.loads, alerts.read_text().splitlines())) == FIRED_AND_ENDED[:1]

            live.type(json_lines(INCIDENT[DURING:]))
            wait_for(lambda: active_alerts(manager) == [], "the alert to end")
            assert story(get_json(f"{site}/api/alerts")) == FIRED_AND_ENDED
            assert live.stop(signal.SIGINT) == 0
            final = json.loads(live.new_lines()[-1])
            assert "retrying" in live.log and "secret-token" not in live.log
    assert final["links"] == replay(write(json_lines(INCIDENT)))["links"]
    fired, ended = (message["text"] for message in messages)
    assert fired.startswith("Delay on the link b is up by") and "the paths a|b, b|c" in fired
    assert evidence in fired
    assert "back to normal" in ended


def test_a_quiet_pipe_is_shown_and_raises_the_silence_alert():
    with Process("replay", "-", "--silence-after", "2s") as live:
        live.type(json_lines(probes(lambda n: {"quiet-link": 1}, 100, period=0.1)))
        wait_for(lambda: "FIRING silence" in live.output, "the alert")
        wait_for(lambda: "quiet-link" in live.output, "the table")
        live.end_input()
        assert live.wait() == 0


@pytest.mark.parametrize("start", [None, "", "\n"], ids=["no-writer", "silent", "blank-line"])
@pytest.mark.parametrize("followed", [False, True], ids=["live-pipe", "followed-file"])
def test_a_silent_pipe_holds_up_no_live_input(write, tmp_path, followed, start):
    address, first = f"127.0.0.1:{free_port()}", "links,delay_ms\na,1\n"
    os.mkfifo(pipe := tmp_path / "pipe")
    other = [write(first), "--follow"] if followed else ["-"]
    with Process("replay", pipe, *other, "--http", address) as live, ExitStack() as stack:
        live.type(first)
        if start is not None:
            stack.enter_context(pipe.open("wb", buffering=0)).write(start.encode())
        snapshot_at(f"http://{address}", 1)
        assert f"{pipe} has no results yet" in live.log
        pipe.write_text("links,delay_ms\nb,2\n")
        assert by_link(snapshot_at(f"http://{address}", 2)) == {"a": 1, "b": 2}
        assert live.stop() == 0


def sample(link, ts):
    return json_lines([{"ts": ts, "links": [link], "delay_ms": 1}]).encode()


@pytest.mark.parametrize(
    ("start", "then"),
    [
        (b"", lambda: sample("b", time.time() - 3600)),
        (sample("b", 1e9), lambda: b"ping: sendmsg: Network is unreachable\n"),
        (gzip.compress(sample("b", 1e9)), bytes),
        (b"PAR1", bytes),
    ],
    ids=["clock-behind", "only-errors", "stalled-gzip", "stalled-parquet"],
)
def test_a_pipe_that_never_reaches_the_present_holds_up_no_other(write, start, then):
    address, log = f"127.0.0.1:{free_port()}", write(sample("a", time.time()))
    with Process("replay", log, "-", "--follow", "--http", address) as live:

        def goes_on(text):
            live.process.stdin.write(text)
            live.process.stdin.flush()
            snapshot = get_json(f"http://{address}/api/snapshot")
            return snapshot and "a" in by_link(snapshot)

        goes_on(start)
        assert wait_for(lambda: goes_on(then()), "the file's sample")


def test_a_blank_followed_file_holds_up_no_other(write):
    address, logs = f"127.0.0.1:{free_port()}", (write("\n", "new"), write(sample("a", 1e9)))
    with Process("replay", *logs, "--follow", "--http", address):
        assert by_link(snapshot_at(f"http://{address}", 1)) == {"a": 1}


def test_a_past_that_trickles_in_is_still_merged_in_time_order():
    def trickle():
        for ts in range(0, 1000, 100):
            time.sleep(0.2)
            yield Trace(1, ts, None, None, [])

    start = time.monotonic()
    slow = LiveInput("slow", trickle(), lambda: start)
    finished = LiveInput("finished", iter([Trace(1, 950, None, None, [])]), lambda: math.inf)
    times = [item.ts for item in interleaved([slow, finished])]
    assert times == [*range(0, 1000, 100), 950]


@pytest.mark.parametrize("followed", [False, True], ids=["late-pipe", "open-pipe"])
def test_a_pipes_past_is_merged_with_a_files(write, followed):
    """Finished logs wait for a pipe however late it starts; live ones, for one that has started."""
    address, log = f"127.0.0.1:{free_port()}", write(json_lines(INCIDENT[::2]))
    with Process("replay", log, "-", "--http", address, *["--follow"] * followed) as live:
        if not followed:
            live.wait_for_log("the page is at")
            time.sleep(2)
        live.type(json_lines(INCIDENT[1::2]))
        if not followed:
            live.end_input()
        links = snapshot_at(f"http://{address}", len(INCIDENT))["links"]
    merged = replay(log, write(json_lines(INCIDENT[1::2]), "rest.txt"))["links"]
    assert [link["current"] for link in links] == [link["current"] for link in merged]


def test_a_finished_log_gives_the_same_through_a_pipe(write, tmp_path):
    """A live reader would date these pings, and name this host as their source."""
    pings = "".join(
        f"64 bytes from 192.0.2.1: icmp_seq={n} ttl=60 time={10 + n % 3 + 30 * (n > 200)}.1 ms\n"
        for n in range(1, 300)
    )
    piped, read = tmp_path / "piped", tmp_path / "read"
    through_pipe = sak_process("replay", "-", "--json", "--alerts", piped, input=pings)
    assert through_pipe.out == sak("replay", write(pings), "--json", "--alerts", read).out
    assert piped.read_text() == read.read_text() != ""


def test_the_page_of_a_finished_log_stays_up_and_nobody_is_paged(write):
    address = f"127.0.0.1:{free_port()}"
    with flaky_webhook() as (url, received):
        log = write(json_lines(INCIDENT))
        with Process("replay", log, "--json", "--http", address, "--webhook", url) as served:
            served.wait_for_log("stays up")
            assert json.loads(served.output) == get_json(f"http://{address}/api/snapshot")
            assert get_json(f"http://{address}/view")["trouble"] == "The input has ended."
            taken = sak("replay", log, "--http", address)
            assert taken.code == 1 and "cannot serve on" in taken.err
            assert served.stop(signal.SIGINT) == 0
    assert received == []


def test_following_logs_merges_their_past_and_posts_only_news(write, tmp_path):
    """Two incidents, of which the first is over. Each route has a log of its own."""
    records = probes(lambda n: triangle(b=5 + 20 * (100 <= n < 200 or 2000 <= n < 2100)), 2200)
    for record in records:
        record["ts"] += time.time() // 1e4 * 1e4 - 1e9 - 1e4
    past, address = 3 * 2050, f"127.0.0.1:{free_port()}"
    logs = [write(json_lines(records[n:past:3]), f"{n}.jsonl") for n in range(3)]
    with flaky_webhook() as (url, received):
        flags = "--follow", "--json", "--http", address, "--webhook", url
        with Process("replay", *logs, *flags, env={"XDG_STATE_HOME": str(tmp_path / "s")}) as live:
            wait_for(lambda: received, "the open incident")
            assert story(get_json(f"http://{address}/api/alerts")) == (FIRED_AND_ENDED * 2)[:3]
            logs[0].rename(tmp_path / "0.jsonl.1")
            append(logs[0], records[past:])
            snapshot_at(f"http://{address}", len(records))
            assert live.stop() == 0
    assert story(received) == FIRED_AND_ENDED
    assert not (tmp_path / "s").exists()  # where `send --follow` keeps its place


def test_following_prometheus(tmp_path):
    pings = [(time.time() - 15 * ago, 0.02) for ago in range(20, 0, -1)]
    load(tmp_path, {f'{RTT}{{instance="ams",phase="rtt"}}': pings})
    with (
        prometheus(tmp_path) as address,
        Process("replay", "--prometheus", f"http://{address}", "--follow", "--json") as live,
    ):
        wait_for(live.new_lines, "a snapshot")
        assert live.stop(signal.SIGINT) == 0
        final = json.loads(live.output.splitlines()[-1])
    assert (final["samples"], final["links"][0]["mean"]) == (20, pytest.approx(20))
