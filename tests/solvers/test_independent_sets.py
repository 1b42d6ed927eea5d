"""The solvers for conflict graphs, against brute force, HiGHS and the matching kernels."""

import csv
from collections import Counter

import networkx as nx
import numpy as np
import pytest
from scipy import io, optimize, sparse

from nsb_gym import limits
from nsb_gym.compiling import entry
from nsb_gym.network import as_interference, as_network, conflict_network, read_network
from nsb_gym.randomness import make_key
from nsb_gym.solvers.conflicts import (
    greedy_set,
    keep_independent,
    make_conflicts,
    make_set_work,
    still_fits,
)
from nsb_gym.solvers.graph import make_graph, make_work
from nsb_gym.solvers.heaviest_set import TOO_HARD, heaviest_links, heaviest_set
from nsb_gym.solvers.local_search import local_set
from tests.common import DATA, best_weight

greedy = entry(lambda *arguments: greedy_set(*arguments))
both_ways = pytest.mark.parametrize("diagram", [True, False], ids=["diagram", "search"])


class Solver:
    """One conflict graph, whose scratch memory is used again at each call."""

    def __init__(self, n_links, pairs, diagram=True):
        self.pairs = np.array(list(pairs), np.int64).reshape(-1, 2)
        self.conflicts = make_conflicts(n_links, self.pairs, diagram=diagram)
        self.set_work = make_set_work(self.conflicts)
        self.work = make_work(make_graph(1, np.zeros((n_links, 2), int), np.ones(n_links)))

    def __call__(self, weights, seed=0, method=heaviest_set):
        """The schedule, checked to be feasible, or None for a refusal."""
        weights = np.asarray(weights)
        links = np.flatnonzero(weights)
        self.work.links[: len(links)], self.work.link_weight[links] = links, weights[links]
        count = method(self.conflicts, self.set_work, self.work, len(links), make_key(seed))
        if count == TOO_HARD:
            return None
        schedule = sorted(self.work.links[:count].tolist())
        assert len(set(schedule)) == count
        assert weights[schedule].all()
        assert not np.isin(self.pairs, schedule).all(axis=1).any()
        return schedule


def solver_for(graph, diagram=True):
    return Solver(len(graph), graph.edges, diagram)


def two_hop(topology, diagram=True):
    network = as_network(topology)
    return Solver(network.n_links, as_interference("two-hop", network).conflicts, diagram)


def by_brute_force(pairs, weights):
    subsets = np.arange(2 ** len(weights))
    for one, other in pairs:
        subsets = subsets[(subsets >> one) & (subsets >> other) & 1 == 0]
    return ((subsets[:, None] >> np.arange(len(weights)) & 1) @ weights).max()


def by_milp(pairs, weights):
    rows = np.arange(pairs.size) // 2
    matrix = sparse.csr_matrix(
        (np.ones(pairs.size), (rows, pairs.ravel())), (len(pairs), len(weights))
    )
    result = optimize.milp(
        -weights,
        integrality=1,
        bounds=(0, 1),
        constraints=optimize.LinearConstraint(matrix, ub=1),
        options={"mip_rel_gap": 0},
    )
    return round(-result.fun)


def random_weights(rng, size):
    """With few or many ties, and few or many zeros."""
    weights = rng.integers(1, rng.choice([2, 4, 1000]), size)
    return weights * (rng.random(size) < rng.choice([0.6, 1, 1]))


@both_ways
def test_small_graphs_against_brute_force(diagram):
    rng = np.random.default_rng(0)
    for seed in range(700):
        size = int(rng.integers(1, 15))
        solver = solver_for(nx.gnp_random_graph(size, rng.uniform(0.05, 0.8), seed), diagram)
        for _ in range(3):
            weights = random_weights(rng, size)
            assert weights[solver(weights, seed)].sum() == by_brute_force(solver.pairs, weights)


@pytest.mark.parametrize("size", [40, 63, 64, 65, 128, 129, 200])
def test_larger_graphs_against_highs(size):
    rng = np.random.default_rng(size)
    for graph in (
        nx.gnp_random_graph(size, 2 / size, size),
        nx.gnp_random_graph(size, 4 / size, size),
        nx.random_geometric_graph(size, (2.5 / size) ** 0.5, seed=size),
    ):
        solver = solver_for(graph, diagram=size < 100)
        for weights in (rng.integers(1, 50, size), random_weights(rng, size)):
            assert weights[solver(weights)].sum() == by_milp(solver.pairs, weights)


@both_ways
@pytest.mark.parametrize(("size", "density"), [(45, 0.3), (70, 0.5), (130, 0.8), (200, 0.9)])
def test_dense_graphs_against_networkx(size, density, diagram):
    graph = nx.gnp_random_graph(size, density, 0)
    weights, complement = np.random.default_rng(0).integers(1, 20, size), nx.complement(graph)
    nx.set_node_attributes(complement, dict(enumerate(weights.tolist())), "weight")
    schedule = solver_for(graph, diagram)(weights)
    assert weights[schedule].sum() == nx.max_weight_clique(complement)[1]


@both_ways
@pytest.mark.parametrize("topology", ["grid", "mesh", "petersen", "necklace:9", "geometric:25"])
def test_a_line_graph_gives_the_heaviest_matching(topology, diagram):
    network, rng = as_network(topology), np.random.default_rng(0)
    solver = Solver(network.n_links, as_interference("one-hop", network).conflicts, diagram)
    for seed in range(20):
        weights = random_weights(rng, network.n_links)
        assert weights[solver(weights, seed)].sum() == best_weight(network.links, weights)


@pytest.mark.skipif(not DATA.exists(), reason="needs the public data")
def test_the_published_optima():
    with (DATA / "conflicts" / "expected.tsv").open() as file:
        rows = [row for row in csv.DictReader(file, delimiter="\t") if ".mat" in row["path"]]
    assert len(rows) == 6
    for row in rows:
        path = DATA / "conflicts" / row["path"]
        weights = io.loadmat(path, appendmat=False, variable_names=["weights"])["weights"].ravel()
        pairs = conflict_network(read_network(path, variable="adj"))[1].conflicts
        links = heaviest_links(make_conflicts(len(weights), pairs, diagram=False), weights)
        assert not np.isin(pairs, links).all(axis=1).any()
        assert weights[links].sum() == pytest.approx(float(row["heaviest_independent_set"]), 1e-11)


@pytest.mark.parametrize("scale", [1e-300, 1, 1e300])
def test_float_weights_of_any_size_or_sign(scale):
    path = make_conflicts(5, np.array([(0, 1), (1, 2), (2, 3), (3, 4)]))
    for middle, expected in ((2 + 1e-14, [1]), (2 - 1e-14, [0, 2])):
        assert heaviest_links(path, scale * np.array([1, middle, 1, 0, -1])).tolist() == expected
    assert heaviest_links(path, np.zeros(5)).tolist() == []


@both_ways
def test_weights_whose_sum_would_overflow(diagram):
    solver, rng = two_hop("grid:6x6", diagram), np.random.default_rng(0)
    for shift in (48, 53):
        weights = rng.integers(1, 1000, 60)
        assert weights[solver(weights << shift)].sum() == weights[solver(weights)].sum()
    assert solver_for(nx.star_graph(2), diagram)([2**51 + 1, 2**50, 2**50]) == [0]


@pytest.mark.parametrize("method", [heaviest_set, local_set, greedy])
@pytest.mark.parametrize(
    "graph",
    [nx.complete_graph(5), nx.cycle_graph(7), nx.petersen_graph(), nx.cycle_graph(70)],
    ids=str,
)
def test_links_that_are_alike_are_served_alike(graph, method):
    solver, weights = solver_for(graph), np.ones(len(graph), int)
    served = Counter(link for seed in range(1500) for link in solver(weights, seed, method))
    counts = np.array([served[link] for link in graph])
    assert abs(counts - counts.mean()).max() < 4 * counts.mean() ** 0.5


@both_ways
@pytest.mark.parametrize("weight", [1, 2**58 - 1])
def test_a_tie_does_not_favour_the_link_with_fewer_rivals(weight, diagram):
    """Link 3 must be served. Then either link 1 or link 0, whose only rival is link 1."""
    solver = Solver(4, [(0, 1), (1, 2), (2, 3)], diagram)
    weights = [weight, weight, weight, 2 * weight]
    assert 450 < sum(solver(weights, seed) == [1, 3] for seed in range(1000)) < 550


@pytest.mark.parametrize("method", [heaviest_set, local_set, greedy])
@pytest.mark.parametrize("topology", ["mesh", "random", "geometric:200"])
def test_nothing_depends_on_what_the_scratch_memory_held(topology, method):
    solver, rng = two_hop(topology), np.random.default_rng(0)
    for seed in range(10):
        weights = rng.poisson(0.04 * seed, len(solver.work.link_weight))
        expected = solver(weights, seed, method)
        for array in (*solver.set_work, solver.work.link_weight, solver.work.keys):
            junk = rng.integers(0, 256, array.nbytes, np.uint8)
            array.reshape(-1).view(np.uint8)[:] = junk
        assert solver(weights, seed, method) == expected


@pytest.mark.parametrize("topology", ["mesh", "grid:7x7", "mesh:80", "geometric:100"])
def test_the_diagram_and_the_search_choose_the_same_schedule(topology):
    solver, search = two_hop(topology), two_hop(topology, diagram=False)
    assert len(solver.conflicts.diagram) > 0
    rng = np.random.default_rng(0)
    for seed in range(100):
        weights = rng.poisson(seed / 100, len(solver.work.link_weight))
        assert solver(weights, seed) == search(weights, seed)


def test_a_grid_beyond_the_search_is_solved_by_its_diagram():
    """A square of four nodes holds at most two ends of a schedule, and dominoes reach that."""
    weights = np.ones(264, int)
    assert two_hop("grid:12x12", diagram=False)(weights) is None
    assert len(two_hop("grid:12x12")(weights)) == 12 * 12 // 4


def test_the_papers_largest_network_is_solved_with_every_link_busy():
    assert len(two_hop("random", diagram=False)(np.ones(248, int))) == 22  # As HiGHS finds.


def test_a_large_network_is_solved_if_its_busy_links_are_scattered():
    solver, rng = two_hop("geometric:2000"), np.random.default_rng(0)
    weights = rng.poisson(0.06, len(solver.work.link_weight))
    busy = solver.pairs[weights[solver.pairs].all(axis=1)]
    assert weights[solver(weights)].sum() == by_milp(busy, weights)


def test_a_hard_problem_is_refused_and_the_next_is_solved():
    solver = solver_for(nx.random_regular_graph(10, 400, 0))
    assert solver(np.ones(400, int)) is None
    weights = (np.arange(400) < 100).astype(int)
    assert len(solver(weights)) == by_milp(solver.pairs, weights)


def test_the_limit_on_connected_links():
    size = limits.MAX_CONNECTED_LINKS
    assert len(solver_for(nx.path_graph(size), diagram=False)(np.ones(size, int))) == size // 2
    too_long = solver_for(nx.path_graph(size + 1))
    assert heaviest_links(too_long.conflicts, np.ones(size + 1)) is None


def test_greedy_takes_the_heaviest_link_that_fits():
    rng = np.random.default_rng(0)
    for seed in range(100):
        size = int(rng.integers(1, 100))
        graph = nx.gnp_random_graph(size, rng.uniform(0, 0.3), seed)
        weights, expected = rng.permutation(size), set()
        for link in np.argsort(-weights)[:-1]:
            if expected.isdisjoint(graph[link]):
                expected.add(link)
        assert solver_for(graph, diagram=False)(weights, seed, greedy) == sorted(expected)


def test_links_are_kept_in_the_order_given():
    solver = solver_for(nx.path_graph(7))
    solver.work.links[:5] = 3, 2, 0, 3, 1
    assert keep_independent(solver.conflicts, solver.set_work, solver.work, 5) == 2
    assert solver.work.links[:2].tolist() == [3, 0]
    assert [link for link in range(7) if still_fits(solver.set_work, link)] == [5, 6]
