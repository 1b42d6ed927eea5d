"""`step` on `grid`, single and vectorised, against CartPole's. Resets are part of the time."""

from collections.abc import Iterator
from typing import Any

import gymnasium as gym
from timing import Job, Row, medians, speedup

import nsb_gym

STEPS = 20_000
BATCH = 1024
BATCH_STEPS = 1001  # an episode and its reset


def replay(env: gym.Env[Any, Any], policy: Any) -> Job:
    """Time only the environment, on the actions that `policy` took."""

    def run(choose: Any) -> int:
        observation, _ = env.reset(seed=0)
        for step in range(STEPS):
            observation, _, terminated, truncated, _ = env.step(choose(step, observation))
            if terminated or truncated:
                observation, _ = env.reset()
        return STEPS

    actions: list[Any] = []

    def record(step: int, observation: Any) -> Any:
        actions.append(policy(observation))
        return actions[-1]

    run(record)
    return lambda: run(lambda step, observation: actions[step])


def balance(observation: Any) -> int:
    """Keeps the pole up, so that CartPole pays for few resets."""
    return int(observation @ (0.1, 0.5, 10, 2) > 0)


def vector_job(threads: int) -> Job:
    """NSB's own priorities, recorded and replayed, so that the queues are those of load 0.95."""
    envs = gym.make_vec(
        "NSB/Throughput-v0", num_envs=BATCH, action="node_priority", load=0.95, threads=threads
    )
    policy, actions = nsb_gym.make_policy("nsb", envs, seed=0), []
    observations, _ = envs.reset(seed=0)
    for _ in range(BATCH_STEPS):
        actions.append(policy(observations))
        observations = envs.step(actions[-1])[0]

    def job() -> int:
        envs.reset(seed=0)
        for action in actions[:-1]:
            envs.step(action)
        return BATCH * (BATCH_STEPS - 1)

    return job


def rows(rounds: int) -> Iterator[Row]:
    env = gym.make("NSB/Throughput-v0")
    jobs = {
        "cartpole": replay(gym.make("CartPole-v1"), balance),
        "single": replay(env, nsb_gym.make_policy("nsb", env, seed=0)),
        "one thread": vector_job(1),
        "two threads": vector_job(2),
    }
    t = medians(jobs, rounds)
    yield speedup("`step` through `gym.make` : CartPole's", t["single"], t["cartpole"], 1)
    batch = f"{BATCH:,} environments on two threads"
    yield speedup(f"{batch} : CartPole, per step", t["two threads"], t["cartpole"], 10)
    yield speedup(f"{batch} : on one", t["two threads"], t["one thread"], 1.6)
