"""The capacity boundary under any interference and channel."""

import itertools

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.sparse import lil_array

from nsb_gym import bounds
from nsb_gym.dynamics.channels import Channel


def independent_sets(graph):
    """The maximal ones, as 0/1 rows."""
    cliques = nx.find_cliques(nx.complement(graph))
    return np.array([np.isin(range(len(graph)), clique) for clique in cliques], float)


def whole_program(graph, rate, rows, odds):
    """The load, from a variable for each schedule in each state."""
    sets, m = independent_sets(graph), len(graph)
    k = len(sets)
    matrix = lil_array((m + len(rows), k * len(rows) + 1))
    for state, (row, chance) in enumerate(zip(rows, odds, strict=True)):
        matrix[:m, state * k : state * k + k] = -(chance * sets * row).T
        matrix[m + state, state * k : state * k + k] = 1
    matrix[:m, -1] = rate[:, None]
    limits = np.r_[np.zeros(m), np.ones(len(rows))]
    return -1 / linprog(np.r_[np.zeros(k * len(rows)), -1], A_ub=matrix, b_ub=limits).fun


def joint_states(values, odds):
    chosen = np.array(list(itertools.product(range(values.shape[1]), repeat=len(values))))
    links = np.arange(len(values))
    return values[links, chosen], odds[links, chosen].prod(axis=1)


@pytest.mark.parametrize(("topology", "links"), [("grid", 8), ("mesh", 18), ("random", 34)])
def test_the_two_hop_boundary_of_the_papers_networks(topology, links):
    found = bounds.bottleneck(topology, rate=1, interference="two-hop")
    assert found.exact
    assert found.value == bounds.load(topology, 1, interference="two-hop") == links


@pytest.mark.parametrize(("n", "p"), [(1, 0.3), (2, 0.5), (5, 0.2), (40, 0.05), (3000, 0.001)])
def test_on_off_links_at_one_node(n, p):
    rate = (1 - (1 - p) ** n) / n
    assert bounds.load(f"star:{n}", rate, channel=f"on-off:{p}") == pytest.approx(1, rel=1e-9)
    assert bounds.load(f"star:{n}", rate, channel=f"markov:{p},7") == pytest.approx(1, rel=1e-9)


@pytest.mark.parametrize("seed", range(25))
def test_a_conflict_graph_has_the_load_of_the_whole_program(seed):
    rng = np.random.default_rng(seed)
    m = int(rng.integers(3, 18))
    graph = nx.gnp_random_graph(m, rng.uniform(0.1, 0.7), seed)
    rate = rng.choice([0, 1, 1, 1.1, 1.3], m) + (np.arange(m) == 0)
    capacity = rng.integers(1, 2 + seed % 3, m)
    found = bounds.bottleneck(conflicts=graph, rate=rate, capacity=capacity)
    assert found.exact
    assert found.value == pytest.approx(whole_program(graph, rate, [capacity], [1]), rel=1e-8)
    alone = rate * np.isin(range(m), found.links)
    assert bounds.load(None, alone, capacity, conflicts=graph) == pytest.approx(found.value)


@pytest.mark.parametrize("seed", range(16))
def test_few_joint_states_give_the_load_of_the_whole_program(seed):
    rng = np.random.default_rng(seed)
    m, k = (6, 2) if seed % 2 else (4, 3)
    graph = nx.gnp_random_graph(m, 1 if seed % 4 < 2 else 0.5, seed)
    values = np.sort(rng.integers(1, 5, (m, k))) * (np.arange(k) >= seed % 3 % 2)
    odds, rate = rng.dirichlet(np.ones(k), m), rng.uniform(0.1, 1, m)
    found = bounds.bottleneck(conflicts=graph, rate=rate, channel=Channel(values, odds))
    assert found.exact
    assert found.value == pytest.approx(whole_program(graph, rate, *joint_states(values, odds)))
