"""Probers' logs as scripts keep them: dated, localised, summarised, and through outages."""

# ruff: noqa: RUF001

import json
from datetime import datetime, timedelta, timezone

import pytest

from producers.readers.dates import DateReader
from producers.readers.options import ReadOptions
from tests.support import by_link, json_lines, replay, sak

NOON = 1_700_049_600  # 2023-11-15 12:00:00 UTC
NEAR, FAR = "192.0.2.7", "198.51.100.4"
HEADER = f"PING far.example ({FAR}) 56(84) bytes of data.\n"


def reply(sequence, ms):
    return f"64 bytes from {FAR}: icmp_seq={sequence} ttl=60 time={ms} ms\n"


def counts(snapshot):
    return snapshot["samples"], snapshot["lost"], snapshot["rejected"]


WINDOWS = {
    "cp1252": ("Envoi d'une requête 'Ping'  {} avec 32 octets de données :",
               "Réponse de {} : octets=32 temps={} ms TTL=60", "Délai d'attente dépassé."),
    "cp850": ("Ping wird ausgeführt für {} mit 32 Bytes Daten:",
              "Antwort von {}: Bytes=32 Zeit={}ms TTL=60", "Allgemeiner Fehler."),
    "cp866": ("Обмен пакетами с {} по с 32 байтами данных:",
              "Ответ от {}: число байт=32 время={}мс TTL=60", "Общий сбой."),
    "gbk": ("正在 Ping {} 具有 32 字节的数据:",
            "来自 {} 的回复: 字节=32 时间={}ms TTL=60", "一般故障。"),
    "cp932": ("{} に ping を送信しています 32 バイトのデータ:",
              "{} からの応答: バイト数 =32 時間 ={}ms TTL=60", "要求がタイムアウトしました。"),
    "cp949": ("Ping {} 32바이트 데이터 사용:",
              "{}의 응답: 바이트=32 시간={}ms TTL=60", "요청 시간이 만료되었습니다."),
}  # fmt: skip


@pytest.mark.parametrize("code_page", WINDOWS)
@pytest.mark.parametrize("as_unicode", [False, True])
def test_windows_ping_in_any_language(tmp_path, code_page, as_unicode):
    header, answer, failure = WINDOWS[code_page]
    lines = header.format(FAR), failure, answer.format(FAR, 4), failure, answer.format(FAR, 8)
    (tmp_path / "log").write_bytes("\r\n".join(lines).encode("utf-8" if as_unicode else code_page))
    snapshot = replay(tmp_path / "log")
    assert (by_link(snapshot), counts(snapshot)) == ({f"local>{FAR}": 6}, (2, 2, 0))


@pytest.mark.parametrize(
    "prefix",
    [
        "2023-11-15 12:00:00 ",
        "[2023-11-15T13:00:00+01:00] ",
        "Wed Nov 15 12:00:00 UTC 2023: ",
        "11/15/2023 12:00:00 PM - ",
        "15.11.2023 12:00:00,00 ",
        f"{NOON} ",
        "Wed 11/15/2023\n12:00 PM\n",
        "*** round of 2023-11-15 12:00:00 begins ***\n",
        "mer. 15 nov. 2023 13:00:00 CET\n",
        "Ср 15 ноя 2023 15:00:00 MSK\n",
        "2023年 11月 15日 水曜日 21:00:00 JST\n",
        "Wed Nov 15 17:30:00 IST 2023\n",
    ],
)
def test_dates_wherever_they_stand(write, prefix):
    lines = f"Reply from {FAR}: bytes=32 time=4ms TTL=60\n", "Request timed out.\n"
    snapshot = replay(write("".join(prefix + line for line in lines)))
    assert (snapshot["ts"], counts(snapshot)) == (NOON, (1, 1, 0))


@pytest.mark.parametrize(
    ("prefix", "remark"),
    [("12:00:00.25 ", "have no date"), ("Wed Nov 15 12:00:00 BST 2023 ", "British")],
)
def test_a_doubtful_date_is_named(write, caplog, prefix, remark):
    assert counts(replay(write(prefix + reply(1, 4)))) == (1, 0, 0)
    assert remark in caplog.text


# Each has a mean of 6 ms, with these replies and losses.
PINGS = {
    "a gap of over half the sequence numbers": (HEADER + reply(1, 4) + reply(33_002, 8), 2, 33_000),
    "a reply twice": (HEADER + reply(1, 4) + reply(1, 70) + reply(2, 8), 2, 0),
    "runs of one, with no header": (reply(1, 4) + reply(1, 8), 2, 0),
    "localised": (f"64 octets de {FAR} : icmp_seq=1 ttl=60 temps=6,0 ms\n"
                  "3 paquets transmis, 1 reçus, 66% packet loss\n", 1, 2),
    "a router's error": (HEADER + f"36 bytes from {NEAR}: Destination Net Unreachable\n"
                         "Request timeout for icmp_seq 0\n" + reply(1, 6), 1, 1),
    "no start": ("connect: Network is unreachable\n" + HEADER + reply(1, 6)
                 + "ping: far.example: Name or service not known\n", 1, 2),
    "a summary": (HEADER + "5 packets transmitted, 3 received, 40% packet loss\n"
                  "rtt min/avg/max/mdev = 5.0/6.0/9.0/1.0 ms\n", 1, 2),
    "Windows' summary": (f"Pinging {FAR} with 32 bytes of data:\n"
                         "Packets: Sent = 4, Received = 3, Lost = 1 (25% loss),\n"
                         "Minimum = 4ms, Maximum = 9ms, Average = 6ms\n", 1, 1),
    "fping's summary": (f"{FAR} : xmt/rcv/%loss = 5/3/40%, min/avg/max = 5/6/9\n", 1, 2),
    "fping's gaps": (f"{FAR} : [0], 84 bytes, 4 ms\n{FAR} : [3], 84 bytes, 8 ms\n", 2, 2),
    "atlas": (json_lines([
        {"msm_id": 1, "type": "ping", "addr": FAR, "sent": 3, "rcvd": 2, "avg": 6},
        {"msm_id": 1, "type": "ping", "addr": FAR, "result": [{"error": "Network unreachable"}]},
    ]), 1, 2),
}  # fmt: skip


@pytest.mark.parametrize("kind", PINGS)
def test_every_lost_ping_is_counted(write, kind):
    text, replies, lost = PINGS[kind]
    snapshot = replay(write(text))
    assert (by_link(snapshot), counts(snapshot)) == ({f"local>{FAR}": 6}, (replies, lost, 0))


def test_fping_without_times_is_refused(write):
    ran = sak("replay", write(f"{FAR} is unreachable\n{FAR} is alive\n"))
    assert ran.code == 2 and "run fping with -e" in ran.err


def report(*rows, ts=NOON):
    lines = (
        f"{n:3}.|-- {host[:25]:25} {0 if ms else 100:4}% 10 {ms}\n"
        for n, (host, ms) in enumerate(rows, 1)
    )
    return f"Start: {ts}\n{'HOST: local':34}Loss% Snt Avg\n" + "".join(lines)


TRACES = {
    "cisco": f"Tracing the route to {FAR}\n 1 {NEAR} 3 msec 3 msec\n"
    f" 2 far.example ({FAR}) [AS 64500] 8 msec 8 msec\n",
    "tracepath": f" 1?: [LOCALHOST]  pmtu 1500\n 1:  {NEAR}  2.0ms\n 1:  {NEAR}  4.0ms\n"
    f" 2:  no reply\n 3:  {FAR}  8.0ms asymm  4\n",
    "a negative time": f" 1  {NEAR}  -9.0 ms  3.0 ms\n 2  {FAR}  8.0 ms  8.0 ms\n",
    "mtr's screen": f"local (192.0.2.9) -> {FAR}\n Host   Loss% Snt Avg\n 1. {NEAR} 0.0% 5 3.0\n"
    f" 2. (waiting for reply)\n 3. {FAR} 0.0% 5 8.0\n",
    "mtr's countries": report((f"??? {NEAR}", 3), (f"FR  {FAR}", 8)),
    "mtr's error": report((NEAR, 3), (FAR, 8), ("(no route to host)", 9)),
    "no-break spaces": report((NEAR, 3), (FAR, 8)).replace(" ", "\xa0"),
    "winmtr": f"| {NEAR} - 0 | 5 | 5 | 1 | 3 | 7 | 2 |\n"
    f"| No response from host - 100 | 5 | 0 | 0 | 0 | 0 | 0 |\n"
    f"| {FAR} - 0 | 5 | 5 | 1 | 8 | 9 | 2 |\n",
    "pathping": f"  0   pc [192.0.2.9]\n  1  3ms  0/ 100 = 0%  0/ 100 = 0%  {NEAR}\n"
    f"  2  ---  100/ 100 =100%  100/ 100 =100%  192.0.2.8\n"
    f"  3  8ms  0/ 100 = 0%  0/ 100 = 0%  far.example [{FAR}]\n",
}


@pytest.mark.parametrize("kind", TRACES)
def test_traces_invent_no_node(write, kind):
    snapshot = replay(write(TRACES[kind]))
    assert by_link(snapshot) == {f"local>{NEAR}": 3, f"{NEAR}>{FAR}": 5}
    assert counts(snapshot) == (2, 0, 0)


def test_names_cut_short_stay_apart(write, caplog):
    rows = ((f"a-very-long-name-of-a-router.{n}.example", n) for n in (1, 3, 7))
    assert list(by_link(replay(write(report(*rows)))).values()) == [1, 2, 4]
    assert "-n or -w" in caplog.text


def test_a_localised_tracert_that_stops_short_is_loss(write):
    start = f"Traza a la dirección far.example [{FAR}]\n  1    3 ms    3 ms    3 ms  {NEAR}\n"
    whole, cut = f"  2    8 ms    8 ms    8 ms  {FAR}\n", "  2    *    *    *    Tiempo agotado.\n"
    assert list(by_link(replay(write(start + whole + start + cut)), "loss").values()) == [0, 0.5]


@pytest.mark.parametrize(("answering", "link"), [(0, f"local>{NEAR}"), (1, f"{NEAR}>{FAR}")])
def test_an_outage_alerts_while_it_lasts(write, tmp_path, answering, link):
    rows = (NEAR, 3), (FAR, 8)
    cut = (*rows[:answering], ("???", 0))
    log = "".join(report(*(rows if n < 60 else cut), ts=NOON + 60 * n) for n in range(70))
    assert replay(write(log), "--alerts", tmp_path / "alerts")["lost"] == 100
    alerts = map(json.loads, (tmp_path / "alerts").read_text().splitlines())
    assert ("loss", [link]) in [(alert["kind"], alert["links"]) for alert in alerts]


def test_host_names_and_as_numbers_label_the_nodes(write):
    log = write(TRACES["cisco"])
    assert replay(log)["nodes"] == {FAR: {"name": "far.example", "asn": 64500}}
    assert "far.example AS64500" in sak("replay", log).out


def test_unicode_forms_are_one_name_and_cases_are_pointed_out(write, caplog):
    names = "Z\u00fcrich", "Zu\u0308rich", "z\u00fcrich"
    snapshot = replay(write(json_lines({"links": [name], "delay_ms": 1} for name in names)))
    assert by_link(snapshot, "samples") == {"Zürich": 2, "zürich": 1}
    assert "differ only in case" in caplog.text


def test_a_scripts_remark_in_a_windows_run_is_no_timeout(tmp_path):
    answer = f"Reply from {FAR}: bytes=32 time=4ms TTL=60"
    lines = answer, "Still watching the line.", "Request timed out.", "No resources.", answer
    (tmp_path / "log").write_text("\n".join(lines))
    assert counts(replay(tmp_path / "log")) == (2, 2, 0)


def test_a_json_table_with_a_hop_column_is_not_atlas(tmp_path):
    rows = [{"hop": 1, "ip": NEAR, "rtt": 3}, {"hop": 2, "ip": FAR, "rtt": 10}]
    (tmp_path / "log").write_text(json_lines({"ts": NOON, "target": FAR} | row for row in rows))
    assert by_link(replay(tmp_path / "log")) == {f"local>{NEAR}": 3, f"{NEAR}>{FAR}": 7}


@pytest.mark.parametrize("form", ["json", "csv", "table"])
@pytest.mark.parametrize(("silent", "lost"), [("far.example", 10), ("mute.example", 0)])
def test_an_outage_is_charged_only_to_its_own_target(tmp_path, form, silent, lost):
    text = "ts,target,hop,ip,loss_pct,rtt\n" if form == "table" else ""
    for ts, target, last in (NOON, "far.example", FAR), (NOON + 60, silent, "???"):
        hubs = [{"host": host, "Loss%": 100 * (host == "???"), "Avg": 5} for host in (NEAR, last)]
        if form == "json":
            text += json_lines([{"report": {"mtr": {"dst": target}, "hubs": hubs}}])
        elif form == "table":
            for hop, hub in enumerate(hubs, 1):
                text += f"{ts},{target},{hop},{hub['host']},{hub['Loss%']},5\n"
        else:
            for hop, hub in enumerate(hubs, 1):
                text += (
                    f"MTR.0.95,{ts},OK,{target},{hop},{hub['host']},{hub['Loss%']},10,0,5,5,5,5,0\n"
                )
    (tmp_path / "log").write_text(text)
    loss = by_link(replay(tmp_path / "log"), "loss")
    assert loss == {f"local>{NEAR}": 0, f"{NEAR}>{FAR}": lost / (10 + lost)}


@pytest.mark.parametrize("date", ["2023-11-15_12-00-00", "2023-11-15T13.00.00+01:00"])
def test_a_banner_dated_like_a_file_name(tmp_path, date):
    (tmp_path / "log").write_text(
        f"### the nightly check of the far end {date} ###\n{HEADER}{reply(1, 4)}"
    )
    assert replay(tmp_path / "log")["ts"] == NOON


@pytest.mark.parametrize(
    ("ending", "samples"),
    [("", 1), (reply(4, 4), 2), ("3 packets transmitted, 1 received, 66% packet loss\n", 1)],
)
def test_probes_that_could_not_be_sent_are_lost_once(tmp_path, ending, samples):
    unsent = "ping: sendmsg: Network is unreachable\n" * 2
    (tmp_path / "log").write_text(HEADER + reply(1, 4) + unsent + ending)
    assert counts(replay(tmp_path / "log")) == (samples, 2, 0)


def test_an_mtr_report_that_lists_no_probe_is_skipped_and_invents_no_loss(write):
    hub = {"count": 1, "host": "192.0.2.1", "Loss%": 0.0, "Snt": 10, "Avg": 2.0}
    reports = [{"report": {"mtr": {"dst": "192.0.2.1"}, "hubs": hubs}} for hubs in ([hub], [])]
    snapshot = replay(write(json_lines(reports)))
    assert (snapshot["samples"], snapshot["lost"], snapshot["rejected"]) == (1, 0, 1)


@pytest.mark.parametrize(
    ("layout", "hours_ahead"),
    [
        ("%a %b %e %T %Y", 0),
        ("%a %b %e %T ACST %Y", 9.5),
        ("%d %b %Y %-I:%M:%S %p", 0),
        ("%Y/%m/%d %T,000 -03:30", -3.5),
        ("%d %b %Y %H%M%S+02:00", 2),
        ("%d.%m.%Y %H.%M.%S", 0),
        ("%-d.%-m.%Y klo %-H.%M.%S", 0),
        ("%d-%b-%y %I.%M.%S %p", 0),
        ("%d/%b/%Y:%T +0200", 2),
        ("%F %T.000 +0200 CEST", 2),
    ],
)
def test_each_time_of_an_hour_is_read_rightly_after_the_first(layout, hours_ahead):
    dates = DateReader("log", ReadOptions(), lambda _: "")
    for seconds in range(NOON, NOON + 2 * 86_400, 211):
        wall_clock = datetime.fromtimestamp(seconds, timezone(timedelta(hours=hours_ahead)))
        assert dates.seconds(wall_clock.strftime(layout)) == seconds
