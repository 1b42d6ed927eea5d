"""The policies under interference and fading, against brute force on their defined weights."""

import functools

import networkx as nx
import numpy as np
import pytest

import nsb_gym
from nsb_gym import InputError
from tests.common import by_hand, evacuation, random_graph, throughput
from tests.policies.test_exactness import node_weights

BOTH = {"topology": "grid:3x3", "interference": "two-hop", "channel": "uniform:0,3", "rate": 0.2}


@nsb_gym.link_policy
def crowded(link):
    return sum(link.end_workloads) * min(link.packets, link.can_send) / link.mean_rate


@nsb_gym.node_policy
def patient(node):
    return node.workload if node.well_served else 2 * node.workload


class Case:
    """A random task, some states of it, and all its maximal schedules."""

    def __init__(self, rng, kind):
        graph = random_graph(rng, 7 if kind == "one-hop" else 16)
        arguments = {"topology" if kind == "one-hop" else "conflicts": graph}
        m = graph.number_of_edges() if kind == "one-hop" else len(graph)
        arguments["capacity"] = rng.integers(1, rng.choice([2, 5]), m)
        self.fading = kind != "fixed"
        if self.fading:
            arguments["channel"] = nsb_gym.Channel([0, 1, 3], rng.dirichlet([2, 2, 2], m))
        self.evacuation = rng.random() < 0.3
        self.env = env = (
            evacuation(**arguments) if self.evacuation else throughput(**arguments, rate=0)
        )
        self.member = np.zeros((len(env.groups), m), int)
        for group, links in enumerate(env.groups):
            self.member[group, links] = 1
        self.rivals = self.member.T @ self.member > 0
        cliques = nx.find_cliques(nx.from_numpy_array(~self.rivals))
        self.schedules = np.array([np.bincount(links, minlength=m) for links in cliques])
        self.states = [self._state(rng, m) for _ in range(3)]

    def _state(self, rng, m):
        queues = rng.integers(rng.choice([3, 9, 10**6]), size=m)
        state = {
            name: rng.integers(2, size=len(self.member))
            for name in ("served_last", "served_before_last")
        }
        state |= {"queues": queues, "frame_slot": int(rng.integers(3))}
        state["workload"] = self.member @ self.workloads(queues)
        if self.fading:
            state["channel"] = self.env.capacity * rng.choice([0, 1, 3], m)
        return state

    def workloads(self, queues):
        return np.ceil(queues / self.env.mean_rate).astype(int)

    def weights(self, name, state):
        queues, most = state["queues"], state.get("channel", self.env.capacity)
        fill = np.minimum(queues, most) / self.env.mean_rate
        by_workload = self.evacuation and not self.fading
        if name == "mwm":
            return self.workloads(queues) if by_workload else queues * most
        if name is crowded:
            return np.sort(self.member * state["workload"][:, None], axis=0)[-2:].sum(axis=0) * fill
        if name is patient:
            served = state["served_last"] * (
                state["served_before_last"] | (state["frame_slot"] < 2)
            )
            groups = state["workload"] * (2 - served)
        else:
            groups = node_weights(name, state) if queues.any() else state["workload"]
        return groups @ self.member * (queues > 0 if by_workload else fill)

    def decisions(self, name, **options):
        policy = nsb_gym.make_policy(name, self.env, seed=0, **options)
        batch = {key: np.array([state[key] for state in self.states]) for key in self.states[0]}
        for state, schedule in zip(self.states, policy(batch), strict=True):
            assert (self.member @ schedule <= 1).all()
            assert (schedule <= state["queues"] * state.get("channel", 1)).all()
            yield self.weights(name, state), schedule


@functools.cache
def cases(kind):
    rng = np.random.default_rng(0)
    return [Case(rng, kind) for _ in range(100 if kind == "one-hop" else 500)]


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        *((name, "fading") for name in ("nsb", "lc-nsb", "mvm", "mwm", crowded, patient)),
        *((name, kind) for name in ("nsb", "mwm") for kind in ("fixed", "one-hop")),
    ],
    ids=str,
)
def test_an_exact_policy_takes_the_heaviest_schedule(name, kind):
    for case in cases(kind):
        for weights, schedule in case.decisions(name):
            assert schedule @ weights == pytest.approx((case.schedules @ weights).max(), rel=1e-12)


@pytest.mark.parametrize("name", ["nsb", "mwm"])
def test_a_greedy_solver_leaves_a_link_out_only_for_one_as_heavy(name):
    for case in cases("fading")[:200]:
        for weights, schedule in case.decisions(name, solver="greedy"):
            assert ((case.rivals * weights * schedule).max(axis=1) >= weights * (1 - 1e-12)).all()


def test_explicit_one_hop_conflicts_weigh_what_matchings_do():
    rng = np.random.default_rng(0)
    for _ in range(100):
        graph, weights = random_graph(rng, 10), []
        queues = rng.integers(20, size=graph.number_of_edges())
        for interference in ("one-hop", []):
            env = evacuation(topology=graph, interference=interference, backlog=queues)
            weights.append(nsb_gym.make_policy("mwm", env, seed=0)(env.reset(seed=0)[0]) @ queues)
        assert weights[0] == weights[1]


@pytest.mark.parametrize(
    ("name", "more"),
    [
        ("nsb", {}),
        ("nsb", {"action": "sequential", "observation": "graph"}),
        ("nsb", {"action": "link_weight", "observation": "features", "capacity": 3}),
        ("nsb", {"channel": lambda rng, slot: rng.integers(3, size=12)}),
        ("nsb", {"channel": np.random.default_rng(0).integers(3, size=(200, 12))}),
        ("q-csma", {"action": "sequential"}),
    ],
)
def test_stepping_gives_what_the_compiled_loop_gives(name, more):
    env = throughput(**BOTH | more, horizon=200)
    run = nsb_gym.simulate(env, name, seed=3)
    served = sum(info["served"] for _, _, info in by_hand(env, name, 3))
    assert served == round(run.throughput * 200) > 0
    assert (env._batch.state().queues == run.queues).all()


@pytest.mark.parametrize(
    ("policy", "more", "message"),
    [
        ("planner", {"channel": None}, '"planner" does not support interference'),
        ("nsb", {"interference": None, "action": "node_priority"}, "not a ranking of nodes here"),
        ("nsb:solver=gredy", {}, 'did you mean "greedy"'),
        ("gmm:solver=exact", {}, "unknown gmm option"),
        ("q-csma:probability=2", {}, "at most 1"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(policy, more, message):
    with pytest.raises(InputError, match=message):
        nsb_gym.make_policy(policy, evacuation(**BOTH | more | {"rate": None}))


def test_past_its_budget_an_exact_policy_names_the_other_solvers():
    with pytest.warns(match='solver="local"'):
        env = evacuation(topology="grid:40x40", interference="two-hop")
    with pytest.raises(InputError, match=r'"mwm" found no exact.*"mwm:solver=local".*=greedy'):
        nsb_gym.simulate(env, "mwm")
    assert nsb_gym.simulate(env, "mwm:solver=local").status == "ok"
    assert nsb_gym.simulate(env, "mwm:solver=greedy") == nsb_gym.simulate(env, "gmm")


def test_a_pause_for_ctrl_c_changes_no_result(monkeypatch):
    env, make_work = throughput(**BOTH, horizon=50), nsb_gym.envs.batch.make_work
    policy = nsb_gym.make_policy("nsb", env, seed=0)
    env.reset(seed=0)
    seen = [env.step(np.zeros(12))[0] for _ in range(9)]
    batch = {key: np.array([one[key] for one in seen]) for key in seen[0]}
    run, actions = nsb_gym.simulate(env, "nsb"), policy(batch)
    for effort in range(50, 3000, 500):

        def nearly_due(graph, effort=effort):
            work = make_work(graph)
            work.sets.effort[0] = nsb_gym.limits.MAX_SOLVER_STEPS // 10 - effort
            return work

        for module in (nsb_gym.envs.batch, nsb_gym.agents.built_in):
            monkeypatch.setattr(module, "make_work", nearly_due)
        policy.reset()
        assert nsb_gym.simulate(env, "nsb") == run
        assert (policy(batch) == actions).all()
