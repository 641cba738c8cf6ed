"""Too few merges are safe, and too many are not."""

import random

import pytest

from pipeline.network.layout import Layout
from pipeline.network.traces import Trace
from pipeline.records.pairs import Announcement
from tests.network.fabrics import Fabric
from tests.network.support import assert_is_the_true_graph, engine_after
from tests.support import snapshot_of

THREE_TIERS = {"spines": 2, "leaves": 6, "hosts_per_leaf": 1, "cores": 2}
SMALL = {"spines": 3, "leaves": 3, "hosts_per_leaf": 1}


def chart_of(records):
    return Layout(Trace.of(Announcement.from_record(record)) for record in records).chart


def mixed(records, fabric):
    owners = {}
    for hop, name in chart_of(records).names.items():
        owners.setdefault(name, set()).add(fabric.owner[hop].device)
    return [names for names in owners.values() if len(names) > 1]


def with_cores_as(stand_in, fabric):
    def written(hop):
        return stand_in if fabric.owner[hop].device.startswith("c") else [hop]

    return [
        record | {"way_out": [each for hop in record["way_out"] for each in written(hop)]}
        for record in fabric.announcements()
    ]


@pytest.mark.parametrize("flows", [1, 4, 8, 12])
@pytest.mark.parametrize("answers", ["way back", "any port"])
def test_three_tiers_that_answer_from_another_port_are_never_merged(answers, flows):
    for seed in range(3):
        fabric = Fabric(answers=answers, flows=flows, seed=seed, **THREE_TIERS)
        assert mixed(fabric.announcements(), fabric) == []


def test_three_tiers_that_answer_from_the_receiving_port_give_the_true_graph():
    fabric = Fabric(**THREE_TIERS)
    assert_is_the_true_graph(snapshot_of(engine_after(fabric.log(0, 3))), fabric)


@pytest.mark.parametrize("seed", range(10))
def test_the_first_few_traces_merge_nothing_wrongly(seed):
    fabric = Fabric(answers="any port", seed=seed, **SMALL)
    records = fabric.announcements()
    random.Random(seed).shuffle(records)
    assert [count for count in range(len(records)) if mixed(records[:count], fabric)] == []


@pytest.mark.parametrize("seed", range(10))
def test_a_doubled_cable_that_few_flows_cross_splits_and_renames_nothing(seed):
    fabric = Fabric(doubled=True, seed=seed, **SMALL)
    chart = chart_of(fabric.announcements())
    true = {fabric.owner[hop].device for hop in chart.names}
    assert len(set(chart.names.values())) == len(true)
    assert chart.discovered.keys() <= fabric.owner.keys()


def test_silent_routers_that_are_left_out_merge_nothing():
    fabric = Fabric(released=True, **THREE_TIERS)
    assert mixed(with_cores_as([], fabric), fabric) == []


def test_a_star_is_a_silent_router():
    fabric = Fabric(released=True, **THREE_TIERS)
    chart = chart_of(with_cores_as(["*"], fabric))
    assert "*" not in chart.names
    for place in chart.discovered.values():
        ends = [fabric.owner[end].device for end in place[:2] if end in fabric.owner]
        assert (place.kind == "stretch") == ([end[0] for end in ends] == ["s", "s"])


def test_stars_add_to_the_silent_counts_and_may_end_a_trace():
    hops = {"way_out": ["*", "x", "*", "y", "*"], "silent": [0, 1, 2, 0, 0], "assumed": [3]}
    read = Announcement.from_record({"source": "a", "target": "b"} | hops)
    assert (read.links, read.silent, read.assumed) == (("x", "y", "b"), (2, 3, 1), (1,))
