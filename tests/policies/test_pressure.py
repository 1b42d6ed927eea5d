"""node-pressure, against brute force on its documented weights and against published cases."""

import json

import numpy as np
import pytest
from scipy.stats import poisson

import nsb_gym
from tests.common import DATA, by_hand, evacuation, throughput
from tests.policies.test_general import Case

ONE_SERVER = DATA / "published" / "one_server.json"
UNEVEN = {
    "topology": "grid:3x3",
    "interference": "two-hop",
    "channel": "uniform:0,3",
    "capacity": [1, 2, 4] * 4,
    "success": [0.5, 1, 0.8, 0.9] * 3,
    "buffer": 9,
}


@nsb_gym.link_policy
def as_documented(link):
    sent = min(link.packets, link.can_send) * link.success
    return sent * (link.packets / link.mean_rate + (8 + 44 * link.price) / np.sqrt(link.width))


def defined_weights(member, queues, most, mean_rate, success):
    ready = (queues > 0) & (most > 0)
    workload = member @ np.ceil(queues / mean_rate - 1e-9)
    busy = workload @ member / ((workload.max() + 4) * member.sum(axis=0).mean())
    price = busy - busy[ready].min(initial=np.inf if ready.any() else 0)
    width = mean_rate / success / np.mean(mean_rate / success)
    return np.minimum(queues, most) * success * (queues / mean_rate + (8 + 44 * price) / width**0.5)


def assert_heaviest(member, schedules, weights, action):
    assert (member @ action <= 1).all()
    assert (weights[action > 0] > 0).all()
    assert weights @ action == pytest.approx((schedules @ weights).max(), rel=1e-12)


@pytest.mark.parametrize("kind", ["one-hop", "fixed", "fading"])
def test_it_takes_the_heaviest_schedule_for_its_formula(kind):
    rng = np.random.default_rng(21)
    for _ in range(40):
        case = Case(rng, kind)
        policy = nsb_gym.make_policy("node-pressure", case.env, seed=0)
        for state in case.states:
            most = state.get("channel", case.env.capacity)
            weights = defined_weights(case.member, state["queues"], most, case.env.mean_rate, 1)
            assert_heaviest(case.member, case.schedules, weights, policy(state))


def test_it_weighs_expected_deliveries():
    env = throughput(**UNEVEN, rate=0.4, horizon=200)
    member = np.array([np.bincount(links, minlength=12) for links in env.groups])
    subsets = np.arange(2**12)[:, None] >> np.arange(12) & 1
    schedules = subsets[(subsets @ member.T <= 1).all(axis=1)]
    for state, _, info in by_hand(env, "node-pressure", 0):
        terms = state["queues"], state["channel"], env.mean_rate, np.array(UNEVEN["success"])
        assert_heaviest(member, schedules, defined_weights(member, *terms), info["schedule"])


@pytest.mark.parametrize(
    "modes",
    [
        {"action": "link_weight", "observation": "features"},
        {"action": "sequential", "observation": "graph"},
    ],
)
def test_each_mode_gives_the_compiled_run(modes):
    run = nsb_gym.simulate(evacuation(**UNEVEN, backlog=5), "node-pressure", 3)
    env = evacuation(**UNEVEN, backlog=5, **modes)
    *_, (_, _, info) = by_hand(env, "node-pressure", 3)
    assert info["slot"] == run.evacuation_time


def test_modes_that_cannot_express_it_say_so():
    with pytest.raises(nsb_gym.InputError, match="not a ranking of nodes"):
        nsb_gym.make_policy("node-pressure", throughput(action="node_priority"))
    with pytest.warns(UserWarning, match="how full each link is"):
        nsb_gym.make_policy("node-pressure", throughput(capacity=3, observation="features"))


def test_a_users_rule_expresses_it():
    env = throughput(**UNEVEN, rate=0.4)
    own, built_in = (nsb_gym.simulate(env, p, 0, 2000) for p in (as_documented, "node-pressure"))
    assert (own.mean_backlog, own.loss) == (built_in.mean_backlog, built_in.loss)


def one_server(case, **more):
    values = np.arange(21)
    chances = poisson.pmf(values, np.array(case["channel_mean"])[:, None])
    channel = nsb_gym.Channel(values, chances / chances.sum(axis=1, keepdims=True))
    return throughput(topology="star:4", rate=case["rate"], channel=channel, **more)


@pytest.mark.skipif(not ONE_SERVER.exists(), reason="needs the published cases")
def test_it_beats_maxweight_on_the_published_cases():
    shares = []
    for case in json.loads(ONE_SERVER.read_text()):
        env = one_server(case)
        own, mwm = (nsb_gym.simulate(env, p, 0, 8000) for p in ("node-pressure", "mwm"))
        shares.append(own.mean_backlog / mwm.mean_backlog)
    assert np.mean(shares) <= 0.85
    assert max(shares) <= 1.1


@pytest.mark.parametrize("topology", ["net", "necklace:8"])
def test_it_is_stable_where_nsb_is_not(topology):
    env = throughput(topology=topology, load=0.99)
    own, nsb = (nsb_gym.simulate(env, p, 0, 200_000, 100_000) for p in ("node-pressure", "nsb"))
    assert own.throughput == pytest.approx(env.rate.sum(), rel=0.005)
    assert own.mean_backlog < nsb.mean_backlog / 2


def test_the_local_solver_comes_close_and_the_greedy_one_does_not():
    env = throughput(interference="two-hop", rate=0.1125)
    exact, local, greedy = (
        nsb_gym.simulate(env, f"node-pressure:solver={solver}", 0, 30_000).mean_backlog
        for solver in ("exact", "local", "greedy")
    )
    assert local < 1.1 * exact < greedy
