"""The paper's theorems and figures, and queueing formulas."""

import networkx as nx
import numpy as np
import pytest

import nsb_gym
from tests.common import DATA, REFERENCE, by_hand, evacuation, random_graph, throughput

DSJC = {"125.1": 23, "125.5": 75, "125.9": 120, "250.1": 38, "250.5": 147, "250.9": 234}


@pytest.mark.parametrize("name", ["nsb", "lc-nsb", "lc-nsb:groups=3", "nsb:alpha=0.999"])
def test_the_peak_falls_by_two_in_every_frame(name):
    rng = np.random.default_rng(0)
    for seed in range(250):
        backlog = rng.choice(["uniform:4,4", "uniform:5,6", "uniform:0,8"])
        env = evacuation(topology=random_graph(rng), backlog=str(backlog))
        peaks = [state["workload"].max() for state, _, _ in by_hand(env, name, seed)] + [0] * 3
        for start in range(0, len(peaks) - 3, 3):
            assert peaks[start] < 2 or peaks[start + 3] <= peaks[start] - 2


@pytest.mark.parametrize("name", ["nsb", "lc-nsb", "mvm"])
def test_a_bipartite_network_drains_in_as_many_slots_as_its_peak(name):
    rng = np.random.default_rng(1)
    for seed in range(200):
        graph = nx.bipartite.gnmk_random_graph(*rng.integers(4, 10, 2).tolist(), 14, seed)
        env = evacuation(topology=graph, backlog="uniform:0,30", capacity=rng.integers(1, 4, 14))
        peak = env.reset(seed=seed)[0]["workload"].max()
        assert nsb_gym.simulate(env, name, seed).evacuation_time == peak


@pytest.mark.parametrize("name", REFERENCE)
@pytest.mark.parametrize("topology", [[(0, 1)], "star:5"])
def test_one_server_follows_the_slotted_md1_formula(name, topology):
    load = 0.8
    expected = load + load**2 / (2 * (1 - load))
    run = nsb_gym.simulate(throughput(topology=topology, load=load), name, slots=1_000_000)
    assert run.mean_backlog == pytest.approx(expected, rel=0.03)
    assert run.mean_delay == pytest.approx(expected / load, rel=0.03)
    assert run.throughput == pytest.approx(load, rel=0.005)


def test_link_based_policies_take_twice_as_long_on_the_spider():
    result = nsb_gym.compare(evacuation(topology="spider:100"), REFERENCE[:5])
    times = {name: {run.evacuation_time for run in result[name].runs} for name in result}
    assert times["nsb"] == times["lc-nsb"] == times["mvm"] == {101}
    assert times["mwm"] | times["gmm"] <= {199, 200}


@pytest.mark.skipif(not DATA.exists(), reason="needs the DIMACS files")
@pytest.mark.parametrize(("graph", "slots"), DSJC.items())
def test_node_based_policies_are_optimal_on_the_dimacs_graphs(graph, slots):
    env = evacuation(topology=DATA / "dimacs" / f"DSJC{graph}.col")
    times = [nsb_gym.simulate(env, name).evacuation_time for name in ("nsb", "mvm", "lc-nsb")]
    assert times[:2] == [slots, slots]
    assert times[2] - slots in (0, 1)


@pytest.mark.parametrize("topology", ["grid", "mesh", "random"])
def test_nsb_holds_less_backlog_than_mwm(topology):
    env = throughput(topology=topology, load=0.95)
    result = nsb_gym.compare(env, ["mwm"], seeds=5, slots=20_000, warmup=5_000)
    assert result["mwm"].difference.low > 0


def test_a_large_connected_bipartite_network_drains_in_its_peak_too():
    env = evacuation(topology="grid:70x70", backlog="uniform:4,6")
    assert nsb_gym.simulate(env, "nsb").evacuation_time == env.reset(seed=0)[0]["workload"].max()


def test_the_tie_rule_of_lc_nsb_does_not_starve_busy_nodes():
    """rustworkx, with random noise on each link to break ties, holds 1.8 times NSB's backlog."""
    result = nsb_gym.compare(throughput(load=0.95), ["lc-nsb"], 5, 20_000, 5_000)
    assert 0 < result["lc-nsb"].relative_difference.mean < 0.8
