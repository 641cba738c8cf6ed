"""The example rules and the dashboard on real Prometheus, and what notifiers say."""

import json
import re
import shutil
import subprocess
from urllib.parse import urlencode

import pytest

from pipeline.notify.sentence import sentence
from pipeline.notify.webhooks import Slack
from tests.receivers import get_json, prometheus
from tests.samples import probes, triangle
from tests.support import ROOT, json_lines, require
from tools.broker import free_port
from tools.harness import Process, wait_for

ALERT = {
    "network": "net",
    "id": "7f",
    "state": "firing",
    "kind": "delay",
    "links": ["b"],
    "paths": ["x:y"],
    "change": 20.0,
    "started": 60.0,
    "before": 7.0,
    "now": 27.0,
}


def test_every_query_of_the_dashboard_finds_something(write, tmp_path):
    dashboard = json.loads((ROOT / "examples/grafana-dashboard.json").read_text())
    log = write(json_lines(probes(lambda n: triangle(b=5 + 20 * (n >= 100)), 150)))
    address = f"127.0.0.1:{free_port()}"
    variables = {"$network": "sak.measurements", "$link": ".*", "$__rate_interval": "1m"}

    def found(query):
        query = re.sub(r"\$\w+", lambda name: variables[name[0]], query)
        url = f"{server}/api/v1/query?{urlencode({'query': query})}"
        return wait_for(lambda: get_json(url)["data"]["result"], query)

    with (
        Process("replay", log, "--http", address) as served,
        prometheus(tmp_path, address) as server,
    ):
        served.wait_for_log("stays up")
        panels = {each["title"]: found(each["targets"][0]["expr"]) for each in dashboard["panels"]}
        for variable in dashboard["templating"]["list"][1:]:
            series, label = re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]).groups()
            assert label in found(series)[0]["metric"]
    rises = {
        s["metric"]["link"]: float(s["value"][1]) for s in panels["Delay above normal, worst 10"]
    }
    assert rises == pytest.approx({"a": 0, "b": 0.02, "c": 0}, abs=0.002)


def test_the_rules_hold_an_alert_through_a_restart(write):
    """The service is away in minutes 4 to 6. `b` recovers at 9, and `a` did so at 2."""
    require(shutil.which("promtool"), "promtool is not installed")
    series = {
        'sak_links{network="n",instance="old"}': "3 3 3 3 stale",
        'sak_links{network="n",instance="new"}': "_x7 3 3 3 3",
        'sak_link_alerting{network="n",instance="old",kind="delay",link="a"}': "1 1 stale",
        'sak_link_alerting{network="n",instance="old",kind="delay",link="b"}': "1 1 1 1 stale",
        'sak_link_alerting{network="n",instance="new",kind="delay",link="b"}': "_x7 1 1 stale",
    }
    firing = [{"labels": '{link="b"}', "value": 1}]
    query = 'sum by (link) (ALERTS{alertname="SakLinkFault"})'
    case = {
        "interval": "1m",
        "input_series": [{"series": name, "values": values} for name, values in series.items()],
        "promql_expr_test": [
            {"expr": query, "eval_time": f"{minute}m", "exp_samples": firing if minute < 9 else []}
            for minute in range(2, 11)
        ],
    }
    tests = {"rule_files": [str(ROOT / "examples/prometheus-rules.yml")], "tests": [case]}
    subprocess.run(["promtool", "test", "rules", write(json.dumps(tests))], check=True)


def test_the_sentence_says_where_how_much_since_when_and_whom():
    assert sentence(ALERT) == (
        "Delay on the link b is up by 20.0 ms since 1970-01-01 00:01:00 UTC, "
        "which hurts the path x:y (normally 7.0 ms, 27.0 ms at the alert)."
    )


@pytest.mark.parametrize("reason", ["accepted", "rerouted", "removed"])
def test_only_a_recovery_reads_as_one(reason):
    assert "back to normal" not in sentence(ALERT | {"state": "resolved", "reason": reason})


def test_a_name_stays_text_in_slack():
    text = Slack("").body(ALERT | {"links": ["<!channel>\n&"]})["text"]
    assert "&lt;!channel&gt;\\n&amp;" in text


def test_slack_gets_the_incidents_id_and_its_address():
    assert Slack("").body(ALERT)["text"] == f"net: {sentence(ALERT)} Incident 7f."
    text = Slack("", "https://example.org/sak/#old").body(ALERT | {"network": "a b"})["text"]
    assert text.endswith("Incident 7f: https://example.org/sak/#incident=7f&amp;network=a+b")
