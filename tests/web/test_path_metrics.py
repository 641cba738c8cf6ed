"""Series for paths, and for what is down."""

import pytest

from tests.notify.support import scraped
from tests.snapshot.support import END, SPARE, after


def values(series, name, label="path"):
    return {sample.labels.get(label): sample.value for sample in series[name]}


def test_paths_have_series_and_a_dead_one_has_no_delay():
    _, series = scraped(after(SPARE, lambda _: None, END), 100)
    delays = {"a|c": 0.005, "c|d": 0.007, "a|d": 0.006}
    assert values(series, "sak_path_current_seconds") == pytest.approx(delays, abs=1e-4)
    dead = {"|".join(route): "b" in route for route in SPARE}
    assert values(series, "sak_path_down") == values(series, "sak_path_recent_loss_ratio") == dead
    assert values(series, "sak_link_down", "link") == {"a": 0, "b": 1, "c": 0, "d": 0}
    assert values(series, "sak_more_paths") == {None: 0}


def test_the_limit_keeps_the_paths_in_trouble():
    _, series = scraped(after(SPARE, lambda _: None, END), 3)
    assert list(values(series, "sak_path_down").values()) == [1, 1, 1]
    assert values(series, "sak_more_paths") == {None: 1}
