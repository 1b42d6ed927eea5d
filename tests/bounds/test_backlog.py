import math

import gymnasium as gym
import numpy as np
import pytest

from nsb_gym import InputError, bounds, simulate
from nsb_gym.bounds import backlog
from tests.bounds.oracles import balanced, random_network


def make(topology, **arguments):
    return gym.make("NSB/Throughput-v0", topology=topology, **arguments)


def single_server(env, size):
    """The mean of one queue that gets every link's packets, from its stationary distribution."""
    odds = np.ones(1)
    for rate in env.unwrapped.rate:
        packets, chances = env.unwrapped.arrivals.distribution(rate)
        odds = np.convolve(odds, np.bincount(packets, chances))
    moves = np.array(
        [
            np.bincount(np.minimum(max(length - 1, 0) + np.arange(len(odds)), size - 1), odds, size)
            for length in range(size)
        ]
    )
    balance = moves.T - np.eye(size)
    balance[0] = 1
    return np.linalg.solve(balance, np.eye(size)[0]) @ np.arange(size)


@pytest.mark.parametrize("arrivals", ["poisson", "bernoulli", "file"])
@pytest.mark.parametrize("topology", ["star:3", "cycle:3"])
def test_exact_where_one_link_is_served_at_a_time(topology, arrivals):
    env = make(topology, arrivals=arrivals, rate=[1, 2, 4], load=0.85)
    assert bounds.mean_backlog(env) == pytest.approx(single_server(env, 500), rel=1e-6)


@pytest.mark.parametrize("topology", ["star:1", "star:7", "star:5000"])
def test_a_poisson_star_follows_the_formula(topology):
    assert bounds.mean_backlog(make(topology, load=0.9)) == pytest.approx(0.9 + 0.81 / 0.2)


def test_no_policy_is_below_the_bound():
    rng = np.random.default_rng(0)
    for trial in range(40):
        network = random_network(rng, 8)
        capacity = rng.integers(1, rng.choice([2, 5]), network.n_links)
        env = make(
            network,
            arrivals=rng.choice(["poisson", "file:0.3"]),
            rate=balanced(rng, network) * capacity,
            capacity=capacity,
            load=rng.choice([0.2, 0.6, 0.8]),
        )
        bound = bounds.mean_backlog(env)
        assert bound > env.unwrapped.rate.sum()
        for policy in ("nsb", "mwm"):
            assert simulate(env, policy, trial, 50_000, 1000).mean_backlog > 0.93 * bound


def test_the_bound_is_below_the_optimum():
    rng = np.random.default_rng(1)
    for trial in range(12):
        topology = ["grid:1x4", "star:3", "cycle:3", "cycle:4"][trial % 4]
        size = 4 if topology == "cycle:4" else 3
        capacity = rng.integers(1, 4, size)
        env = make(topology, rate=rng.random(size) + 0.2, capacity=capacity, load=0.45)
        optimum = bounds.optimal_backlog(env, 25 if size == 3 else 13)
        assert optimum.dropped < 1e-4
        assert 0.6 * optimum.value < bounds.mean_backlog(env) <= optimum.value * 1.001


def test_odd_sets_and_parts_of_nodes_tighten_it(monkeypatch):
    # Two servers for five links: λ + λ / (2 (2 - λ)) - λ / 2, where λ = 1.98.
    assert bounds.mean_backlog(make("cycle:5", load=0.99)) == pytest.approx(0.99 + 49.5)
    tight = bounds.mean_backlog(make("random"))
    monkeypatch.setattr(backlog, "MAX_ROUNDS", 1)
    looser = bounds.mean_backlog(make("random"))
    monkeypatch.setattr(backlog, "MAX_PROGRAM_LINKS", 20)
    assert (
        make("random").unwrapped.rate.sum() < bounds.mean_backlog(make("random")) < looser < tight
    )


@pytest.mark.parametrize("topology", ["grid", "net", "cycle:7", "complete:5"])
def test_infinite_from_the_boundary_on(topology):
    assert bounds.mean_backlog(make(topology, load=0.999999)) < math.inf
    assert bounds.mean_backlog(make(topology, load=1)) == math.inf
    assert bounds.mean_backlog(make(topology, load=1.5)) == math.inf


def test_arrivals_without_chance():
    assert bounds.mean_backlog(make("grid", rate=0)) == 0
    assert bounds.mean_backlog(make("star:1", arrivals="bernoulli", rate=1)) == 1
    assert bounds.mean_backlog(make("star:2", arrivals="bernoulli", rate=1)) == math.inf


@pytest.mark.parametrize("topology", ["cycle:5", "complete:5", "net"])
def test_mwm_is_stable_up_to_the_boundary_and_no_further(topology):
    below, above = (simulate(make(topology, load=x), "mwm", 0, 400_000) for x in (0.99, 1.01))
    assert below.queues.sum() < 1000 < 3000 < above.queues.sum()


@pytest.mark.parametrize("function", [bounds.mean_backlog, bounds.optimal_backlog])
def test_other_arrivals_are_refused(function):
    for arrivals in (
        np.ones((9, 6), int),
        lambda rng, rate, slot: rng.poisson(rate),
        "markov:0.5,9",
    ):
        with pytest.raises(InputError, match=r"does not support .*arrivals"):
            function(make("net", arrivals=arrivals))
    with pytest.raises(InputError, match="does not support a fading channel"):
        function(make("star:2", channel="markov:0.5,4"))
    with pytest.raises(InputError, match=r"does not support finite queues \(buffer\)"):
        function(make("star:2", buffer=5))
    with pytest.raises(InputError, match="does not support the evacuation"):
        function(gym.make("NSB/Evacuation-v0"))
    with pytest.raises(InputError, match="expected an environment"):
        function("grid")


def test_links_that_all_conflict_are_one_queue():
    env = make("grid:1x4", interference="two-hop", rate=[0.2, 0.5, 0.1])
    assert bounds.mean_backlog(env) == pytest.approx(single_server(env, 200))
    with pytest.raises(InputError, match="does not support interference beyond one hop"):
        bounds.optimal_backlog(env)


def test_a_conflict_graph_has_a_bound_up_to_its_boundary():
    env = make("mesh", interference="two-hop", load=0.8)
    held = simulate(env, "nsb", 0, 30_000, 1000).mean_backlog
    one_clique = env.unwrapped.rate.sum() + 0.8**2 / (2 * 0.2)
    assert one_clique < bounds.mean_backlog(env) < held
    assert bounds.mean_backlog(make(None, conflicts="cycle:5", load=1.01)) == math.inf


def test_the_optimum_of_a_star_is_one_queue():
    env = make("star:2", rate=[0.2, 0.5])
    optimum = bounds.optimal_backlog(env, 40)
    assert optimum.value == pytest.approx(single_server(env, 200), rel=1e-5)
    assert (optimum.max_queue, optimum.error < 1e-4, optimum.dropped < 1e-9) == (40, True, True)


def test_truncation_lowers_the_optimum_and_says_so():
    # With room for one packet, a link holds one exactly when some arrived.
    optimum = bounds.optimal_backlog(make("star:1", rate=0.8), 1)
    assert optimum.value == pytest.approx(1 - math.exp(-0.8), rel=1e-4)
    assert optimum.dropped == pytest.approx(1 - optimum.value / 0.8, rel=1e-4)


def test_the_optimum_lies_between_the_bound_and_the_policies():
    env = make("grid:1x4", load=0.7)
    optimum = bounds.optimal_backlog(env, 25).value
    runs = [simulate(env, policy, 0, 500_000).mean_backlog for policy in ("nsb", "mwm")]
    assert bounds.mean_backlog(env) < optimum < min(runs)


@pytest.mark.parametrize(
    ("topology", "load", "max_queue", "message"),
    [
        ("grid", 0.5, None, "1 to 8 links with traffic, found 24"),
        ("net", 1, None, "a load below 1"),
        ("net", 0.5, 50, "max_queue for 6 links must be at most 11"),
    ],
)
def test_value_iteration_refuses(topology, load, max_queue, message):
    with pytest.raises(InputError, match=message):
        bounds.optimal_backlog(make(topology, load=load), max_queue)
