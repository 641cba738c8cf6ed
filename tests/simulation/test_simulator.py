import json

import numpy as np
import pytest

from pipeline import Topology
from pipeline.records.batch import Batch
from producers.simulation.faults import Fault
from producers.simulation.simulator import Scenario, Simulator
from tests.support import by_link, replay, sak, sak_process

TOPOLOGY = Topology({"one": ["a"], "two": ["a", "b"], "other": ["b"]})


def draw(count=200_000, **scenario):
    simulator = Simulator(TOPOLOGY, {"a": 10, "b": 20}, Scenario(**scenario))
    return Batch.join(list(simulator.batches(count)))


def test_a_seed_fixes_the_probes_whatever_the_count():
    assert draw(5000, seed=1).value.tolist() == draw(9000, seed=1).value[:5000].tolist()
    assert draw(10, seed=1).value.tolist() != draw(10, seed=2).value.tolist()


def test_weights_set_the_frequencies():
    shares = np.bincount(draw(weights={"two": 3}).code) / 200_000
    assert shares == pytest.approx([0.2, 0.6, 0.2], abs=0.01)


def test_a_markov_sequence_sticks():
    code = draw(sequence="markov", stay=0.9).code
    assert (code[1:] == code[:-1]).mean() == pytest.approx(0.9 + 0.1 / 3, abs=0.005)


@pytest.mark.parametrize("sequence", ["drift", "switch"])
def test_nonstationary_frequencies_move_but_never_vanish(sequence):
    shares = (draw(sequence=sequence, period=20_000).code == 0).reshape(100, -1).mean(axis=1)
    assert 0.01 < shares.min() < shares.max() - 0.3


@pytest.mark.parametrize(("correlation", "variance"), [(0, 2 * 4 + 9), (0.5, 3 * 4 + 9)])
def test_path_variance_follows_from_queueing_correlation_and_noise(correlation, variance):
    batch = draw(queue=2, noise=3, correlation=correlation)
    delays = batch.value[batch.code == 1]
    assert (delays.mean(), delays.var()) == pytest.approx((30, variance), rel=0.03)


def test_pareto_has_the_same_mean_and_a_heavier_tail():
    light, heavy = (draw(delays=kind, noise=0) for kind in ("exponential", "pareto"))
    assert heavy.value[heavy.code == 0].mean() == pytest.approx(10, abs=0.05)
    assert heavy.value.max() > light.value.max() + 50


def test_wander_correlates_delays_over_time():
    batch = draw(wander=1, noise=0)
    delays = batch.value[batch.code == 0]
    assert np.corrcoef(delays[1:], delays[:-1])[0, 1] > 0.1


def test_a_fault_hits_its_link_in_its_window_only():
    batch = draw(faults=(Fault.parse("link=a,delay=50ms,loss=0.2,from=50s,until=2m"),), start=0)
    hit = (batch.ts >= 50) & (batch.ts < 120) & (batch.code < 2)
    assert np.isnan(batch.value[hit]).mean() == pytest.approx(0.2, abs=0.01)
    assert np.nanmin(batch.value[hit]) > 52 > batch.value[~hit].max()


@pytest.mark.parametrize("name", ["probes.csv", "probes.jsonl"])
def test_a_simulated_log_replays_to_the_truth(tmp_path, write, name):
    topology = write(json.dumps(TOPOLOGY.to_dict()))
    log, truth = tmp_path / name, tmp_path / "truth.json"
    flags = ["--topology", topology, "--count", 20_000, "--output", log, "--truth", truth]
    assert sak_process("simulate", *flags, "--routes").code == 0
    assert by_link(replay(log)) == pytest.approx(json.loads(truth.read_text()), abs=0.06)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--fault", "link=99,delay=1"], "no link '99'"),
        (["--fault", "1"], "not like"),
        (["--weight", "p1=0"], "above zero"),
    ],
)
def test_bad_flags_are_named(flags, cause):
    ran = sak("simulate", "--count", 1, *flags)
    assert (ran.code, cause in ran.err) == (2, True)
