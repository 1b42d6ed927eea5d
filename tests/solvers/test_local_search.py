"""The local solver: against the exact and greedy ones, and as environments and policies use it."""

import copy
import pickle
import warnings
from contextlib import nullcontext

import gymnasium as gym
import networkx as nx
import numpy as np
import pytest

import nsb_gym
from nsb_gym.solvers.local_search import local_set
from tests.common import best_weight, by_hand, throughput
from tests.solvers.test_independent_sets import greedy, solver_for, two_hop

pytestmark = pytest.mark.filterwarnings("ignore::nsb_gym.bounds.BoundWarning")

LARGE = {"conflicts": "random:400,1000", "rate": 0.27, "solver": "local"}


def test_a_schedule_is_maximal_and_no_lighter_than_the_greedy_one():
    rng = np.random.default_rng(0)
    for seed in range(150):
        size = int(rng.integers(1, 120))
        graph = nx.gnp_random_graph(size, rng.choice([1 / size, 4 / size, 0.3, 1]), seed)
        solver = solver_for(graph, diagram=False)
        weights = rng.integers(rng.choice([2, 4, 1000]), size=size) << rng.choice([0, 48])
        found, plain = (solver(weights, seed, method) for method in (local_set, greedy))
        assert weights[found].sum() >= weights[plain].sum()
        assert nx.is_dominating_set(graph.subgraph(np.flatnonzero(weights).tolist()), found)


@pytest.mark.parametrize(
    "make",
    [
        lambda: two_hop("mesh"),
        lambda: two_hop("grid:8x8"),
        lambda: solver_for(nx.gnm_random_graph(80, 200, 0), diagram=False),
        lambda: solver_for(nx.barabasi_albert_graph(100, 2, 0), diagram=False),
    ],
    ids=["mesh", "grid", "random", "scale-free"],
)
def test_it_closes_most_of_the_gap_between_greedy_and_exact(make):
    solver, rng, totals = make(), np.random.default_rng(0), np.zeros(3)
    for seed in range(50):
        weights = rng.poisson(2, len(solver.work.link_weight))
        schedules = solver(weights), solver(weights, seed, local_set), solver(weights, seed, greedy)
        totals += [weights[schedule].sum() for schedule in schedules]
    exact, local, plain = totals
    assert 0 <= exact - local < (exact - plain) / 4


@pytest.mark.parametrize("hubs", [1, 3])
def test_light_links_eject_the_hubs_that_they_outweigh_together(hubs):
    solver = solver_for(nx.complete_bipartite_graph(hubs, 300), diagram=False)
    for hub, winners in [(299 // hubs, range(hubs, hubs + 300)), (301, range(hubs))]:
        assert solver([hub] * hubs + [1] * 300, method=local_set) == list(winners)


def test_under_one_hop_it_is_exact():
    env = throughput(topology="random", backlog="uniform:0,9", solver="local", horizon=20)
    for observation, _, info in by_hand(env, "mwm", 0):
        queues = observation["queues"]
        assert queues @ info["schedule"] == best_weight(env.network.links, queues)


@pytest.mark.parametrize("action", ["matching", "link_weight"])
def test_stepping_gives_what_the_compiled_loop_gives(action):
    env = throughput(**LARGE, action=action, horizon=40)
    run = nsb_gym.simulate(env, "mwm", seed=3)
    assert sum(info["served"] for *_, info in by_hand(env, "mwm", 3)) == round(run.throughput * 40)
    assert (env._batch.state().queues == run.queues).all()


def test_rows_forks_and_pickles_schedule_weights_as_one_environment_does():
    arguments = LARGE | {"action": "link_weight", "backlog": 2}
    actions = np.random.default_rng(0).integers(3, size=(12, 3, 400)) / 2
    envs = gym.make_vec("NSB/Throughput-v0", 3, threads=2, **arguments)
    envs.reset(seed=5)
    expected = [envs.step(action)[0]["queues"] for action in actions]
    for row, fork in enumerate([copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))], 1):
        env = throughput(**arguments)
        env.reset(seed=5 + row)
        for slot, action in enumerate(actions):
            env = fork(env) if slot == 6 else env
            assert (env.step(action[row])[0]["queues"] == expected[slot][row]).all()


def test_it_holds_far_less_than_greedy_beyond_the_exact_solver():
    env = throughput(**LARGE)
    local, plain = (nsb_gym.simulate(env, name, slots=1500) for name in ("mwm", "gmm"))
    assert local.mean_backlog < 0.7 * plain.mean_backlog


@pytest.mark.parametrize(
    ("arguments", "runs_out"),
    [
        ({"rate": 0.3}, True),
        ({"rate": 0.001, "backlog": "uniform:1,9"}, True),
        ({"rate": 0.3, "solver": "greedy"}, False),
        ({"rate": 0.1}, False),
        ({"rate": 0.3, "channel": "on-off:0.2"}, False),
        ({"rate": 0.45, "conflicts": nx.barabasi_albert_graph(600, 1, 0)}, False),
    ],
)
def test_make_warns_where_the_exact_solver_runs_out(arguments, runs_out):
    with warnings.catch_warnings(record=True, action="always") as caught:
        env = throughput(**{"conflicts": "random:600,1500"} | arguments, action="link_weight")
    assert [one.filename.endswith("common.py") for one in caught] == [True] * runs_out
    env.reset(seed=0)
    with pytest.raises(nsb_gym.InputError, match='solver="local"') if runs_out else nullcontext():
        for weights in np.random.default_rng(0).uniform(0.5, 1, (50, 600)):
            env.step(weights)
