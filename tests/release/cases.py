"""What a seed gave in a release, through public names alone.

`pinned.json` is the output of `python tests/release/cases.py` with release 272b403 installed.
"""

import functools
import hashlib
import itertools
import json

import gymnasium as gym
import numpy as np

import nsb_gym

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


def result(policy, env_id, **arguments):
    slots = 2000 if "Throughput" in env_id else None
    run = nsb_gym.simulate(gym.make(env_id, **arguments), policy, seed=3, slots=slots)
    return [run.mean_backlog, run.throughput, run.evacuation_time, digest(run.queues, run.backlogs)]


def cases():
    """Yield each case's name, function, positional arguments and keywords."""
    packets = {"backlog": "uniform:0,6", "capacity": [1, 2, 3] * 8}
    for env_id, action in itertools.product((THROUGHPUT, EVACUATION), ACTIONS):
        yield f"vector {env_id} {action}", vector_trajectory, [env_id], {"action": action} | packets
        for observation in ("state", "features", "graph"):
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


CASES = {name: functools.partial(run, *given, **named) for name, run, given, named in cases()}

if __name__ == "__main__":
    lines = (f"  {json.dumps(name)}: {json.dumps(case())}" for name, case in CASES.items())
    print("{\n" + ",\n".join(lines) + "\n}")
