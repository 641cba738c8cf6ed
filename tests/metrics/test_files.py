"""Saved results of Prometheus, Telegraf, InfluxDB and SmokePing."""

import json
import os
import shutil
import subprocess

import pytest

from producers.readers.logs import Logs
from producers.readers.options import ReadOptions
from tests.metrics.support import RTT, rows
from tests.support import by_link, replay, require, sak

T = 1_767_225_600  # 2026-01-01
NS = 10**9


def read(path, **options):
    return rows(Logs([str(path)], ReadOptions(**options)))


def series(name, *values, **labels):
    metric = labels | ({"__name__": name} if name else {})
    timed = [[T + 15 * n, str(value)] for n, value in enumerate(values) if value is not None]
    return {"metric": metric, "values": timed}


def answer(*result, **layout):
    data = {"resultType": "matrix", "result": result}
    return json.dumps({"status": "success", "data": data}, **layout)


BLACKBOX = [
    series(RTT, 0.004, 0, 0.006, instance="ams", phase="rtt"),
    series(RTT, 0.5, 0.5, 0.5, instance="ams", phase="setup"),
    series(RTT, 0.1, 0.1, 0.1, instance="ams", phase="resolve"),
]
SUCCESS = series("probe_success", 1, 0, 1, instance="ams")


@pytest.mark.parametrize(
    "text",
    [
        answer(*BLACKBOX),
        answer(*BLACKBOX, SUCCESS, indent=2, sort_keys=True).encode("utf-16"),
        json.dumps(BLACKBOX),
        answer(series("probe_duration_seconds", 0.004, 5, 0.006, instance="ams"))
        + f"\n{answer(SUCCESS)}",
    ],
)
def test_a_failed_blackbox_probe_is_lost(write, text):
    assert read(write(text)) == [
        ("local>ams", T, 4, 1),
        ("local>ams", T + 15, None, 1),
        ("local>ams", T + 30, 6, 1),
    ]


def test_ping_exporter_has_no_delay_in_an_outage(write):
    labels = {"instance": "lon:9427", "target": "ams", "ip": "192.0.2.1"}
    text = answer(
        series("ping_rtt_mean_seconds", None, 0.02, **labels),
        series("ping_rtt_worst_seconds", None, 0.09, **labels),
        series("ping_loss_ratio", 1, 0.2, **labels),
    )
    assert read(write(text)) == [
        ("lon>ams", T, None, 10),
        ("lon>ams", T + 15, 20, 8),
        ("lon>ams", T + 15, None, 2),
    ]


def test_an_older_ping_exporter_names_the_mean_in_a_label(write):
    kinds = {"best": 1, "mean": 2, "worst": 9}
    text = answer(*(series("ping_rtt_ms", ms, target="ams", type=k) for k, ms in kinds.items()))
    assert read(write(text)) == [("local>ams", T, 2, 1)]


def test_a_label_may_give_the_links(write):
    routes = {"a|b": 0.007, "a": 0.003}
    log = write(answer(*(series(RTT, delay, via=via) for via, delay in routes.items())))
    assert by_link(replay(log, "--column", "links=via")) == pytest.approx({"a": 3, "b": 4})


def test_a_small_share_of_loss_is_not_rounded_away(write):
    delays = series("ping_rtt_mean_seconds", *[0.02] * 100, target="ams")
    log = write(answer(delays, series("ping_loss_ratio", *[0.02] * 100, target="ams")))
    assert by_link(replay(log), "loss") == {"local>ams@local": pytest.approx(0.02)}


def test_an_answer_larger_than_a_record(write):
    text = answer(series(RTT, 0.004, instance="ams")).replace("[[", "[" + " " * 9 * 2**20 + "[")
    assert read(write(text)) == [("local>ams", T, 4, 1)]


def test_a_result_with_no_name_needs_its_unit(write):
    log = write(answer(series(None, 0.02, site="lon", peer="ams")))
    refused = sak("replay", log)
    assert refused.code == 2 and "--unit" in refused.err
    columns = {"source": "site", "target": "peer"}
    assert read(log, unit="s", columns=columns) == [("lon>ams", T, 20, 1)]


def test_probers_are_not_merged_in_silence(write, caplog):
    log = write(answer(*(series(RTT, 0.01, 0.01, instance="ams", job=job) for job in "ab")))
    assert {row[0] for row in read(log, columns={"source": "job"})} == {"a>ams", "b>ams"}
    assert not caplog.text
    read(log)
    assert "--column source=job" in caplog.text


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (answer(SUCCESS), "no delay among probe_success"),
        (answer(series("ping_loss_ratio", 0, 1, target="ams")), "no delay among ping_loss_ratio"),
        (answer(*BLACKBOX)[:-30], "invalid JSON"),
        ('{"status":"error","errorType":"timeout","error":"slow"}', "had failed: 'slow'"),
        (answer(series(RTT, 0.01, job="icmp")), "--column target=LABEL (it has job)"),
        (f"ping,url=ams rtt=1,latency=2 {T}\n", "--column delay_ms=NAME"),
        ("<rrd><ds><name>octets</name></ds></rrd>", "not SmokePing's"),
        ("<rrd><ds><name>loss", "not a whole dump"),
    ],
)
def test_unusable_files_say_why(write, text, cause):
    ran = sak("replay", write(text))
    assert ran.code == 2 and cause in ran.err, ran.err


ROUNDS = [
    {"average_response_ms": 12.5, "packets_transmitted": 5, "packets_received": 4, "ttl": 60},
    {"packets_transmitted": 5, "packets_received": 0, "percent_packet_loss": 100},
    {"result_code": 2},
]
TAGS = {"host": "our office", "url": "ams"}
KEY = r"ping,host=our\ office,url=ams"
FIELDS = sorted({name for fields in ROUNDS for name in fields})
BY_FIELD = [(f, n, r[f]) for f in FIELDS for n, r in enumerate(ROUNDS) if f in r]
WIDE = [",".join(str(fields.get(name, "")) for name in FIELDS) for fields in ROUNDS]
LINES = [
    f'{KEY} note="a, b=1 c",{",".join(f"{k}={v}" for k, v in fields.items())} {(T + n) * NS}\n'
    for n, fields in enumerate(ROUNDS)
]
TELEGRAF = {
    "lines": "".join(LINES),
    "among other checks": f"> db,host=a latency_reads=9,latency_writes=2i {T * NS}\n"
    f"> dns_query,host=a,domain=example result_code=1i {T * NS}\n> " + "> ".join(LINES),
    "export": "# DDL\nCREATE DATABASE telegraf\n# DML\n"
    + "".join(f"{KEY} {name}={value} {T + n}\n" for name, n, value in BY_FIELD),
    "annotated": "".join(
        "#datatype,string,long,dateTime:RFC3339,double,string,string,string\r\n"
        "#default,_result,,,,,our office,\r\n,result,table,_time,_value,_field,host,url\r\n"
        f",,0,2026-01-01T00:00:0{n}Z,{value},{name},,ams\r\n\r\n"
        for name, n, value in BY_FIELD
    ),
    "pivoted": f",result,table,_time,host,url,{','.join(FIELDS)}\n"
    + "".join(f",_result,0,2026-01-01T00:00:0{n}Z,our office,ams,{WIDE[n]}\n" for n in range(3)),
    "influxql": f"name,tags,time,{','.join(FIELDS)}\n"
    + "".join(f'ping,"host=our office,url=ams",{(T + n) * NS},{WIDE[n]}\n' for n in range(3)),
    "json": "\n".join(
        json.dumps({"fields": fields, "name": "ping", "tags": TAGS, "timestamp": T + n})
        for n, fields in enumerate(ROUNDS)
    ),
    "influxql json": json.dumps({"results": [{"statement_id": 0, "series": [{
        "name": "ping", "tags": TAGS, "columns": ["time", *FIELDS],
        "values": [[f"2026-01-01T00:00:0{n}Z", *map(ROUNDS[n].get, FIELDS)] for n in range(3)],
    }]}]}),
}  # fmt: skip


@pytest.mark.parametrize("form", TELEGRAF)
def test_telegraf_in_every_form(write, form):
    assert read(write(TELEGRAF[form])) == [
        ("our office>ams", T, 12.5, 4),
        ("our office>ams", T, None, 1),
        ("our office>ams", T + 1, None, 5),
        ("our office>ams", T + 2, None, 1),
    ]


@pytest.mark.parametrize("form", ["lines", "json"])
def test_an_open_pipe_is_read_as_it_comes(form):
    output, feed = os.pipe()
    with os.fdopen(output) as pipe, os.fdopen(feed, "w") as writer:
        print(TELEGRAF[form].splitlines()[0], file=writer, flush=True)
        logs = Logs([f"/dev/fd/{pipe.fileno()}"], ReadOptions(live=True))
        assert rows([next(iter(logs))])[0] == ("our office>ams", T, 12.5, 4)


def test_flux_as_a_plain_table(write):
    log = write(",result,table,_time,_value,url\n,_result,0,2026-01-01T00:00:00Z,7,ams\n")
    columns = {"delay_ms": "_value", "ts": "_time", "target": "url"}
    assert read(log, columns=columns) == [("local>ams", T, 7, 1)]


def test_a_measurement_with_an_error_is_no_query_result(write):
    log = write('{"source":"lon","target":"ams","delay_ms":7,"ts":1767225600,"errorType":""}\n')
    assert read(log) == [("lon>ams", T, 7, 1)]


def test_a_delay_alone_warns_that_outages_are_missing(write, caplog):
    assert read(write(f"net,host=ams rtt_us=1500i {T}\n")) == [("local>ams", T, 1.5, 1)]
    assert "an outage may not show" in caplog.text


def test_smokeping_from_real_rrdtool(tmp_path):
    require(shutil.which("rrdtool"), "rrdtool is not installed")

    def rrdtool(*arguments):
        return subprocess.check_output(["rrdtool", *map(str, arguments)], cwd=tmp_path)

    names = ["uptime", "loss", "median", *(f"ping{n}" for n in range(1, 6))]
    archives = ["RRA:AVERAGE:0.5:1:5", "RRA:MAX:0.5:2:9", "RRA:AVERAGE:0.5:2:9"]
    sources = [f"DS:{name}:GAUGE:600:0:U" for name in names]
    rrdtool("create", "db", "--start", T, "--step", 300, *sources, *archives)
    rounds = ["0:0.01", "1:0.03", "0:0.04", "0:0.04", "2:0.05", "5:U", "U:U", "0:0.06", "0:0.07"]
    updates = [f"{T + 300 * n}:{values}" for n, values in enumerate(rounds, 1)]
    rrdtool("update", "db", "--template", "loss:median", *updates, f"{T + 2750}:0:0.9")
    dump = tmp_path / "ams.example~lon.rrd.xml"
    dump.write_bytes(rrdtool("dump", "db"))
    assert [(ts - T, *rest) for _, ts, *rest in read(dump)] == [
        (600, 20, 9), (600, None, 1), (1200, 40, 10),  # from the coarser archive
        (1500, 50, 3), (1500, None, 2), (1800, None, 5), (2400, 60, 5), (2700, 70, 5),
    ]  # fmt: skip
    assert read(dump)[0][0] == "lon>ams.example"
    assert "rrdtool dump" in sak("replay", tmp_path / "db").err
