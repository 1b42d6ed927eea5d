"""The capacity boundary under any interference and channel."""

import itertools

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.sparse import lil_array

from nsb_gym import Channel, InputError, bounds
from nsb_gym.bounds import general_load, service_rates
from tests.common import throughput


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


@pytest.fixture
def change(monkeypatch):
    """Sets a limit, and keeps what was found under other limits out of the way."""
    monkeypatch.setattr(general_load, "_remembered", {})
    return monkeypatch.setattr


@pytest.mark.parametrize("seed", range(6))
def test_an_estimate_is_within_its_stated_error(seed, change):
    rng = np.random.default_rng(seed)
    graph = nx.connected_watts_strogatz_graph(6, 2 + seed % 2 * 2, 0.3, seed=seed)
    values = np.sort(rng.integers(0, 5, (6, 2))) + np.arange(2)
    odds, rate = rng.dirichlet([3, 3], 6), rng.uniform(0.2, 1, 6)
    change(general_load, "MAX_STATES", 1)
    found = bounds.bottleneck(conflicts=graph, rate=rate, channel=Channel(values, odds))
    truth = whole_program(graph, rate, *joint_states(values, odds))
    assert abs(found.value - truth) <= found.error + 1e-9 < 0.005 * truth


def test_alike_links_at_one_node_get_the_best_of_their_values():
    values, odds = np.tile([0, 1, 2, 3], (4, 1)), np.full((4, 4), 0.25)
    truth = whole_program(nx.complete_graph(4), np.ones(4), *joint_states(values, odds))
    assert bounds.load("star:4", 1, channel="uniform:0,3") == pytest.approx(truth)


@pytest.mark.parametrize("m", [7, 19])
def test_a_trace_counts_its_rows(m):
    graph, rows = nx.cycle_graph(m), np.random.default_rng(0).integers(0, 4, (9, m))
    rows = np.vstack([rows, rows[:3]])
    found = bounds.bottleneck(conflicts=graph, rate=1, channel=rows)
    truth = whole_program(graph, np.ones(m), rows, np.full(12, 1 / 12))
    assert found.exact == (m == 7)
    assert abs(found.value - truth) <= found.error + 1e-7 < 0.005 * truth


def test_a_function_is_sampled():
    found = bounds.bottleneck("star:3", rate=1, channel=lambda rng, slot: rng.random(3) < 0.5)
    assert abs(found.value - 3 / (7 / 8)) < found.error < 0.03 * found.value


def test_an_environments_load_is_a_share_of_the_boundary():
    model = {"interference": "two-hop", "channel": "on-off:0.5"}
    pattern = np.linspace(1, 2, 24)
    env = throughput(rate=pattern, load=1, **model).unwrapped
    assert bounds.load("grid", env.rate, **model) == pytest.approx(1, rel=1e-12)
    assert throughput(rate=env.rate, **model).unwrapped._task.overloaded
    assert not throughput(rate=pattern, load=0.99, **model).unwrapped._task.overloaded


def test_steady_arrivals_at_load_1_overload_only_a_random_channel():
    task = {"topology": "star:1", "arrivals": "bernoulli", "load": 1}
    assert not throughput(**task).unwrapped._task.overloaded
    assert throughput(**task, channel=Channel([0, 2])).unwrapped._task.overloaded


@pytest.mark.parametrize(
    ("module", "limit"), [(general_load, "MAX_EXACT_LINKS"), (service_rates, "MAX_EFFORT")]
)
def test_a_network_that_is_too_large_gets_an_interval(module, limit, change):
    change(module, limit, 1)
    with pytest.warns(bounds.BoundWarning, match="the load is between 2 and"):
        assert bounds.load(conflicts="cycle:101", rate=1) == 2
    assert bounds.bottleneck(conflicts="cycle:101", rate=1).upper >= 101 / 50 - 1e-9


@pytest.mark.parametrize("seed", range(12))
def test_the_evacuation_bound_is_the_program_rounded_up(seed):
    rng = np.random.default_rng(seed)
    graph, backlog = nx.gnp_random_graph(8, 0.4, seed), rng.integers(0, 30, 8)
    capacity, channel = rng.integers(1, 3, 8), [None, "uniform:0,3"][seed % 2]
    workloads = np.ceil(backlog / capacity / (3 if channel else 1))
    needed = whole_program(graph, workloads, [1], [1])
    found = bounds.evacuation(None, backlog, capacity, conflicts=graph, channel=channel)
    assert found == np.ceil(needed - 1e-6)


def test_nothing_needs_no_slots():
    assert bounds.load("grid", 0, channel="on-off:0.5") == 0
    assert bounds.evacuation("grid", 0, interference="two-hop") == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "needs a network"),
        ({"network": "grid", "conflicts": "net"}, "takes no topology"),
        ({"network": "net", "channel": lambda rng, slot: 1}, "largest values"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        bounds.evacuation(**arguments)
