import pytest

from tests.browser import mesh_log
from tests.samples import probes
from tests.schemas import assert_valid
from tests.support import batch_of, engine_after, snapshot_of


def snapshot_after(records):
    return snapshot_of(engine_after([batch_of(records)]))


def test_a_path_has_its_ends_its_links_in_order_and_its_own_levels():
    snapshot = snapshot_after(mesh_log())
    assert_valid("snapshot", [snapshot])
    paths = {path["path"]: path for path in snapshot["paths"]}
    assert len(paths) == 12 and not snapshot["more_paths"]
    path = paths["a:c"]
    names = [snapshot["links"][at]["link"] for at in path["links"]]
    assert names == ["west/a", "east/west", "c/east", "east/c", "west/east", "a/west"]
    assert (path["source"], path["target"], path["out"], path["recent_loss"]) == ("a", "c", 3, 0)
    assert (path["normal"], path["current"]) == pytest.approx((6, 36), abs=2)


def test_paths_are_bounded_and_the_troubled_one_is_kept():
    def delays(n):
        return {f"x{i}|y{i}": 5 + 30 * (i == 599 and n > 40) for i in range(600)}

    snapshot = snapshot_after(probes(delays, 60, noise=0.1))
    assert len(snapshot["paths"]) == 500 and snapshot["more_paths"]
    assert snapshot["paths"][0]["path"] == "x599|y599"


def test_a_path_that_is_not_answered_has_no_current_level():
    def delays(n):
        return {"a|b": 5, "c|d": 5 if n < 50 else None} | ({"e|f": 5} if n < 50 else {})

    paths = {path["path"]: path for path in snapshot_after(probes(delays, 300))["paths"]}
    assert paths["c|d"]["current"] is None and paths["c|d"]["recent_loss"] > 0.95
    assert paths["e|f"]["current"] is None and paths["e|f"]["recent_loss"] is None
