import math
import subprocess
import sys

import numpy as np
import pytest

from nsb_gym import bounds
from nsb_gym.bounds import cut_tree, odd_sets
from nsb_gym.errors import InputError
from nsb_gym.network import Network, as_network
from tests.bounds.oracles import balanced, enumerated, random_network


@pytest.mark.parametrize(
    ("topology", "expected"),
    [
        ("cycle:3", 3),
        ("cycle:5", 2.5),
        ("complete:5", 5),
        ("complete:6", 5),
        ("complete:301", 301),
        ("cycle:1001", 1001 / 500),
        ("petersen", 3),
        ("grid", 4),
        ("mesh", 7),
        ("switch:8", 8),
    ],
)
def test_load_at_rate_one(topology, expected):
    assert bounds.load(topology, 1) == expected


def test_load_equals_enumeration():
    rng = np.random.default_rng(0)
    odd = 0
    for _ in range(500):
        network = random_network(rng, 11)
        rate = balanced(rng, network)
        found = bounds.bottleneck(network, rate=rate)
        assert found.exact
        assert found.value == pytest.approx(float(enumerated(network, rate)), rel=1e-13)
        assert bounds.load(network, rate) == found.value
        odd += len(found.nodes) > 1
    assert odd > 100


@pytest.mark.parametrize("scale", [6, 1000, 10**13])
def test_evacuation_equals_enumeration(scale):
    rng = np.random.default_rng(scale)
    for _ in range(150):
        network = random_network(rng, 11)
        packets = np.rint(scale * balanced(rng, network)).astype(np.int64)
        capacity = rng.integers(1, rng.choice([2, 4]), network.n_links)
        workload = -(-packets // capacity)
        expected = math.ceil(enumerated(network, workload))
        assert bounds.evacuation(network, packets, capacity) == expected
        found = bounds.bottleneck(network, backlog=packets, capacity=capacity)
        assert len(found.nodes) % 2 == 1
        assert -(-workload[list(found.links)].sum() // max(1, len(found.nodes) // 2)) == expected


def test_the_cut_tree_alone_finds_the_lightest_odd_cut():
    rng = np.random.default_rng(1)
    for _ in range(300):
        network = random_network(rng, 10)
        weight = rng.integers(1, 9, network.n_links) ** 2
        slack = rng.integers(0, 30, network.n_nodes) * rng.integers(2, size=network.n_nodes)
        member = np.arange(2**network.n_nodes)[:, None] >> np.arange(network.n_nodes) & 1
        cuts = (member[:, network.links].sum(2) == 1) @ weight + member @ slack
        lightest = cuts[member.sum(1) % 2 == 1].min()
        level = int(lightest + rng.integers(1, 60))
        budget = cut_tree.Budget(10**6)
        found = list(cut_tree.light_odd_sets(network.links, weight, slack, level, budget))
        assert min(cut for cut, _ in found) == lightest
        assert all(cuts[sum(2**node for node in nodes)] == cut for cut, nodes in found)


def test_defaults_come_from_the_network():
    network = Network("abc", [(0, 1), (1, 2)], packets=[7, 4], capacity=[2, 1])
    assert bounds.evacuation(network) == 8
    assert bounds.evacuation(network, capacity=1) == 11
    assert bounds.evacuation(network, {("b", "a"): 3}) == 2
    assert bounds.load(network, 1) == 1.5
    assert bounds.bottleneck(network) == bounds.Bottleneck(("b",), (0, 1), 8, 8)
    assert bounds.evacuation("grid") == 4


def test_nothing_to_send_and_tiny_rates():
    assert bounds.load("net", 0) == bounds.evacuation("net", 0) == 0
    assert bounds.load("cycle:3", 1e-320) == 3e-320


def test_a_search_that_is_cut_short_gives_an_interval(monkeypatch):
    # Two 5-cycles, joined by a light link.
    ring = as_network("cycle:5").links
    network = Network(range(10), np.vstack([ring, ring + 5, [(0, 5)]]))
    weight = [10] * 10 + [1]
    assert bounds.load(network, weight) == 25
    monkeypatch.setattr(odd_sets, "MAX_STEPS", 0)
    with pytest.warns(bounds.BoundWarning, match="between 21 and 31"):
        assert bounds.load(network, weight) == 21
    with pytest.warns(bounds.BoundWarning, match="between 21 and 31"):
        assert bounds.evacuation(network, weight) == 21
    assert not bounds.bottleneck(network, rate=weight).exact


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"rate": -1}, "rate must be at least 0"),
        ({"rate": [1, 2]}, "each of the 6 links"),
        ({"backlog": 2.5}, "backlog must be a whole number"),
        ({"capacity": 0}, "capacity must be at least 1"),
        ({"rate": 1, "backlog": 1}, "found both"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(InputError, match=message):
        bounds.bottleneck("net", **arguments)


def test_load_imports_nothing_heavy():
    script = (
        "import sys; from nsb_gym import bounds\n"
        "for name in 'grid', 'mesh', 'random', 'petersen': bounds.load(name, 1)\n"
        "assert not {'scipy.optimize', 'scipy.sparse', 'networkx'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
