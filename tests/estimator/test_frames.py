"""A frame gives what its rows give as single records."""

import pandas as pd
import polars as pl
import pytest

from pipeline import Estimator, InputError

ROWS = [
    {"ts": "2026-03-14T09:00:00Z", "links": ["a", "b"], "delay_ms": 7.0},
    {"ts": "2026-03-14T09:00:01Z", "links": ["b", "c"], "delay_ms": 8.0},
    {"ts": "2026-03-14T09:00:02Z", "links": ["a", "c"], "delay_ms": 5.0},
    {"ts": None, "links": ["a", "c"], "delay_ms": None},
    {"ts": "2026-03-14T09:00:04Z", "source": "lon", "target": "ams", "delay_ms": 3.0},
]


def dated():
    return pd.DataFrame(ROWS).assign(ts=lambda frame: pd.to_datetime(frame.ts))


FRAMES = {
    "pandas": lambda: pd.DataFrame(ROWS),
    "nullable types": lambda: dated().convert_dtypes(),
    "time as the index": lambda: dated().set_index("ts").tz_convert("Asia/Tokyo"),
    "links as text": lambda: dated().assign(links=lambda frame: frame.links.str.join("|")),
    "polars": lambda: pl.DataFrame(ROWS),
    "polars dates": lambda: pl.DataFrame(ROWS).with_columns(
        pl.col("ts").str.to_datetime(time_zone="UTC"), note=1
    ),
}


@pytest.mark.parametrize("kind", FRAMES)
def test_a_frame_is_its_rows(kind):
    by_row, by_frame = Estimator(), Estimator()
    for row in ROWS:
        by_row.apply(row)
    assert by_frame.update(FRAMES[kind]()[:0]) == []
    by_frame.update(FRAMES[kind]())
    snapshot = by_frame.snapshot()
    assert snapshot == by_row.snapshot()
    assert [link["mean"] for link in snapshot["links"]] == pytest.approx([2, 5, 3, 3])


def test_columns_that_are_not_understood_are_named(caplog):
    with pytest.raises(InputError, match="rtt"):
        Estimator().update(pl.DataFrame({"links": ["a"], "rtt": [1]}))
    with pytest.raises(InputError, match="their delays"):
        Estimator().update([["a"]])
    Estimator().update(pd.DataFrame({"links": ["a"], "delay_ms": [1], "when": [5]}))
    assert "when" in caplog.text


@pytest.mark.parametrize(
    ("order", "warnings"),
    [
        (lambda frame: frame, 0),
        (lambda frame: frame.sort("ts", descending=True), 1),
        (lambda frame: frame.sort("links", "ts"), 1),
    ],
    ids=["oldest first", "newest first", "by path"],
)
def test_rows_out_of_order_get_one_warning(order, warnings, caplog):
    rows = [
        {"ts": 1e9 + 5 * turn - late, "links": link, "delay_ms": 1}
        for turn in range(20)
        for late, link in enumerate("ab")
    ]
    estimator = Estimator()
    for _ in range(2):
        estimator.update(order(pl.DataFrame(rows)))
    assert caplog.text.count("need the oldest first") == warnings
