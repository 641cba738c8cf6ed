"""A receiver that takes nothing shows in /healthz and in the metrics."""

import json
import re
import shutil
import socket
import subprocess

from tests.kafka.support import alert
from tests.samples import DURING, INCIDENT
from tests.support import ROOT, json_lines, require
from tests.web.support import Server
from tools.faults.parts import receiving
from tools.harness import Process, Topics, wait_for


def failing_seconds(server):
    metrics = server.ask("/metrics").body.decode()
    found = re.findall(r'sak_notifier_failing_seconds{notifier="(.*)"} (.*)', metrics)
    return {name: float(seconds) for name, seconds in found}


def test_in_replay_and_in_watch(bootstrap):
    topics = Topics(bootstrap, 1)
    topics.produce([alert(topics, "open", "firing")], topics.alerts)
    with receiving() as webhook, socket.create_server(("127.0.0.1", 0)) as mute:
        webhook.failing, taken = True, f"127.0.0.1:{mute.getsockname()[1]}"
        watching = *topics.flags, "--webhook", webhook.url, "--webhook-group", topics.alerts
        replaying = "-", "--http", "127.0.0.1:0", "--alertmanager", f"http://{taken}/secret"
        with (
            Process("watch", *watching, "--health", ":0", env={"SAK_HTTP": taken}) as watch,
            Process("replay", *replaying, "--webhook", webhook.url) as replay,
        ):
            replay.type(json_lines(INCIDENT[:DURING]))
            watcher, replayer = Server(watch), Server(replay)
            stuck = {watcher: {"the webhook"}, replayer: {"the webhook", "Alertmanager"}}
            for server, names in stuck.items():

                def is_told(server=server, names=names):
                    answer = server.ask("/healthz")
                    return answer.status == 503 and all(n in answer.body.decode() for n in names)

                wait_for(is_told, "ill health", pause=0.5)
                assert {
                    n for n, seconds in failing_seconds(server).items() if seconds > 20
                } == names
                assert b"secret" not in server.ask("/healthz").body
            assert replayer.ask("/readyz").status == 200
            webhook.failing = False
            wait_for(lambda: watcher.ask("/healthz").status == 200, "health", pause=0.5)
            assert failing_seconds(watcher) == {"the webhook": 0}
            assert watch.stop() == 0


def test_the_example_rule(write):
    require(shutil.which("promtool"), "promtool is not installed")
    series = 'sak_notifier_failing_seconds{notifier="the webhook"}'
    query = 'sum by (notifier) (ALERTS{alertname="SakNotifierStuck"})'
    firing = [{"labels": '{notifier="the webhook"}', "value": 1}]
    case = {
        "interval": "1m",
        "input_series": [{"series": series, "values": "0 30 90 0"}],
        "promql_expr_test": [
            {"expr": query, "eval_time": f"{minute}m", "exp_samples": firing * (minute == 2)}
            for minute in range(4)
        ],
    }
    tests = {"rule_files": [str(ROOT / "examples/prometheus-rules.yml")], "tests": [case]}
    subprocess.run(["promtool", "test", "rules", write(json.dumps(tests))], check=True)
