"""Silent drops in a small fat tree are put on the links and switches that have them."""

import numpy as np
import pytest

from benchmarks.fabric import Result, Scenario, Size, fat_tree, probes, run, summary
from tests.detection.scenes import seeded

SMALL = Size(pods=4, hosts_per_rack=4, flows_per_host=24)
CASES = {
    "grey": Scenario("links", (0.005, 0.01), 400, 0.002),
    "lossy": Scenario("links", (0.02, 0.2), 100, 0.01, background=1e-3),
    "sick": Scenario("switches", (0.05, 0.1), 60, 0.01),
    "dead": Scenario("switches", (1, 1), 20, 0.05),
    "healthy": Scenario("nothing", (0, 0), 400, 0.002, background=1e-3),
}


@seeded
@pytest.mark.parametrize("case", CASES)
def test_each_fault_is_one_incident_that_names_it(case, seed):
    result = run(CASES[case], SMALL, seed + 1)
    assert result.right == set(result.named)
    assert len(result.waits) == result.incidents == len(result.faults)


def test_a_dead_link_loses_the_probes_of_just_its_flows():
    rng = np.random.default_rng(0)
    topology = fat_tree(SMALL, rng)
    assert len(topology.links) == 2 * (32 + 16 + 16)
    drop = np.array([link == "spine0-0>core0-1" for link in topology.links], float)
    (batch,) = probes(topology, drop, range(1), rng)
    lost = {batch.routes[code] for code in batch.code[np.isnan(batch.value)]}
    assert lost == {name for name, links in topology.paths.items() if "spine0-0>core0-1" in links}


def test_a_link_of_a_failed_switch_is_neither_false_blame_nor_the_switch():
    result = Result({"s", "a>b"}, {"s>t": 3, "a>b": 8, "b>a": 9, "x": 9}, incidents=3)
    assert summary([result]) == [2, 0.5, 0.5, 3, 1.5, "8"]
