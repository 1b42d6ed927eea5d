"""Packets that cross several links, against a model in plain Python and against exact values."""

import collections
import itertools
import json
import math
import os
import pickle

import gymnasium as gym
import networkx as nx
import numpy as np
import pytest

import nsb_gym
from nsb_gym import InputError
from tests.common import DATA, OBSERVATIONS, by_hand, evacuation, throughput

CASES = int(os.environ.get("FLOW_CASES", 150))
FIXED = {"topology": "grid:3x3", "flows": [(0, 8), (2, 6), (3, 4, 5), (1, 2, 5, 8)], "rate": 0.15}
FREE = FIXED | {"flows": [(0, 8), (2, 6), (3, 5), (1, 8)], "routing": "free"}


def line(hops):
    return list(itertools.pairwise(range(hops + 1)))


class Model:
    """A packet is its flow and the slot that first saw it. A queue is known by its label."""

    def __init__(self, graph, flows, free, buffer, links):
        self.graph, self.flows, self.free, self.buffer = graph, flows, free, buffer
        self.queues, self.links = collections.defaultdict(collections.deque), links
        self.delays = [[] for _ in flows]

    def hops(self, queue):
        if queue is None:
            return 0
        return nx.shortest_path_length(self.graph, *queue) if self.free else len(queue) - 1

    def moves(self, queue):
        """Each as its link, and its target."""
        if not self.free:
            return [(self.links[queue[:2]], queue[1:] if len(queue) > 2 else None)]
        node, end = queue
        ahead = [n for n in self.graph[node] if nx.has_path(self.graph, n, end)]
        return [(self.links[node, n], None if n == end else (n, end)) for n in ahead]

    def pressures(self, bias):
        return {
            (queue, link, target): len(packets)
            - len(self.queues.get(target, ()))
            + bias * (self.hops(queue) - self.hops(target))
            for queue, packets in self.queues.items()
            if packets
            for link, target in self.moves(queue)
        }

    def remaining(self):
        total = collections.Counter()

        def spread(queue, amount):
            nearer = [move for move in self.moves(queue) if self.hops(move[1]) < self.hops(queue)]
            for link, target in nearer:
                total[link] += amount / len(nearer)
                if target:
                    spread(target, amount / len(nearer))

        for queue, packets in self.queues.items():
            spread(queue, len(packets))
        return total

    def join(self, queue, packets):
        room = self.buffer - len(self.queues[queue]) if self.buffer else len(packets)
        self.queues[queue].extend(packets[:room])
        return len(packets[room:])

    def serve(self, weights, active, can_send, failed, slot):
        """Return what each move sent, and the packets that were delivered and dropped."""
        room, sender, taken = dict(enumerate(can_send)), {}, {}
        left = {queue: len(packets) for queue, packets in self.queues.items()}
        for move in sorted(weights, key=weights.get, reverse=True):
            queue, link, _ = move
            counts = weights[move] > 0 and active[link]
            if counts and sender.setdefault(link, queue[0]) == queue[0]:
                taken[move] = min(room[link], left[queue])
                room[link], left[queue] = room[link] - taken[move], left[queue] - taken[move]
        sent = {move: taken[move] for move in weights if taken.get(move) and not failed[move[1]]}
        flying = [(m[2], [self.queues[m[0]].popleft() for _ in range(n)]) for m, n in sent.items()]
        delivered = [packet for target, packets in flying if not target for packet in packets]
        for flow, seen in delivered:
            self.delays[flow].append(slot - seen + 1)
        dropped = sum(self.join(target, packets) for target, packets in flying if target)
        return sent, len(delivered), dropped


def random_case(rng):
    n, directed = int(rng.integers(3, 7)), bool(rng.integers(2))
    graph = nx.cycle_graph(n, nx.DiGraph if directed else nx.Graph)
    graph.add_edges_from(pair for pair in rng.integers(n, size=(n, 2)).tolist() if len({*pair}) > 1)
    graph.add_edge(int(rng.integers(n)), n)  # A dead end, if it is directed.
    pairs = [(u, v) for u, v in rng.integers(n + 1, size=(5, 2)).tolist() if u not in (v, n)]
    m, free, flows = graph.number_of_edges(), bool(rng.integers(2)), list(dict.fromkeys(pairs))
    flows = flows or [(0, 1)]
    if not free:
        flows = [tuple(next(nx.all_simple_paths(graph, *flow))) for flow in flows]
    arguments = {
        "topology": graph,
        "directed": directed,
        "flows": flows,
        "routing": "free" if free else "fixed",
        "interference": str(rng.choice(["one-hop", "two-hop", "none"])),
        "capacity": rng.integers(1, 4, m) if rng.integers(2) else 1,
        "channel": "uniform:0,2" if rng.integers(2) else None,
        "success": rng.uniform(0.4, 1, m) if rng.integers(2) else None,
        "buffer": int(rng.integers(2, 5)) if rng.integers(2) else None,
        "backlog": rng.integers(3, size=len(flows)),
    }
    return graph, arguments, rng.poisson(0.5, (25, len(flows)))


def start(graph, arguments, env):
    inner, links = env.unwrapped, {}
    for link, ends in enumerate(inner.network.links.tolist()):
        pair = tuple(inner.network.nodes[end] for end in ends)
        links |= {pair: link} if graph.is_directed() else {pair: link, pair[::-1]: link}
    free = arguments["routing"] == "free"
    model = Model(graph, arguments["flows"], free, arguments["buffer"], links)
    for flow, packets in enumerate(arguments["backlog"]):
        model.join(model.flows[flow], [(flow, 0)] * packets)
    labels = [*inner.queue_labels, None]
    return model, [
        (labels[source], link, labels[target]) for link, _, source, target in inner.moves
    ]


def heaviest_total(env, weights):
    graph = nx.complement(nx.Graph(env.unwrapped.conflicts.tolist()))
    for link in set(range(len(weights))) - set(graph):
        graph.add_edges_from([(link, other) for other in list(graph)])
        graph.add_node(link)
    return max(sum(weights[link] for link in clique) for clique in nx.find_cliques(graph))


def test_each_slot_equals_a_model_in_plain_python():
    for seed in range(CASES):
        rng = np.random.default_rng(seed)
        graph, arguments, arrivals = random_case(rng)
        env = throughput(**arguments, arrivals=arrivals, action="move_weight")
        inner, (model, moves) = env.unwrapped, start(graph, arguments, env)
        bias = 2 * inner.capacity.max() * any(target for *_, target in moves)
        observation, info = env.reset(seed=seed)
        for slot, row in enumerate(arrivals):
            pressures, m = model.pressures(bias), len(inner.capacity)
            most = [max([0, *(p for mv, p in pressures.items() if mv[1] == k)]) for k in range(m)]
            assert observation["pressure"].tolist() == most
            remaining = model.remaining()
            slots = [
                math.ceil(math.ceil(remaining[k] - 1e-9) / inner.mean_rate[k] - 1e-9)
                for k in range(m)
            ]
            groups = [sum(slots[k] for k in group) for group in inner.groups]
            assert observation["workload"].tolist() == groups

            action = rng.uniform(-0.5, 1, len(moves)).astype(np.float32)
            can_send, before = observation.get("channel", inner.capacity), info["backlog"]
            weights = {
                move: float(weight)
                for move, weight in zip(moves, action, strict=True)
                if move in pressures and can_send[move[1]]
            }
            observation, _, _, _, info = env.step(action)
            heaviest = [max([0, *(w for mv, w in weights.items() if mv[1] == k)]) for k in range(m)]
            assert info["schedule"] @ heaviest == pytest.approx(heaviest_total(env, heaviest))
            assert not info["schedule"][inner.conflicts].all(axis=1).any()
            failed = info.get("failed", np.zeros(m))
            sent, served, dropped = model.serve(weights, info["schedule"], can_send, failed, slot)
            for flow, packets in enumerate(row):
                dropped += model.join(model.flows[flow], [(flow, slot + 1)] * packets)
            assert info["sent"].tolist() == [sent.get(move, 0) for move in moves]
            assert (info["served"], info.get("dropped", 0)) == (served, dropped)
            queues = [len(model.queues[label]) for label in inner.queue_labels]
            assert observation["queues"].tolist() == queues
            assert info["backlog"] == sum(queues) == before + row.sum() - served - dropped


def test_delays_run_from_end_to_end():
    for seed in range(CASES // 5):
        graph, arguments, arrivals = random_case(np.random.default_rng(seed))
        env = throughput(**arguments, arrivals=arrivals)
        run = nsb_gym.simulate(env, "mwm", seed, tails=True, record=True)
        model, moves = start(graph, arguments, env)
        for slot, (row, sent) in enumerate(zip(arrivals, run.history.sent, strict=True)):
            assert run.history.queues[slot].sum() == sum(map(len, model.queues.values()))
            flying = [
                (target, [model.queues[queue].popleft() for _ in range(packets)])
                for (queue, _, target), packets in zip(moves, sent, strict=True)
            ]
            for target, packets in flying:
                if target:
                    model.join(target, packets)
                for flow, seen in [] if target else packets:
                    model.delays[flow].append(slot - seen + 1)
            for flow, packets in enumerate(row):
                model.join(model.flows[flow], [(flow, slot + 1)] * packets)
        for flow, seen in itertools.chain(*model.queues.values()):
            model.delays[flow] += [len(arrivals) - seen + 1] * (seen < len(arrivals))
        counts = np.bincount(list(itertools.chain(*model.delays)))
        assert run.tails.delay_counts.tolist() == counts.tolist()
        means = [np.mean(own) if own else math.nan for own in model.delays]
        assert run.tails.mean_delays.tolist() == pytest.approx(means, nan_ok=True)


@pytest.mark.parametrize("name", ["nsb", "mwm", "mm"])
@pytest.mark.parametrize("model", [{}, {"channel": "uniform:0,2", "success": 0.8, "buffer": 4}])
def test_flows_of_one_hop_are_the_default(name, model):
    plain = throughput(topology="net", rate=0.25, **model)
    routed = throughput(topology="net", rate=0.25, flows=plain.unwrapped.flows, **model)
    assert routed.unwrapped.moves.tolist() == plain.unwrapped.moves.tolist()
    one, other = (nsb_gym.simulate(env, name, 1, 500, tails=True) for env in (plain, routed))
    assert one == other


@pytest.mark.parametrize("observation", OBSERVATIONS)
@pytest.mark.parametrize(
    ("name", "action", "task"),
    [
        ("mwm", "matching", FREE),
        ("mwm", "sequential", FIXED | {"capacity": 2, "channel": "on-off:0.8"}),
        ("mwm", "link_weight", FREE | {"success": 0.8, "buffer": 3}),
        ("nsb", "node_priority", FIXED),
        ("nsb", "move_weight", FIXED),
        ("backpressure", "move_weight", FREE | {"interference": "none", "capacity": [1, 2] * 6}),
    ],
)
def test_stepping_by_hand_gives_what_simulate_gives(name, action, task, observation):
    env = throughput(**task, action=action, observation=observation, horizon=60)
    steps = list(by_hand(env, name, 3))
    assert all(env.observation_space.contains(seen) for seen, _, _ in steps)
    run = nsb_gym.simulate(env, name, 3, record=True)
    ends = {info["slot"]: info["sent"].tolist() for _, _, info in reversed(steps)}
    assert [ends[slot + 1] for slot in range(60)] == run.history.sent.tolist()


def test_a_policy_that_weighs_moves_refuses_actions_that_cannot():
    with pytest.raises(InputError, match=r'"backpressure" weighs the moves.*action="move_weight"'):
        nsb_gym.make_policy("backpressure", throughput(**FREE))


def test_rows_forks_and_pickles_go_as_a_single_environment_does():
    task = FREE | {"success": 0.8, "buffer": 2, "arrivals": "markov:0.5,5", "action": "move_weight"}
    envs, env = gym.make_vec("NSB/Throughput-v0", 3, threads=2, **task), throughput(**task)
    envs.reset(seed=4)
    env.reset(seed=6)
    envs.action_space.seed(0)
    for slot in range(80):
        actions = envs.action_space.sample()
        seen, rewards, _, _, infos = envs.step(actions)
        observation, reward, _, _, info = env.step(actions[2])
        assert reward == rewards[2] == -info["dropped"]
        assert all(np.array_equal(value, infos[key][2]) for key, value in info.items())
        assert all(np.array_equal(value, seen[key][2]) for key, value in observation.items())
        env = pickle.loads(pickle.dumps(env)) if slot == 40 else env
    one, other = (env.unwrapped.fork(1).step(actions[0])[0]["queues"] for _ in range(2))
    assert np.array_equal(one, other)


def test_a_reward_function_is_told_what_became_of_the_packets():
    told = []
    env = throughput(**FIXED | {"rate": 0.5}, buffer=2, reward=lambda slot: told.append(slot) or 0)
    backlog = nsb_gym.wrappers.BacklogReward(env)
    for _, reward, info in by_hand(backlog, "mwm", 0):
        slot = told.pop()
        assert (slot.served.sum(), slot.dropped.sum()) == (info["served"], info["dropped"])
        assert (slot.arrived.sum(), -slot.queues.sum()) == (info["arrived"], reward)


@pytest.mark.parametrize(("interference", "reach"), [("none", 0), ("one-hop", 1), ("hops:3", 3)])
@pytest.mark.parametrize("hops", [2, 5])
def test_a_line_meets_its_formulas(interference, reach, hops):
    """Served nearest the sink first, which these weights say."""
    s, task = min(hops, reach + 1), {"interference": interference, "action": "move_weight"}
    task |= {"topology": line(hops), "flows": [(0, hops)]}
    weights = np.float32(4.0) ** np.arange(-hops, 0, dtype=np.float32)
    assert nsb_gym.simulate(evacuation(**task, backlog=7), lambda _: weights).slots == hops + 6 * s

    rate, envs = 0.6 / s, gym.make_vec("NSB/Throughput-v0", 64, **task, rate=0.6 / s, horizon=4000)
    envs.reset(seed=0)
    backlogs = [envs.step(np.tile(weights, (64, 1)))[4]["backlog"] for _ in range(3000)]
    means = np.mean(backlogs[300:], axis=0)
    exact = rate * hops + (rate * s) ** 2 / (2 * (1 - rate * s))
    assert abs(means.mean() - exact) < 4 * means.std() / 8


def test_backpressure_walks_one_packet_at_random():
    env = evacuation(topology=line(4), flows=[(0, 4)], routing="free", interference="none")
    times = [run.slots for run in nsb_gym.compare(env, ["backpressure"], 600)["backpressure"].runs]
    assert abs(np.mean(times) - 16) < 4 * np.std(times) / 600**0.5


def test_convergecast_keeps_the_sink_busy():
    """It receives one of the 15 packets in each slot at best."""
    result = nsb_gym.compare(evacuation(flows="to:0", routing="free"), ["mwm"])
    assert min(run.evacuation_time for run in result["mwm"].runs) == 15


def test_gaps_take_shortest_paths_and_routes_share_their_ends():
    inner = throughput(**FIXED).unwrapped
    assert inner.flows[:2] == ((0, 1, 2, 5, 8), (2, 1, 0, 3, 6))
    assert inner.queue_labels[inner.entries[3]] == inner.queue_labels[1] == (1, 2, 5, 8)
    by_ends = throughput(**FIXED | {"rate": {(0, 8): 0.1, (3, 4, 5): 0.2}}).unwrapped
    assert by_ends.rate.tolist() == [0.1, 0, 0.2, 0]


def test_random_flows_are_different_pairs_that_are_connected():
    task = {"topology": [(0, 1), (1, 2), (3, 4)], "routing": "free", "rate": 0.1}
    every = set(throughput(**task, flows="random:8").unwrapped.flows)
    assert every == {*itertools.permutations(range(3), 2), (3, 4), (4, 3)}
    assert len({throughput(**task, flows=f"random:2,{s}").unwrapped.flows for s in range(5)}) > 1


@pytest.mark.skipif(not DATA.exists(), reason="needs the public data")
def test_the_queues_and_moves_are_as_many_as_in_the_trials():
    for row in json.loads((DATA / "flows.json").read_text()):
        task = {key: row[key] for key in ("topology", "interference", "routing", "flows")}
        inner = throughput(**task, rate=0.01).unwrapped
        assert (len(inner.queue_labels), len(inner.moves)) == (row["queues"], row["moves"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"flows": [(0, "x")]}, 'flow 0→x names "x", which is not a node'),
        ({"flows": [(0, 1, 1)]}, "flow 0→1→1 names a node twice in a row"),
        ({"flows": [(1, 1)]}, "flow 1→1 has its source as its destination"),
        ({"flows": [(0, 2), (0, 1, 2)]}, "flow 0→1→2 is listed twice"),
        ({"flows": [(0, 2), (0, 2)], "routing": "free"}, "flow 0→2 is listed twice"),
        ({"flows": [(0, 1, 4)]}, "flow 0→1→4 has no path from 1 to 4"),
        ({"flows": [(0, 4)], "routing": "free"}, "flow 0→4 has no path from 0 to 4"),
        ({"flows": [(2, 0)], "directed": True}, "flow 2→0 has no path"),
        ({"flows": [(0, 1, 2)], "routing": "free"}, "flow 0→1→2 is a route"),
        ({"flows": [0, 2]}, "flow 0 must be two nodes or more"),
        ({"flows": []}, "1 to 1,000,000 flows, found 0"),
        ({"flows": "to:9"}, 'no node "9"'),
        ({"flows": "random:9"}, "but the network has 8"),
        ({"flows": "random"}, "give to:NODE"),
        ({"routing": "any"}, "unknown routing"),
        ({"flows": [(0, 2)], "rate": [1, 2]}, "one for each of the 1 flow"),
        ({"flows": [(0, 2)], "backlog": 3, "buffer": 2}, "3 packets on queue 0→1→2"),
        ({"routing": "free", "action": "node_priority"}, "node_priority.*free routing"),
        ({"topology": "grid:70x70", "flows": "random:9000", "routing": "free"}, "queues.*limit"),
    ],
)
def test_bad_flows_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        throughput(**{"topology": [(0, 1), (1, 2), (3, 4)], "rate": 0.1} | arguments)
