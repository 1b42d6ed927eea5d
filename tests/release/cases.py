"""What a seed gave in a release, through public names alone.

`python tests/release/cases.py`, with a release installed, adds the cases that `pinned.json` lacks.
Those of `default_cases` are from release 272b403, and the rest from 8ae60f7.
"""

import functools
import hashlib
import itertools
import json
from pathlib import Path

import gymnasium as gym
import numpy as np

import nsb_gym

PINNED = Path(__file__).with_name("pinned.json")
OBSERVATIONS = ("state", "features", "graph")
ACTIONS = ("matching", "node_priority", "link_weight", "sequential")
REWARDS = ("backlog", "evacuation", "throughput", "drift", "shaped_evacuation")
POLICIES = ("nsb", "lc-nsb", "mvm", "mwm", "gmm", "mm", "learned")
THROUGHPUT, EVACUATION = "NSB/Throughput-v0", "NSB/Evacuation-v0"
IDS = [
    THROUGHPUT,
    EVACUATION,
    *(f"NSB/Throughput-{name}-v0" for name in ("Grid", "Mesh", "Random", "Net", "OddCycles")),
    *(f"NSB/Throughput-{name}-v0" for name in ("Switch", "SwitchDiagonal")),
    *(f"NSB/Evacuation-{name}-v0" for name in ("Spider", "Regular", "Random", "Net", "OddCycles")),
]
ARRIVALS = {name: name for name in ("poisson", "bernoulli", "file:0.2", "zipf")} | {
    "trace": np.arange(40 * 24).reshape(40, 24) % 11 // 8,
    "function": lambda rng, rate, slot: rng.bit_generator.random_raw(len(rate)) % 5 == 0,
}
# The ids with other interference or a channel. Only the first three have `node_priority` actions.
GENERAL_IDS = [
    *(f"NSB/Throughput-{name}-v0" for name in ("OnOffGrid", "MultiRateGrid", "BaseStation")),
    *(f"NSB/Throughput-TwoHop{name}-v0" for name in ("Grid", "Mesh", "MultiRateGrid")),
    *(f"NSB/Throughput-{name}-v0" for name in ("RandomConflicts", "Ring")),
    "NSB/Evacuation-TwoHopMesh-v0",
]
CHAIN = nsb_gym.Channel([0, 1, 4], transitions=[[0.5, 0.5, 0], [0.25, 0.5, 0.25], [0, 0.5, 0.5]])
CHANNELS = {name: name for name in ("on-off:0.7", "markov:0.6,4", "uniform:1,3")} | {
    "probabilities": nsb_gym.Channel([0, 2, 3], probabilities=[0.25, 0.25, 0.5]),
    "transitions": CHAIN,
    "dict": {"values": [1, 2], "probabilities": [0.25, 0.75]},
    "trace": np.arange(40 * 24).reshape(40, 24) % 7 // 2,
    "function": lambda rng, slot: (rng.bit_generator.random_raw(24) % 3).astype(int) + slot % 2,
}
BURSTS = {"markov": "markov:0.3,5", "staggered": "staggered:4", "chain": CHAIN}
INTERFERENCE = {
    "hops": {"interference": "hops:3"},
    "range": {"topology": "geometric:20", "interference": "range:0.2"},
    "listed": {"interference": [(0, 23), (3, 12), (5, 20)]},
    "conflict pairs": {"conflicts": [(0, 1), (1, 2), (2, 0), (2, 3), (3, 4)]},
}


@nsb_gym.link_policy
def link_rule(link):
    ends = link.end_workloads[0] + link.end_workloads[1]
    return link.packets * link.can_send / link.mean_rate + link.workload + ends / 4 + link.rate


@nsb_gym.node_policy
def node_rule(node):
    return node.workload * (1 if node.well_served else 2) + node.heavy + node.critical + node.rate


GENERAL_POLICIES = {name: name for name in (*POLICIES, "q-csma", "mwm:alpha=0.5")}
GENERAL_POLICIES |= {
    f"greedy {name}": f"{name}:solver=greedy" for name in ("nsb", "mwm", "learned")
}
GENERAL_POLICIES |= {"link rule": link_rule, "node rule": node_rule}


def numbers(value):
    """Every number in an observation or an info, in an order that no dict decides."""
    if isinstance(value, dict):
        return [number for key in sorted(value) for number in numbers(value[key])]
    if isinstance(value, tuple):
        return [number for part in value for number in numbers(part)]
    return np.asarray(value, float).round(3).ravel().tolist()


def digest(*values):
    return hashlib.sha256(repr(numbers(values)).encode()).hexdigest()[:16]


def random_action(space, rng):
    if isinstance(space, gym.spaces.Box):
        return rng.uniform(-1, 1, space.shape).astype(np.float32)
    if isinstance(space, gym.spaces.Discrete):
        return rng.randint(space.n)
    return rng.randint(2, size=space.shape)


def trajectory(env_id, **arguments):
    """Two episodes of random actions, the second without a new seed."""
    env, rng, seen = gym.make(env_id, horizon=40, **arguments), np.random.RandomState(0), []
    for seed in (7, None):
        seen.append(env.reset(seed=seed))
        done = False
        while not done:
            seen.append(env.step(random_action(env.action_space, rng)))
            done = any(seen[-1][2:4])
    return digest(*seen)


def vector_trajectory(env_id, **arguments):
    envs, rng = gym.make_vec(env_id, 3, horizon=9, **arguments), np.random.RandomState(0)
    seen = [envs.reset(seed=7)]
    for _ in range(30):
        seen.append(envs.step([random_action(envs.single_action_space, rng) for _ in range(3)]))
    return digest(*seen)


def forked(env_id):
    """A fork and its original, under the same actions."""
    env, rng = gym.make(env_id).unwrapped, np.random.RandomState(0)
    env.reset(seed=7)
    actions = [random_action(env.action_space, rng) for _ in range(15)]
    for action in actions:
        env.step(action)
    return [digest(*map(one.step, actions)) for one in (env.fork(seed=1), env)]


def vector_forked(env_id):
    envs, rng = gym.make_vec(env_id, 3), np.random.RandomState(0)
    envs.reset(seed=7)
    actions = [[random_action(envs.single_action_space, rng) for _ in range(3)] for _ in range(15)]
    for action in actions:
        envs.step(action)
    return [digest(*map(one.step, actions)) for one in (envs.fork(seed=1), envs)]


def taught(policy, env_id, **arguments):
    """The actions of `make_policy` in the plain loop, and the masks of `sequential` actions."""
    env, seen = gym.make(env_id, **arguments), []
    act, (observation, _) = nsb_gym.make_policy(policy, env, seed=5), env.reset(seed=7)
    for _ in range(40):
        seen.append(act(observation))
        observation = env.step(seen[-1])[0]
        if isinstance(env.action_space, gym.spaces.Discrete):
            seen.append(env.unwrapped.action_masks())
    return digest(*seen)


def recorded(env_id):
    slots = 300 if "Throughput" in env_id else None
    run = nsb_gym.simulate(gym.make(env_id), "nsb", 3, slots, tails=True, record=True)
    tails = ("delay_median", "delay_p95", "delay_p99", "max_queue", "fairness")
    history = (run.history.queues, run.history.schedules, run.history.channels)
    figures = (run.mean_delay, *(getattr(run.tails, name) for name in tails))
    return [*numbers(figures), digest(*history)]


def hindsight(env_id):
    return nsb_gym.bounds.hindsight(gym.make(env_id), 3, 60, 10)


def least_backlog(**arguments):
    return nsb_gym.bounds.mean_backlog(gym.make(THROUGHPUT, **arguments))


def result(policy, env_id, slots=2000, **arguments):
    slots = slots if "Throughput" in env_id else None
    run = nsb_gym.simulate(gym.make(env_id, **arguments), policy, seed=3, slots=slots)
    return [run.mean_backlog, run.throughput, run.evacuation_time, digest(run.queues, run.backlogs)]


def default_cases():
    """Under one-hop interference with a fixed channel.

    Like the functions below, it yields each case's name, function, arguments and keywords.
    """
    packets = {"backlog": "uniform:0,6", "capacity": [1, 2, 3] * 8}
    for env_id, action in itertools.product((THROUGHPUT, EVACUATION), ACTIONS):
        yield f"vector {env_id} {action}", vector_trajectory, [env_id], {"action": action} | packets
        for observation in OBSERVATIONS:
            modes = {"action": action, "observation": observation}
            yield f"{env_id} {action} {observation}", trajectory, [env_id], modes | packets
    for name, arrivals in ARRIVALS.items():
        yield f"arrivals {name}", trajectory, [THROUGHPUT], {"arrivals": arrivals}
    for env_id, reward in itertools.product((THROUGHPUT, EVACUATION), REWARDS):
        yield f"{env_id} reward {reward}", trajectory, [env_id], {"reward": reward} | packets
    for env_id, policy in itertools.product(IDS, (*POLICIES, "planner")):
        if policy != "planner" or "Evacuation" in env_id:
            yield f"{policy} on {env_id}", result, [policy, env_id], {}
    for policy in (*POLICIES, "planner"):
        yield f"{policy} evacuating wide links", result, [policy, EVACUATION], packets
    for policy in ("mm", "learned"):
        yield f"{policy} on wide links", result, [policy, THROUGHPUT], packets
    for policy in ("nsb:alpha=0.5", "lc-nsb:alpha=0.9:groups=4"):
        yield policy, result, [policy, THROUGHPUT], {}
    for policy in ("nsb", "mwm"):
        large = {"topology": "geometric:5000", "backlog": "uniform:0,2"}
        yield f"{policy} on a large network", result, [policy, EVACUATION], large


def general_environment_cases():
    for env_id in GENERAL_IDS:
        for action, observation in itertools.product(ACTIONS, OBSERVATIONS):
            if action != "node_priority" or env_id in GENERAL_IDS[:3]:
                name, modes = f"{env_id} {action} {observation}", {"action": action}
                modes["observation"] = observation
                yield name, trajectory, [env_id], modes
                yield f"vector {name}", vector_trajectory, [env_id], modes
        yield f"fork {env_id}", forked, [env_id], {}
        yield f"vector fork {env_id}", vector_forked, [env_id], {}
    for env_id, form in itertools.product(IDS + GENERAL_IDS, ("Continuous", "Discrete")):
        yield (flat := env_id.replace("-v0", f"{form}-v0")), trajectory, [flat], {}
    wide = {"backlog": "uniform:0,6", "capacity": [1, 2, 3] * 8, "observation": "features"}
    for name, channel in CHANNELS.items():
        fading = wide | {"channel": channel}
        yield f"channel {name}", trajectory, [THROUGHPUT], fading | {"rate": 0.3}
        yield f"vector channel {name}", vector_trajectory, [EVACUATION], fading
    for name, arrivals in BURSTS.items():
        yield f"arrivals {name}", trajectory, [THROUGHPUT], {"arrivals": arrivals, "rate": 0.3}
    for name, model in INTERFERENCE.items():
        arguments = model | {"rate": 0.2, "observation": "graph"}
        yield f"interference {name}", trajectory, [THROUGHPUT], arguments
    for reward in REWARDS:
        yield f"{GENERAL_IDS[5]} reward {reward}", trajectory, [GENERAL_IDS[5]], {"reward": reward}


def general_policy_cases():
    for name, policy in GENERAL_POLICIES.items():
        for env_id in GENERAL_IDS:
            yield f"{name} on {env_id}", result, [policy, env_id, 300], {}
        fading = {"backlog": "uniform:0,20", "channel": CHAIN}
        yield f"{name} evacuating under fading", result, [policy, EVACUATION], fading
        if name not in POLICIES:
            yield f"{name} on {THROUGHPUT}", result, [policy, THROUGHPUT, 300], {}
    for name in POLICIES[:5]:
        wide = {"capacity": [1, 2, 3] * 8, "rate": 0.3}
        yield f"{name} on wide links", result, [name, THROUGHPUT, 300], wide
    for action, observation in itertools.product(ACTIONS, OBSERVATIONS):
        if action != "node_priority":
            modes = {"action": action, "observation": observation}
            yield f"nsb teaching {action} {observation}", taught, ["nsb", GENERAL_IDS[5]], modes
    for env_id in (GENERAL_IDS[0], GENERAL_IDS[5], GENERAL_IDS[-1]):
        yield f"tails and history of {env_id}", recorded, [env_id], {}


def bound_cases():
    """Solvers find these, so they are pinned within a tolerance."""
    bounds, two_hop = nsb_gym.bounds, {"interference": "two-hop"}
    yield "bound on load, two-hop", bounds.load, ["grid:3x3", 0.1], two_hop
    yield "bound on load, conflicts", bounds.load, [], {"conflicts": "cycle:5", "rate": 0.3}
    yield "bound on load, fading", bounds.load, ["star:3", 0.2], {"channel": CHAIN}
    yield "bound on evacuation, two-hop", bounds.evacuation, ["grid:3x3", 7], two_hop
    yield "bound on evacuation, odd cycle", bounds.evacuation, ["net", 7], {}
    yield "bound on backlog", least_backlog, [], {"topology": "net"}
    yield "bound on backlog, two-hop", least_backlog, [], {"topology": "grid:3x3"} | two_hop
    for name in ("Net", "BaseStation", "Ring"):
        yield f"hindsight bound of {name}", hindsight, [f"NSB/Throughput-{name}-v0"], {}


CASES = {
    name: functools.partial(run, *given, **named)
    for cases in (default_cases, general_environment_cases, general_policy_cases, bound_cases)
    for name, run, given, named in cases()
}

if __name__ == "__main__":
    pinned = json.loads(PINNED.read_text())
    pinned |= {name: case() for name, case in CASES.items() if name not in pinned}
    lines = (f"  {json.dumps(name)}: {json.dumps(value)}" for name, value in pinned.items())
    PINNED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
