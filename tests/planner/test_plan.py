import math

import networkx as nx
import numpy as np
import pytest

from nsb_gym import bounds
from nsb_gym.network import Network, as_network
from nsb_gym.policies.planner import descent, plan, planning
from nsb_gym.policies.planner.recolouring import save_a_slot
from tests.bounds.oracles import balanced, enumerated, random_network
from tests.common import DATA
from tests.planner.oracles import checked_length, fewest_slots

DIMACS = DATA / "dimacs"


@pytest.mark.parametrize(
    ("topology", "packets", "slots"),
    [
        ("net", 100, 300),
        ("net", 0, 0),
        ("net", 10**14, 3 * 10**14),
        ("petersen", 1, 4),
        ("petersen", 2, 6),
        ("petersen", 10**9 + 1, 3 * 10**9 + 4),
        ("cycle:7", 10**9, 2_333_333_334),
        ("complete:9", 1, 9),
        ("complete:12", 1, 11),
    ],
)
def test_known_optima(topology, packets, slots):
    assert checked_length(plan(topology, packets), packets) == slots


@pytest.mark.parametrize("name", ["125.1", "125.5", "125.9", "250.1", "250.5", "250.9"])
def test_dsjc_takes_the_largest_degree(name):
    if not DIMACS.exists():
        pytest.skip("the DIMACS files are absent")
    network = as_network(DIMACS / f"DSJC{name}.col")
    assert checked_length(plan(network), 1) == network.degree.max()


def test_it_matches_the_integer_program():
    rng = np.random.default_rng(0)
    for trial in range(300):
        network = random_network(rng, 10)
        if trial % 2:
            packets = rng.integers(0, 6, network.n_links)
        else:
            packets = np.rint(rng.choice([4, 10, 50]) * balanced(rng, network)).astype(int)
        slots = checked_length(plan(network, packets), packets)
        # Meeting the enumerated bound proves as much as the program does, in far less time.
        if trial < 30 or slots != math.ceil(enumerated(network, packets)):
            assert slots == fewest_slots(network, packets)


def test_huge_backlogs_meet_the_bound_with_few_matchings():
    rng = np.random.default_rng(1)
    for _ in range(40):
        network = random_network(rng, 16)
        packets = np.rint(10**12 * balanced(rng, network)).astype(np.int64)
        schedule = plan(network, packets)
        assert checked_length(schedule, packets) == bounds.evacuation(network, packets)
        assert len(list(schedule.matchings())) < 10 * network.n_links


def test_capacity_and_what_the_network_carries():
    network = Network("abc", [(0, 1), (1, 2)], packets=[7, 4], capacity=[2, 1])
    assert checked_length(plan(network), [4, 4]) == 8
    assert checked_length(plan(network, 5, capacity=5), 1) == 2
    assert plan(network) == plan(network) != plan(network, 1)


def test_without_odd_sets_it_still_finishes_at_once(monkeypatch):
    monkeypatch.setattr(descent, "MAX_RETREATS", 0)
    monkeypatch.setattr(planning, "_MAX_SAVINGS", 1)
    assert 3 * 10**9 <= checked_length(plan("net", 10**9), 10**9) <= 4.5 * 10**9


@pytest.mark.parametrize("seed", range(5))
def test_recolouring_alone_reaches_the_degree(seed):
    network = as_network(nx.random_regular_graph(5, 40, seed))
    links = np.arange(network.n_links)[:, None]
    blocks = [descent.Block(link, np.ones(1, np.int64), 1) for link in links]
    while shorter := save_a_slot(network.links, blocks, 2, seed):
        blocks = shorter
    assert [len(set(network.links[block.links].ravel())) for block in blocks] == [40] * 5
    assert sorted(np.concatenate([block.links for block in blocks])) == list(range(100))
