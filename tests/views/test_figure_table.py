"""The library's table, and the marks and warnings that a prober's own records must not get."""

import json

import numpy as np
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from pipeline import Estimator
from pipeline.views.table import link_marks
from tests.inspection.support import warnings_of
from tests.support import ROOT, batch_of


def lab_records(hosts="*"):
    files = sorted(ROOT.glob(f"examples/lab/{hosts}.jsonl"))
    lines = (line for file in files for line in file.read_text().splitlines())
    return sorted(map(json.loads, lines), key=lambda record: record["ts"])


def table_of(records):
    estimator = Estimator()
    for record in records:
        estimator.apply(record)
    return pl.DataFrame(estimator.table())


def test_a_mesh_has_a_row_for_each_cable_and_path():
    table = table_of(lab_records())
    assert table["kind"].to_list() == ["group"] * 5 + ["path"] * 12
    slow = table.filter(pl.col("current") > 20, kind="group")
    assert slow["name"].to_list() == ["10.88.5.1 + 10.88.5.2"]


def test_undetermined_links_give_no_delay():
    table = table_of(lab_records("lon")).drop_nulls("current")
    assert sorted(table["name"]) == ["lon:ams", "lon:fra", "lon:par"]


@pytest.mark.parametrize(
    "frame", [pd.DataFrame, lambda r: pl.DataFrame(r, infer_schema_length=None)]
)
def test_a_frame_of_a_probers_records_reads_as_the_records_do(frame):
    records = lab_records()
    records[-1]["delay_ms"] = None
    estimator = Estimator()
    estimator.update(frame(records))
    assert estimator.snapshot()["lost"] == 1
    assert_frame_equal(pl.DataFrame(estimator.table()), table_of(records))


@pytest.mark.parametrize(("mean", "marks"), [(-0.02, []), (-0.5, ["negative"])])
def test_microseconds_below_zero_are_not_marked(mean, marks):
    link = {"link": "a", "samples": 900, "identifiable": True, "mean": mean, "stderr": 0.001}
    assert link_marks(link, "ms") == marks


@pytest.mark.parametrize("announced", [True, False])
def test_a_queue_is_no_change_of_unit_where_a_prober_writes_the_records(caplog, announced):
    pair = {"source": "a", "target": "b"}
    delays = np.repeat([0.03, 25, 0.03], 50) * np.random.default_rng(0).uniform(0.9, 1.1, 150)
    records = [pair | {"ts": 1e9, "way_out": ["192.0.2.2"]}] * announced
    records += [pair | {"ts": 1e9 + n, "delay_ms": ms} for n, ms in enumerate(delays.tolist())]
    assert len(warnings_of(caplog, batch_of(records), size=7)) == (not announced)
